package policy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/expr"
)

const (
	cursorName = "walk"
	// saveEvery is how often the position is stored while nothing is deleted.
	saveEvery = time.Second
	// maxSetbacks is how often in a row a batch may fail in a way that can pass.
	maxSetbacks = 4
)

// progress is how far a walk has come. It is stored with each batch.
type progress struct {
	// Policy changes with anything that decides which rows go, or their order.
	Policy string `json:"policy"`
	// AsOf is the time that ages are measured from, in Unix milliseconds.
	AsOf int64    `json:"as_of"`
	At   position `json:"at"`
	Kept kept     `json:"kept"`
	// Deleted says whether this walk has deleted a row.
	Deleted bool `json:"deleted"`
}

// runner deletes one policy's expired rows.
type runner struct {
	walker
	pass *cleanup.Pass
	// store takes the archives, and source names the database in them.
	store  objects.Store
	source string
	// done has the number of rows that each part has lost.
	done []int64
	// freed has the keys of the rows that deleted ones referred to.
	freed database.Rows
	// measured and sampled say that the checks of the first batch have been made.
	measured, sampled bool
	pace              *pacer
	progress          progress
	savedAt           time.Time
	// dense is set if the last window had expired rows.
	dense bool
}

func (r *runner) run(ctx context.Context) error {
	if err := r.resume(ctx); err != nil {
		return err
	}
	for setbacks := 0; r.goesOn(); {
		err := r.step(ctx)
		switch {
		case err == nil:
			setbacks = 0
		case parentDeleted.Failed(err):
			return fmt.Errorf("a trigger keeps an expired row of %s but not its children, so the batch was undone; leave such rows out with where", expr.Quote(r.root().table.Name))
		case ctx.Err() != nil, !archiveCurrent.Failed(err) && !errors.Is(err, database.ErrUncertain) && !errors.Is(err, database.ErrUnavailable):
			return err
		case setbacks == maxSetbacks && archiveCurrent.Failed(err):
			return errors.New("the children of an expired row change faster than they can be archived; the next run tries again")
		case setbacks == maxSetbacks, errors.Is(err, database.ErrUnavailable) && setbacks > 0:
			return err
		default:
			// A batch repeats its test and carries its own counts, so it may be
			// sent again whether or not it was applied. It may have been too slow.
			setbacks++
			r.pace.shrink(8)
		}
	}
	return r.finish(ctx)
}

// goesOn reports whether a window is left. It starts another walk if the last one
// may have deleted what held other rows.
func (r *runner) goesOn() bool {
	if len(r.freed) > 0 {
		return true
	}
	if p := r.progress; p.At.Stretch >= finished && p.Deleted && p.Kept.Referenced > 0 && len(r.innerHolds()) > 0 {
		r.progress = progress{Policy: p.Policy, AsOf: p.AsOf, Kept: kept{SparedObjects: p.Kept.SparedObjects}}
	}
	return r.progress.At.Stretch < finished
}

// resume takes up the walk that a deadline or a crash cut short. A schedule always
// does, so that it gets to the end of any table. A run that someone asked for starts
// over unless it is the same cleanup, as rows behind the position expired meanwhile.
func (r *runner) resume(ctx context.Context) error {
	identity := digest(r.settings, r.kept.String(), fmt.Sprint(r.ordered(), r.root().table.Key))
	r.progress = progress{Policy: identity, AsOf: r.now.UnixMilli()}
	r.savedAt = time.Now()
	text, err := r.pass.Cursor(ctx, cursorName)
	var stored progress
	if json.Unmarshal([]byte(text), &stored) == nil && stored.Policy == r.progress.Policy &&
		(stored.AsOf == r.progress.AsOf || r.pass.Request().DueOnly) {
		r.progress = stored
	}
	return err
}

// step deals with one window, or narrows it for the next step.
func (r *runner) step(ctx context.Context) error {
	if err := r.pass.Proceed(ctx); err != nil {
		return err
	}
	if len(r.freed) > 0 {
		return r.followChains(ctx)
	}
	start := time.Now()
	in, err := r.window(ctx, r.progress.At, r.pace.span)
	if err != nil {
		return err
	}
	r.pace.asked(time.Since(start))
	if r.dense && r.pace.span <= r.pace.batch && !r.archives() && len(objectColumns(r.plan)) == 0 {
		return r.deleteThenCount(ctx, in)
	}
	return r.countThenDelete(ctx, in)
}

