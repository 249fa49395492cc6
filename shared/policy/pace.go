package policy

import (
	"context"
	"strings"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	// lockTarget is how long one batch should hold the write lock. It is just under
	// 128 ms, past which [gapAfter] doubles.
	lockTarget = 110 * time.Millisecond
	// scatteredTarget is for a ranked policy on a table with an index on its groups. Each
	// batch then rewrites a page of that index for every group, however few its rows.
	scatteredTarget = 600 * time.Millisecond
	firstBatch      = 250
)

// pacer sizes windows and batches by how long the last ones took, and leaves the
// lock free between batches.
type pacer struct {
	target time.Duration
	// batch is how many rows to delete at once, and span how many to look at.
	batch, span int
	// most is the caller's limit on batch, and bulk the one that the rows' size sets.
	most, bulk int

	// overhead is the part of a call that a smaller one would not save.
	overhead, roundTrip time.Duration
	// fixedCost is the like for a census: a subquery in where can cost the same
	// for any number of rows.
	fixedCost time.Duration
	// setup is what such a subquery adds to every batch, under the lock.
	setup time.Duration
	// resume is when the next batch may start.
	resume time.Time
}

func newPacer(most int) *pacer {
	first := min(firstBatch, most)
	return &pacer{target: lockTarget, batch: first, span: first, most: most, bulk: most}
}

// fits reports whether a window's rows may go in one batch. If not, it narrows
// the window for another try.
func (p *pacer) fits(doomed int64) bool {
	if doomed <= int64(p.batch) || p.span == 1 {
		return true
	}
	p.span = max(1, int(int64(p.span)*int64(p.batch)/doomed))
	return false
}

// shrink follows a batch that was too large to apply.
func (p *pacer) shrink(by int) {
	p.batch, p.span = max(1, min(p.batch, p.span)/by), max(1, p.span/by)
}

// carry caps batches by what one that deletes some rows would carry.
func (p *pacer) carry(l load) {
	if l.bytes > 0 {
		// Aiming under the limit spares most windows a second try.
		p.limit(l.doomed * maxSnapshots * 3 / 4 / l.bytes)
	}
}

// limit caps batches at a number of rows, until it is called again.
func (p *pacer) limit(rows int64) {
	p.bulk = int(max(1, min(rows, int64(p.most))))
	p.batch = min(p.batch, p.bulk)
}

// asked notes the time of a call that did little work.
func (p *pacer) asked(took time.Duration) {
	if p.roundTrip == 0 || took < p.roundTrip {
		p.roundTrip = took
	}
}

// scaled returns how many rows fit in the target, if n took a given time of which a
// part was fixed. Where that part is over the target, the rows get as long as it takes,
// or most of the run would be spent on it. It grows by steps, as small batches say
// little of large ones.
func (p *pacer) scaled(n int, took, fixed time.Duration) int {
	budget := max(p.target, fixed)
	work := max(took-fixed-max(p.overhead, p.roundTrip), budget/4)
	return max(1, int(int64(n)*int64(budget)/int64(work)))
}

// wrote notes a batch that has just ended.
func (p *pacer) wrote(doomed int64, took time.Duration) {
	// One row is as small as a batch gets, so its time is taken for overhead, as on
	// a disk with slow fsyncs. A much quicker batch shows that it was a wait instead.
	if rest := max(took-p.setup, 0); rest < p.overhead/2 {
		p.overhead = 0
	} else if doomed == 1 && p.overhead == 0 || rest < p.overhead {
		p.overhead = rest
	}
	p.resume = time.Now().Add(gapAfter(took - p.roundTrip))
	size := p.scaled(int(doomed), took, p.setup)
	if took-p.roundTrip-p.setup > max(p.target, p.setup) {
		size = min(size, 2*int(doomed))
	}
	if doomed > 0 && (size < int(doomed) || size > p.batch) {
		p.batch = min(size, p.bulk)
	}
}

// passed sizes the next window by the one just done, and the time of its census.
func (p *pacer) passed(doomed int64, took time.Duration) {
	if p.span <= firstBatch || took < p.fixedCost {
		p.fixedCost = took
	}
	span := max(p.scaled(p.span, took, max(p.fixedCost, p.setup)), firstBatch)
	if doomed > 0 {
		span = min(span, int(int64(p.span)*int64(p.batch)/doomed))
	}
	p.span = max(1, min(span, cleanup.MaxBatchSize))
}

// yield waits until the next batch may start.
func (p *pacer) yield(ctx context.Context) error {
	if wait := time.Until(p.resume); wait > 0 {
		return backoff.Sleep(ctx, wait)
	}
	return nil
}

// gapAfter returns how long to leave the lock free after holding it. SQLite has
// no queue: a blocked writer sleeps ever longer and tries again. The gap outlasts
// the longest sleep that it can have reached, so one of its tries falls inside.
func gapAfter(held time.Duration) time.Duration {
	const margin = 2 * time.Millisecond
	var waited time.Duration
	for _, ms := range []int{1, 2, 5, 10, 15, 20, 25, 25, 25, 50, 50} {
		sleep := time.Duration(ms) * time.Millisecond
		if waited += sleep; waited >= held {
			return sleep + margin
		}
	}
	return 100*time.Millisecond + margin
}

// measureSetup returns how long it takes to test one of a window's expired rows. That is
// next to nothing, unless the test has a subquery that runs once for the whole statement.
func (w walker) measureSetup(ctx context.Context, in window) (time.Duration, error) {
	if !strings.Contains(strings.ToUpper(w.covered()), "SELECT") {
		return 0, nil
	}
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+w.row().SpellKey()+" FROM "+w.row().From()+" WHERE ? AND "+w.doomed()+" LIMIT 1", in.rows))
	if err != nil || len(results[0]) == 0 {
		return 0, err
	}
	one, err := w.withKeys(results[0])
	if err != nil {
		return 0, err
	}
	start := time.Now()
	_, err = w.db.Read(ctx, database.Stmt("SELECT 1 FROM "+w.row().From()+" WHERE ? AND "+w.doomed(), one))
	return time.Since(start), err
}
