package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/internal/pack"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

var errLost = errors.New("its content is missing from the store, or damaged there; a device that has the file sends it again on its next sync")

// Downloader gets blocks: from this disk where it has them, and otherwise from the store.
type Downloader struct {
	Link *Link
	// OnDisk finds a block in the folder.
	OnDisk map[string]Piece
	// Located says where some blocks are in the store, which spares asking.
	Located []drive.PackSource
	// AfterRead, if set, is told how many blocks each read of a pack held, from any goroutine.
	AfterRead func(blocks int)

	// storeDown is why the store is not tried again.
	storeDown error
}

// NoteOnDisk adds the blocks of a file to OnDisk.
func (d *Downloader) NoteOnDisk(file Source) {
	if d.OnDisk == nil {
		d.OnDisk = map[string]Piece{}
	}
	for piece := range file.Pieces() {
		d.OnDisk[piece.Hash] = piece
	}
}

// Get delivers the blocks. cause says why any was not delivered, and fatal is an error that would fail
// further calls too.
func (d *Downloader) Get(ctx context.Context, wants []Want) (cause, fatal error) {
	wanted := newWantList(wants)
	d.copyFromDisk(ctx, wanted)
	if d.storeDown != nil {
		return d.storeDown, nil
	}
	cause = cmp.Or(d.fetch(ctx, wanted, d.Located), errLost)
	// Asking for the places again after each failure renews expired URLs, and follows repacked blocks.
	stuck := false
	for failures := 0; len(wanted.places) > 0 && failures < attempts && ctx.Err() == nil; {
		if failures > 0 && d.Link.pause(ctx, failures) != nil {
			break
		}
		before := len(wanted.places)
		sources, err := d.locate(ctx, wanted.missing(), stuck)
		if err != nil {
			return err, err
		}
		cause = cmp.Or(d.fetch(ctx, wanted, sources), errLost)
		stuck = len(wanted.places) == before
		if stuck {
			failures++
		}
		// The client has retried already, for a long time.
		if stuck && errors.Is(cause, client.ErrUnreachable) {
			d.storeDown = cause
			break
		}
	}
	return cmp.Or(ctx.Err(), cause), ctx.Err()
}

func (d *Downloader) copyFromDisk(ctx context.Context, wanted *wantList) {
	var group errgroup.Group
	group.SetLimit(d.Link.config.Workers)
	for _, hash := range wanted.order {
		piece, ok := d.OnDisk[hash]
		if !ok || ctx.Err() != nil {
			continue
		}
		group.Go(func() error {
			return d.Link.read(piece, func(data []byte) { wanted.deliver(hash, data, Target.Write) })
		})
	}
	_ = group.Wait() // A block that is no longer there stays wanted.
}

// locate asks where blocks are. With verify the drive looks in the store, and marks what is lost.
func (d *Downloader) locate(ctx context.Context, hashes []string, verify bool) ([]drive.PackSource, error) {
	pages := slices.Collect(slices.Chunk(hashes, drive.MaxPageItems))
	sources := make([][]drive.PackSource, len(pages))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(d.Link.config.Workers)
	for i, page := range pages {
		group.Go(func() error {
			found, err := d.Link.config.Client.LocateBlocks(ctx, drive.LocateRequest{Hashes: page, Verify: verify})
			sources[i] = found.Packs
			return err
		})
	}
	err := group.Wait()
	return slices.Concat(sources...), err
}

// packRead is one ranged request.
type packRead struct {
	source drive.PackSource
	span   pack.Span
}

