package transfer

import (
	"context"
	"maps"
	"sync"

	"tidemark/cli/syncer/internal/meter"
	"tidemark/internal/pack"
	"tidemark/internal/throttle"
	"tidemark/shared/drive"
)

// Upload sends the blocks of some files in the background, so that the first files can be committed
// while later ones are on their way. Only the goroutine that started it may use it.
type Upload struct {
	// Stored gains the blocks that have arrived, and Unread the paths of files that could not be read.
	Stored map[string]bool
	Unread map[string]error

	packs []*pendingPack
	// needs says how many packs hold the blocks of the first n files.
	needs   []int
	awaited int
	// onDemand is set with one worker, which sends each pack when it is awaited.
	onDemand func(*pendingPack)
	stop     context.CancelCauseFunc
	running  sync.WaitGroup
}

// pendingPack is one pack of an upload. The rest of its fields may be read once done is closed.
type pendingPack struct {
	pieces []Piece
	done   chan struct{}
	blocks []drive.PackedBlock
	unread map[string]error
	err    error
}

// Upload starts on the files' wanted blocks. After a failure of the store or the server it starts no
// more packs. The caller must call [Upload.End].
func (k *Link) Upload(ctx context.Context, files []Source, wanted func(hash string) bool, progress *meter.Meter) *Upload {
	starting, stop := context.WithCancelCause(ctx)
	u := &Upload{Stored: map[string]bool{}, Unread: map[string]error{}, stop: stop}
	u.packs, u.needs = divide(files, wanted, throttle.Up(ctx).ObjectSize(k.config.PackSize))
	send := func(p *pendingPack, buf []byte) {
		defer close(p.done)
		defer func() { k.buffers.giveBack(buf) }()
		if starting.Err() != nil {
			p.err = context.Cause(starting)
			return
		}
		built, err := k.buildPack(buf, p.pieces)
		if err == nil && len(built.blocks) > 0 {
			err = k.sendPack(ctx, built, progress)
		}
		buf, p.blocks, p.unread, p.err = built.data, built.blocks, built.unread, err
		if err != nil {
			stop(err)
		}
	}
	if k.config.Workers == 1 {
		u.onDemand = func(p *pendingPack) { send(p, k.buffers.borrow()) }
		return u
	}
	u.running.Go(func() {
		for _, p := range u.packs {
			buf := k.buffers.borrow()
			u.running.Go(func() { send(p, buf) })
		}
	})
	return u
}

// divide deals the wanted blocks into packs, each block once and in the files' order.
func divide(files []Source, wanted func(hash string) bool, packSize int64) (packs []*pendingPack, needs []int) {
	var open *pendingPack
	size, queued := int64(0), map[string]bool{}
	needs = make([]int, len(files)+1)
	for i, file := range files {
		for p := range file.Pieces() {
			if queued[p.Hash] || !wanted(p.Hash) {
				continue
			}
			queued[p.Hash] = true
			if open == nil || size >= packSize || len(open.pieces) == drive.MaxPackBlocks {
				open, size = &pendingPack{done: make(chan struct{})}, 0
				packs = append(packs, open)
			}
			open.pieces, size = append(open.pieces, p), size+p.Length+pack.Overhead
		}
		needs[i+1] = len(packs)
	}
	return packs, needs
}

// Await waits until each wanted block of the first n files is stored, or has proved unreadable.
func (u *Upload) Await(n int) error {
	for ; u.awaited < u.needs[n]; u.awaited++ {
		p := u.packs[u.awaited]
		if u.onDemand != nil {
			u.onDemand(p)
		}
		<-p.done
		if p.err != nil {
			return p.err
		}
		maps.Copy(u.Unread, p.unread)
		for _, b := range p.blocks {
			u.Stored[b.Hash] = true
		}
	}
	return nil
}

// End starts no more packs, and lets those in transit arrive, for a later cycle to find.
func (u *Upload) End() {
	u.stop(nil)
	u.running.Wait()
}
