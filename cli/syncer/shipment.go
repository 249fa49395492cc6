package syncer

import (
	"context"
	"maps"
	"sync"

	"tidemark/internal/pack"
	"tidemark/shared/drive"
)

// shipment sends the blocks of some files in the background, so that the first files can be committed
// while later ones are on their way. Only the goroutine that started it may use it.
type shipment struct {
	parcels []*parcel
	// needs says how many parcels hold the blocks of the first n files.
	needs []int
	// stored gains the blocks that have arrived, and unread the files that could not be read.
	stored map[string]bool
	unread map[*localNode]error

	awaited int
	// onDemand is set with one worker, which sends each parcel when it is awaited.
	onDemand func(*parcel)
	stop     context.CancelCauseFunc
	running  sync.WaitGroup
}

// parcel is one pack. The rest of its fields may be read once done is closed.
type parcel struct {
	pieces []piece
	done   chan struct{}
	blocks []drive.PackedBlock
	unread map[*localNode]error
	err    error
}

// ship starts on the files' wanted blocks. After a failure of the store or the server it starts no
// more packs. The caller must call end.
func (c *cycle) ship(ctx context.Context, files []*localNode, wanted func(hash string) bool, stored map[string]bool, progress *meter) *shipment {
	starting, stop := context.WithCancelCause(ctx)
	s := &shipment{stored: stored, unread: map[*localNode]error{}, stop: stop}
	s.divide(files, wanted, c.packSize)
	send := func(p *parcel, buf []byte) {
		defer close(p.done)
		defer func() { c.spare <- buf }()
		if p.err = context.Cause(starting); p.err != nil {
			return
		}
		if buf, p.blocks, p.unread, p.err = c.buildPack(buf, p.pieces); p.err == nil && len(p.blocks) > 0 {
			p.err = c.sendPack(ctx, buf, p.blocks, progress)
		}
		if p.err != nil {
			stop(p.err)
		}
	}
	if c.workers == 1 {
		s.onDemand = func(p *parcel) { send(p, <-c.spare) }
		return s
	}
	s.running.Go(func() {
		for _, p := range s.parcels {
			buf := <-c.spare
			s.running.Go(func() { send(p, buf) })
		}
	})
	return s
}

// divide deals the wanted blocks into parcels, each block once and in the files' order.
func (s *shipment) divide(files []*localNode, wanted func(hash string) bool, packSize int64) {
	var open *parcel
	size, queued := int64(0), map[string]bool{}
	s.needs = make([]int, len(files)+1)
	for i, l := range files {
		piecesOf(l, func(p piece) {
			if queued[p.Hash] || !wanted(p.Hash) {
				return
			}
			queued[p.Hash] = true
			if open == nil || size >= packSize || len(open.pieces) == drive.MaxPackBlocks {
				open, size = &parcel{done: make(chan struct{})}, 0
				s.parcels = append(s.parcels, open)
			}
			open.pieces, size = append(open.pieces, p), size+p.Length+pack.Overhead
		})
		s.needs[i+1] = len(s.parcels)
	}
}

// await waits until each block of the first n files is stored, or has proved unreadable.
func (s *shipment) await(n int) error {
	for ; s.awaited < s.needs[n]; s.awaited++ {
		p := s.parcels[s.awaited]
		if s.onDemand != nil {
			s.onDemand(p)
		}
		if <-p.done; p.err != nil {
			return p.err
		}
		maps.Copy(s.unread, p.unread)
		for _, b := range p.blocks {
			s.stored[b.Hash] = true
		}
	}
	return nil
}

// end starts no more packs, and lets those in transit arrive, for a later cycle to find.
func (s *shipment) end() {
	s.stop(nil)
	s.running.Wait()
}