// planReads joins neighbouring blocks into reads. Several sources may name one pack.
func planReads(wanted *wantList, sources []drive.PackSource) (reads []packRead) {
	byID, extents, taken := map[string]drive.PackSource{}, map[string][]pack.Extent{}, map[string]bool{}
	for _, source := range sources {
		for _, b := range source.Blocks {
			if wanted.places[b.Hash] != nil && !taken[b.Hash] {
				taken[b.Hash], byID[source.ID] = true, source
				extents[source.ID] = append(extents[source.ID], pack.Extent(b))
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(extents)) {
		const maxGap = 32 << 10
		for _, span := range pack.Spans(extents[id], maxGap) {
			reads = append(reads, packRead{byID[id], span})
		}
	}
	return reads
}

// fetch downloads the wanted blocks that the sources have. One read that fails does not stop the others.
func (d *Downloader) fetch(ctx context.Context, wanted *wantList, sources []drive.PackSource) error {
	var unanswered atomic.Int64
	var group errgroup.Group
	group.SetLimit(d.Link.config.Workers)
	for _, read := range planReads(wanted, sources) {
		group.Go(func() error {
			if unanswered.Load() >= attempts || ctx.Err() != nil {
				return ctx.Err()
			}
			err := d.read(ctx, wanted, read)
			if errors.Is(err, client.ErrUnreachable) {
				unanswered.Add(1)
			}
			return err
		})
	}
	return group.Wait()
}

func (d *Downloader) read(ctx context.Context, wanted *wantList, read packRead) error {
	buf := disk.Resize(d.Link.buffers.borrow(), read.span.Length)
	defer func() { d.Link.buffers.giveBack(buf) }()
	arrived, err := d.download(ctx, read, buf)
	d.Link.received.Add(arrived)
	// The blocks that came before a failure are good.
	var splitErr error
	d.Link.withScratch(func(s *scratch) {
		defer s.joiner.flush()
		splitErr = read.span.Split(buf[:arrived], func(b pack.Extent, stored []byte) error {
			data, err := s.codec.Decode(b, stored)
			if err == nil {
				wanted.deliver(b.Hash, data, s.joiner.write)
			}
			return err
		})
	})
	if d.AfterRead != nil {
		d.AfterRead(len(read.span.Blocks))
	}
	if err := cmp.Or(err, splitErr); err != nil {
		return fmt.Errorf("download: %w", err)
	}
	return nil
}

// download fills buf with a span, and returns how much of it has arrived. Under a bandwidth limit even one block
// can outlast its URL, so it goes on with a new one for as long as each brings something.
func (d *Downloader) download(ctx context.Context, read packRead, buf []byte) (arrived int64, err error) {
	for get := read.source.Get; ; {
		before := arrived
		err := d.Link.config.Client.Download(ctx, get, read.span.Offset+before, buf[before:], func(n int64) { arrived = before + n })
		if !errors.Is(err, client.ErrURLExpired) || arrived == before {
			return arrived, err
		}
		sources, locateErr := d.locate(ctx, []string{read.span.Blocks[0].Hash}, false)
		if locateErr != nil || len(sources) != 1 || sources[0].ID != read.source.ID {
			return arrived, err
		}
		get = sources[0].Get
	}
}

// memory is a Target for one block.
type memory struct{ data []byte }

func (m *memory) Write(_ int64, data []byte) { m.data = slices.Clone(data) }

// Fetch returns one block from the store.
func (k *Link) Fetch(ctx context.Context, hash string) ([]byte, error) {
	d, into := &Downloader{Link: k}, &memory{}
	cause, _ := d.Get(ctx, []Want{{Block: drive.Block{Hash: hash}, Target: into}})
	if into.data == nil {
		return nil, cause
	}
	return into.data, nil
}

// SameContent reports whether stored blocks hold what a list of the same size describes. It fetches them in
// turn, up to the first difference. What cannot be had counts as different.
func (k *Link) SameContent(ctx context.Context, stored, list []drive.Block) bool {
	var pending []byte
	for _, b := range stored {
		data, err := k.Fetch(ctx, b.Hash)
		if err != nil {
			return false
		}
		pending = append(pending, data...)
		for len(list) > 0 && int64(len(pending)) >= list[0].Length {
			if k.config.Key.Hash(pending[:list[0].Length]) != list[0].Hash {
				return false
			}
			pending, list = pending[list[0].Length:], list[1:]
		}
	}
	return len(list)+len(pending) == 0
}