// countThenDelete takes the write lock only for a window that has expired rows.
func (r *runner) countThenDelete(ctx context.Context, in window) error {
	start := time.Now()
	doomed, left, err := r.census(ctx, in)
	took := time.Since(start)
	if err != nil || !r.pace.fits(doomed) {
		return err
	}
	next := r.progress
	next.At, next.Kept = in.next, next.Kept.plus(left)
	if doomed > 0 {
		l, err := r.prepare(ctx, r.walker, in, doomed)
		if err != nil || l.bytes > maxSnapshots && !r.pace.fits(l.doomed) {
			return err
		}
		next.Kept = next.Kept.plus(l.skipped)
		deleted, err := r.delete(ctx, r.walker, l, next)
		if err != nil {
			return err
		}
		next.Deleted = next.Deleted || deleted > 0
	} else if time.Since(r.savedAt) > saveEvery {
		if _, _, err := r.commit(ctx, next); err != nil {
			return err
		}
	}
	r.progress, r.dense = next, doomed > 0
	r.pace.passed(doomed, took)
	return nil
}

// deleteThenCount is for a window that fits a batch and has probably all expired.
// It leaves the census few rows to read, if any. The batch stores the window's
// start, as those are not counted yet.
func (r *runner) deleteThenCount(ctx context.Context, in window) error {
	deleted, err := r.delete(ctx, r.walker, load{in: in}, r.progress)
	if err != nil {
		return err
	}
	r.progress.Deleted = r.progress.Deleted || deleted > 0
	start := time.Now()
	_, left, err := r.census(ctx, in)
	if err != nil {
		return err
	}
	r.progress.At, r.progress.Kept, r.dense = in.next, r.progress.Kept.plus(left), deleted > 0
	r.pace.passed(deleted, time.Since(start))
	return nil
}

// prepare weighs a window's rows, and makes batches smaller if they are large.
func (r *runner) prepare(ctx context.Context, w walker, in window, doomed int64) (load, error) {
	if !r.measured {
		setup, err := w.measureSetup(ctx, in)
		if err != nil {
			return load{}, err
		}
		r.pace.setup, r.measured = max(0, setup-r.pace.roundTrip), true
		w.warnOfSetup(r.pass, r.pace.setup)
	}
	l, err := w.weigh(ctx, in, doomed)
	r.pace.carry(l)
	if err == nil && !r.sampled && len(objectColumns(r.plan)) > 0 {
		r.sampled, err = w.warnIfAbsent(ctx, r.pass, l)
	}
	return l, err
}

func (pl *plan) warnOfSetup(p *cleanup.Pass, setup time.Duration) {
	if setup > 2*lockTarget {
		p.Warnf("a subquery takes about %v in each batch, during which other writers wait; an index may help, and keep_newest does the work of row_number() without that",
			setup.Round(100*time.Millisecond))
	}
}

// delete saves a load's rows if the policy asks for that, and applies its batch. It
// returns how many of the policy's rows went.
func (r *runner) delete(ctx context.Context, w walker, l load, after progress) (deleted int64, err error) {
	if w.archives() {
		if l.saved, err = w.saveArchive(ctx, r.store, r.source, l.in); err != nil {
			return 0, err
		}
	}
	b := w.batch(r.pass, l)
	after.Deleted = true
	results, took, err := r.commit(ctx, after, b.statements...)
	if err != nil {
		return 0, err
	}
	for i, at := range b.counts {
		r.done[i] += results[at].First().Int(0)
	}
	deleted = results[b.counts[0]].First().Int(0)
	if b.freed != 0 && deleted > 0 {
		r.freed = append(r.freed, results[b.freed]...)
	}
	r.pace.wrote(deleted, took)
	return deleted, nil
}

func (r *runner) commit(ctx context.Context, after progress, statements ...database.Statement) ([]database.Rows, time.Duration, error) {
	cursor, err := json.Marshal(after)
	if err == nil {
		err = r.pace.yield(ctx)
	}
	if err != nil {
		return nil, 0, err
	}
	start := time.Now()
	results, err := r.pass.Commit(ctx, append(statements, r.pass.SetCursor(cursorName, string(cursor)))...)
	r.savedAt = time.Now()
	return results, r.savedAt.Sub(start), err
}

// finish tallies the kept rows once for the whole walk.
func (r *runner) finish(ctx context.Context) error {
	statements := []database.Statement{r.pass.SetCursor(cursorName, "")}
	for counter, n := range r.progress.Kept.counters() {
		if n > 0 {
			statements = append(statements, r.pass.Tally(counter, database.Stmt("SELECT ?", n)))
		}
	}
	if err := r.pace.yield(ctx); err != nil {
		return err
	}
	if _, err := r.pass.Commit(ctx, statements...); err != nil {
		return err
	}
	r.warn(r.pass, r.progress.Kept)
	return nil
}
