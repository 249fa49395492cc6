package transfer

import (
	"context"
	"sync/atomic"

	"tidemark/shared/drive"
)

// counter is a Target that only counts down the bytes that are still to come.
type counter struct{ missing atomic.Int64 }

func (c *counter) Write(_ int64, data []byte) { c.missing.Add(-int64(len(data))) }

// Probe reads the blocks of some files from the store, and keeps none. It returns for each file why it cannot be
// had whole, or nil.
func (k *Link) Probe(ctx context.Context, files [][]drive.Block) ([]error, error) {
	counters := make([]counter, len(files))
	var wants []Want
	for i, blocks := range files {
		for _, b := range blocks {
			wants = append(wants, Want{Block: b, Target: &counters[i], Offset: counters[i].missing.Add(b.Length) - b.Length})
		}
	}
	cause, fatal := (&Downloader{Link: k}).Get(ctx, wants)
	errs := make([]error, len(files))
	for i := range counters {
		if counters[i].missing.Load() > 0 {
			errs[i] = cause
		}
	}
	return errs, fatal
}
