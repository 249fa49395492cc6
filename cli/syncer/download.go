package syncer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/internal/pack"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

var errLost = errors.New("its content is missing from the store, or damaged there; a device that has the file sends it again on its next sync")

// downloader gathers files from blocks: those already written, those on this disk, then the store's.
type downloader struct {
	*cycle
	plan     *plan
	progress *meter
	// onDisk finds a block in the folder.
	onDisk map[string]piece

	// storeDown is why the store is not tried again in this cycle.
	storeDown error

	wantMu sync.Mutex
	want   map[string][]slot

	// flushing is held while the disk writes ahead, and guards flushErr.
	flushing sync.Mutex
	flushErr error
}

// slot is a place that a block must be written to.
type slot struct {
	in             *incoming
	offset, length int64
}

// download fetches and installs files. Its error is one that would fail any further ones too.
func (d *downloader) download(ctx context.Context, files []*incoming) error {
	if len(files) == 0 {
		return nil
	}
	d.want = map[string][]slot{}
	d.each(ctx, len(files), func(i int) { d.request(files[i]) })
	if ctx.Err() != nil {
		return ctx.Err()
	}
	d.copyFromDisk(ctx)
	cause, fatal := d.fetchWanted(ctx)
	d.eachFile(files, func(root *disk.Root, in *incoming) {
		if in.err == nil && in.missing > 0 {
			in.err = cause
		} else if in.err == nil {
			in.err = d.finish(root, in)
		}
	})
	err := d.install(ctx, files)
	for _, in := range files {
		if in.err != nil {
			d.abandon(in)
		}
	}
	return firstError(fatal, err)
}

// request notes the blocks that a file still needs.
func (d *downloader) request(in *incoming) {
	have := d.held(in)
	d.wantMu.Lock()
	defer d.wantMu.Unlock()
	offset := int64(0)
	for i, b := range in.blocks {
		if have[i] {
			d.progress.add(b.Length)
		} else {
			d.want[b.Hash] = append(d.want[b.Hash], slot{in, offset, b.Length})
			in.missing++
		}
		offset += b.Length
	}
}

// deliver writes a verified block everywhere it is wanted.
func (d *downloader) deliver(hash string, data []byte) {
	d.wantMu.Lock()
	slots := d.want[hash]
	delete(d.want, hash)
	d.wantMu.Unlock()
	for _, s := range slots {
		if s.length == int64(len(data)) {
			d.write(s.in, s.offset, data)
		}
	}
}

func (d *downloader) copyFromDisk(ctx context.Context) {
	if d.onDisk == nil {
		d.onDisk = map[string]piece{}
		d.local.Walk(func(l *localNode) {
			if !l.Val.opaque {
				piecesOf(l, func(p piece) { d.onDisk[p.Hash] = p })
			}
		})
	}
	var found []piece
	for _, hash := range sortedKeys(d.want) {
		if p, ok := d.onDisk[hash]; ok {
			found = append(found, p)
		}
	}
	d.each(ctx, len(found), func(i int) {
		// A block that is no longer there stays wanted.
		_ = d.readPiece(found[i], func(data []byte, _ uint32) error {
			d.deliver(found[i].Hash, data)
			return nil
		})
	})
}

// fetchWanted downloads what is still wanted. It asks for the places again after each failure, which
// renews expired URLs and follows blocks that cleanup has repacked. cause says why any block is left.
func (d *downloader) fetchWanted(ctx context.Context) (cause, fatal error) {
	cause = errLost
	if d.storeDown != nil {
		return d.storeDown, nil
	}
	if err := d.fetchFrom(ctx, d.plan.packs); err != nil {
		cause = err
	}
	suspect := false
	for failures := 0; len(d.want) > 0 && failures < transferAttempts && ctx.Err() == nil; {
		before := len(d.want)
		if failures > 0 && d.pause(ctx, failures) != nil {
			break
		}
		cause = errLost
		for hashes := range slices.Chunk(d.wantedInOrder(), drive.MaxPageItems) {
			found, err := d.config.Client.LocateBlocks(ctx, drive.LocateRequest{Hashes: hashes, Verify: suspect})
			if err != nil {
				return err, err
			}
			if err := d.fetchFrom(ctx, found.Packs); err != nil {
				cause = err
			}
			if errors.Is(cause, client.ErrUnreachable) {
				break
			}
		}
		if suspect = len(d.want) == before; suspect {
			failures++
		}
		// The client has retried already, for a long time.
		if suspect && errors.Is(cause, client.ErrUnreachable) {
			d.storeDown = cause
			break
		}
	}
	return firstError(ctx.Err(), cause), ctx.Err()
}

// wantedInOrder lists the wanted blocks by path and offset, which is the order that packs have them in.
func (d *downloader) wantedInOrder() []string {
	hashes := sortedKeys(d.want)
	slices.SortFunc(hashes, func(a, b string) int {
		x, y := d.want[a][0], d.want[b][0]
		return cmp.Or(cmp.Compare(x.in.action.Path, y.in.action.Path), cmp.Compare(x.offset, y.offset))
	})
	return hashes
}

func (d *downloader) fetchFrom(ctx context.Context, sources []drive.PackSource) error {
	type read struct {
		source drive.PackSource
		span   pack.Span
	}
	// Several pages of a plan may name one pack.
	byID, extents, taken := map[string]drive.PackSource{}, map[string][]pack.Extent{}, map[string]bool{}
	for _, source := range sources {
		for _, b := range source.Blocks {
			if len(d.want[b.Hash]) > 0 && !taken[b.Hash] {
				taken[b.Hash], byID[source.ID] = true, source
				extents[source.ID] = append(extents[source.ID], pack.Extent(b))
			}
		}
	}
	var reads []read
	for _, id := range sortedKeys(extents) {
		const maxGap = 512 << 10
		for _, span := range pack.Spans(extents[id], maxGap) {
			reads = append(reads, read{byID[id], span})
		}
	}
	errs := make([]error, len(reads))
	var unanswered atomic.Int64
	d.each(ctx, len(reads), func(i int) {
		if unanswered.Load() >= transferAttempts {
			return
		}
		span, buf, arrived := reads[i].span, <-d.spare, int64(0)
		defer func() { d.spare <- buf }()
		buf = resize(buf, span.Length)
		err := d.config.Client.Download(ctx, reads[i].source.Get, span.Offset, buf, func(n int64) { arrived = n })
		if d.received.Add(arrived); errors.Is(err, client.ErrUnreachable) {
			unanswered.Add(1)
		}
		// The blocks that came before a failure are good.
		err = firstError(err, span.Split(buf[:arrived], func(b pack.Extent, data []byte) { d.deliver(b.Hash, data) }))
		if err != nil {
			errs[i] = fmt.Errorf("download: %w", err)
		}
		if len(span.Blocks) >= d.pageSize/8 {
			d.flushAhead()
		}
	})
	return firstError(errs...)
}

// flushAhead has the disk write many small files while more arrive, unless it is doing so already.
func (d *downloader) flushAhead() {
	if d.workers > 1 && d.flushing.TryLock() {
		go func() {
			defer d.flushing.Unlock()
			d.flushErr = firstError(d.flushErr, d.root.FlushAhead())
		}()
	}
}

// flushedAhead waits for flushAhead, and returns its first error.
func (d *downloader) flushedAhead() error {
	d.flushing.Lock()
	defer d.flushing.Unlock()
	return d.flushErr
}
