package cleanup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/shared/database"
)

// run is one call of [Engine.Run].
type run struct {
	engine  *Engine
	request Request
	lease   *lease
	// visits has the run go on to the owners' databases.
	visits bool

	// standing has the stored periods and the settings, and keep has the request's over them.
	standing, keep Keep

	// id names the deletion record.
	id      string
	started time.Time
	asOf    time.Time
	// earlier is the time that previous calls spent on the same record.
	earlier time.Duration

	// stopAt is when to start no further batch, or zero for never.
	stopAt time.Time
	// progressed lets even the shortest run apply one batch.
	progressed bool

	errors, warnings []string
	reports          []Report
}

func (e *Engine) newRun(ctx context.Context, request Request) *run {
	r := &run{engine: e, request: request, lease: e.newLease(), started: e.config.Now()}
	if r.asOf = r.started; request.AsOf != nil {
		r.asOf = *request.AsOf
	}
	if deadline, ok := ctx.Deadline(); ok {
		left := time.Until(deadline)
		r.stopAt = r.started.Add(left - min(left/3, time.Minute))
	}
	return r
}

func (r *run) outOfTime() bool {
	return r.progressed && !r.stopAt.IsZero() && !r.engine.config.Now().Before(r.stopAt)
}

func (r *run) mustStop(ctx context.Context) bool { return r.outOfTime() || ctx.Err() != nil }

func (r *run) fail(job string, err error) string {
	message := strings.ToValidUTF8(fmt.Sprintf("%s: %.1000s", job, err), "?")
	r.errors = append(r.errors, message)
	return message
}

// chooseJobs puts the job that has waited longest first, so that one large
// backlog cannot starve the rest.
func (r *run) chooseJobs(ctx context.Context) ([]Job, error) {
	states, err := r.engine.jobStates(ctx)
	if err != nil {
		return nil, err
	}
	jobs := slices.DeleteFunc(slices.Clone(r.engine.config.Jobs), func(job Job) bool {
		return len(r.request.Jobs) > 0 && !slices.Contains(r.request.Jobs, job.Name) ||
			r.request.DueOnly && states[job.Name].next(job, r.asOf).After(r.asOf)
	})
	slices.SortStableFunc(jobs, func(a, b Job) int { return states[a.Name].lastAttempt.Compare(states[b.Name].lastAttempt) })
	return jobs, nil
}

// openPass returns a pass even with an error, so that the failure can be recorded.
func (r *run) openPass(ctx context.Context, job Job) (*Pass, error) {
	p := &Pass{run: r, job: job, lease: r.lease, store: r.engine.config.Objects, counts: map[string]int64{}}
	if job.Target == nil {
		return p, nil
	}
	target, err := job.Target(ctx)
	if err != nil {
		return p, err
	}
	p.target, p.store = target, target.Objects
	p.lease = &lease{tables: targetTables, db: target.DB, holder: r.lease.holder, now: r.lease.now}
	return p, nil
}

func (p *Pass) close() {
	if p.target != nil && p.target.Close != nil {
		if err := p.target.Close(); err != nil {
			p.Warnf("close: %v", err)
		}
	}
}

func (r *run) hasWork(ctx context.Context) (bool, error) {
	if jobs, err := r.chooseJobs(ctx); err != nil || len(jobs) > 0 {
		return len(jobs) > 0, err
	}
	return r.hasOwnersToVisit(ctx)
}

func (r *run) execute(ctx context.Context) (Result, error) {
	// Most scheduled calls with nothing due end here, without a write.
	if found, err := r.hasWork(ctx); err != nil || !found {
		return Result{Record: Record{ExecutedAt: r.started.UTC(), Jobs: []JobResult{}}}, err
	}
	if err := r.lease.acquire(ctx); err != nil {
		return Result{}, err
	}
	more, err := r.work(ctx)
	if err := errors.Join(err, r.closeRecord(ctx), r.lease.release(ctx)); err != nil {
		return Result{}, err
	}
	ctx, cancel := afterwards(ctx)
	defer cancel()
	records, err := r.engine.records(ctx, database.Stmt("id = ?", r.id), 1)
	if err != nil {
		return Result{}, err
	} else if len(records) == 0 {
		return Result{}, fmt.Errorf("record %s was removed while the cleanup ran", r.id)
	}
	return Result{Record: records[0], More: more, Warnings: r.warnings, Reports: r.reports}, nil
}

func (r *run) work(ctx context.Context) (more bool, err error) {
	// Chosen again under the lock: its last holder may have done them meanwhile.
	jobs, err := r.chooseJobs(ctx)
	if err != nil {
		return false, err
	}
	periods, err := r.engine.lengthen(ctx, r.engine.config.Keep)
	if err != nil {
		return false, err
	}
	r.usePeriods(periods)
	settled, err := r.openRecord(ctx)
	if err != nil {
		return false, err
	}
	var passes []*Pass
	for _, job := range jobs {
		if slices.Contains(settled, job.Name) {
			continue
		}
		p, failure := r.openPass(ctx, job)
		defer p.close()
		if failure == nil {
			passes = append(passes, p)
		} else if _, err := p.settle(ctx, failure); err != nil {
			return false, err
		}
	}
	more, err = r.performEverywhere(ctx, passes)
	if errors.Is(err, errLeaseLost) {
		return true, nil
	}
	return more, err
}

// performEverywhere keeps half of the time for the owners' databases, if any is due.
func (r *run) performEverywhere(ctx context.Context, passes []*Pass) (more bool, err error) {
	if visits, err := r.hasOwnersToVisit(ctx); err != nil {
		return false, err
	} else if !visits {
		return r.performAll(ctx, passes)
	}
	stopAt := r.stopAt
	if !stopAt.IsZero() {
		r.stopAt = r.started.Add(stopAt.Sub(r.started) / 2)
	}
	// A visit would otherwise record a job as done that has not had its turn here.
	var waiting []database.Statement
	for _, p := range passes {
		waiting = append(waiting, database.Stmt("INSERT OR IGNORE INTO deletion_job VALUES (?, ?, ?)", r.id, p.job.Name, Unfinished))
	}
	if _, err := r.lease.commit(ctx, database.Repeat, waiting...); err != nil {
		return false, err
	}
	if more, err = r.performAll(ctx, passes); err != nil {
		return false, err
	}
	r.stopAt = stopAt
	moreOwners, err := r.visitOwners(ctx)
	return more || moreOwners, err
}

func (r *run) performAll(ctx context.Context, passes []*Pass) (more bool, err error) {
	for _, p := range passes {
		if r.mustStop(ctx) {
			return true, nil
		}
		state, err := p.settle(ctx, p.perform(ctx))
		if err != nil {
			return false, err
		}
		more = more || state == Unfinished
	}
	return more, nil
}

func (p *Pass) perform(ctx context.Context) (err error) {
	if err := p.markStarted(ctx); err != nil {
		return err
	}
	if p.target != nil {
		if err := p.enterTarget(ctx); err != nil {
			return err
		}
		defer func() { err = worst(err, errors.Join(p.copyCounts(ctx), p.lease.release(ctx))) }()
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	// A backlog of rows that outlasts many runs must not leave the objects of
	// the rows already gone waiting.
	if err := p.drainEarly(ctx); err != nil {
		return err
	}
	err = p.job.Run(ctx, p)
	return worst(err, p.drain(ctx))
}

// worst returns the error to report: a real failure outranks running out of time.
func worst(first, second error) error {
	if second != nil && (first == nil || errors.Is(first, errOutOfTime)) {
		return second
	}
	return first
}

func (r *run) elapsed() time.Duration {
	return r.earlier + max(0, r.engine.config.Now().Sub(r.started))
}
