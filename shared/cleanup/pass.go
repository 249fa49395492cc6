package cleanup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// errOutOfTime stops a job that the next run will go on with.
var errOutOfTime = errors.New("out of time")

// Pass is one job's turn in a cleanup. It is not safe for concurrent use.
type Pass struct {
	run   *run
	job   Job
	lease *lease
	store objects.Store
	// target is nil for a job on Tidemark's own database.
	target *Target
	// counts holds a preview's findings.
	counts map[string]int64
}

// Now is the instant that the whole run measures ages from.
func (p *Pass) Now() time.Time { return p.run.asOf }

// Cutoff returns the instant at which r's period reaches back. For [Forever] it
// is earlier than any stored time, and still fits in Unix nanoseconds.
func (p *Pass) Cutoff(r Retention) time.Time {
	period := p.Period(r)
	if period == Forever {
		return time.Date(1678, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return p.Now().Add(-time.Duration(period))
}

// Period returns r's period in this run.
func (p *Pass) Period(r Retention) Duration { return p.run.keep.Period(r) }

// Standing returns the periods that are in force apart from this run's request: the
// stored ones and the settings, without the defaults.
func (p *Pass) Standing() Keep { return maps.Clone(p.run.standing) }

// IsSet reports whether the request or [Pass.Standing] replaces r's default.
func (p *Pass) IsSet(r Retention) bool {
	_, set := p.run.keep[r.Name]
	return set
}

// Started is when the run began. It differs from [Pass.Now] in a forecast.
func (p *Pass) Started() time.Time { return p.run.started }

// Target returns what [Job.Target] opened, or nil.
func (p *Pass) Target() *Target { return p.target }

// BatchSize returns the size that the caller asked for, or else the job's own.
func (p *Pass) BatchSize(usual int) int { return cmp.Or(p.run.request.BatchSize, usual) }

// Request returns what the caller asked for.
func (p *Pass) Request() Request { return p.run.request }

// Objects returns the store, for reading and writing. Deletes go through
// [Pass.Enqueue].
func (p *Pass) Objects() objects.Store { return p.store }

// Read queries the job's database.
func (p *Pass) Read(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	return p.lease.db.Read(ctx, statements...)
}

// Commit applies one batch if the run still holds the lock and has time left,
// and returns each statement's rows. A deleting statement must repeat its own
// test of eligibility: rows can change after they were read.
func (p *Pass) Commit(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	if p.run.request.DryRun {
		return nil, errors.New("a preview tried to write")
	}
	if err := p.Proceed(ctx); err != nil {
		return nil, err
	}
	results, err := p.lease.commit(ctx, sendOnce, slices.Concat(statements, p.run.gauges(p.job))...)
	if err != nil {
		return nil, err
	}
	p.run.progressed = true
	return results[:len(statements)], nil
}

// Proceed returns an error if the job must stop. Commit asks by itself; a job
// asks before other slow work.
func (p *Pass) Proceed(ctx context.Context) error {
	if err := ctx.Err(); err != nil || p.run.request.DryRun {
		return err
	}
	if p.run.outOfTime() {
		return errOutOfTime
	}
	if own := p.run.lease; own.now().Sub(own.refreshed) > time.Minute {
		_, err := own.commit(ctx, database.Repeat)
		return err
	}
	return nil
}

// Tally returns the statement that adds a query's one number to a counter of the
// audit. It belongs in the batch that does what it counts.
func (p *Pass) Tally(counter string, amount database.Statement) database.Statement {
	return p.tally(p.job.Name, counter, amount)
}

// TallyChanges is [Pass.Tally] for the number of rows that the statement just
// before it changed.
func (p *Pass) TallyChanges(counter string) database.Statement {
	return p.Tally(counter, Changes())
}

// Changes is the query for how many rows the last write changed.
func Changes() database.Statement { return database.Stmt("SELECT changes()") }

func (p *Pass) tally(job, counter string, amount database.Statement) database.Statement {
	if p.target != nil {
		return stageCount(p.run.id, job, counter, amount)
	}
	return database.Stmt("INSERT INTO cleanup_tally VALUES (?, ?, ?, (?))", p.run.id, job, counter, amount)
}

// DeleteAll repeats a statement that deletes up to limit rows, tallying them,
// until it deletes fewer.
func (p *Pass) DeleteAll(ctx context.Context, counter string, limit int, statement database.Statement) error {
	for {
		results, err := p.Commit(ctx, statement, Changes(), p.TallyChanges(counter))
		if err != nil || results[1].First().Int(0) < int64(limit) {
			return err
		}
	}
}

// Enqueue returns the statement that queues objects for deletion. The query
// yields each key and its size, and goes before the delete of their rows.
func (p *Pass) Enqueue(query database.Statement) database.Statement {
	return p.lease.enqueue(p.job.Name, query)
}

// Count adds to a counter of a preview.
func (p *Pass) Count(counter string, n int64) {
	if n > 0 {
		p.counts[counter] += n
	}
}

// CountQuery is [Pass.Count] for the columns of a query's one row, in order.
func (p *Pass) CountQuery(ctx context.Context, query database.Statement, counters ...string) error {
	results, err := p.Read(ctx, query)
	if err != nil {
		return err
	}
	for i, counter := range counters {
		p.Count(counter, results[0].First().Int(i))
	}
	return nil
}

// Warnf tells the caller of something that is no failure.
func (p *Pass) Warnf(format string, args ...any) {
	warning := p.job.Name + ": " + fmt.Sprintf(format, args...)
	p.run.warnings = append(p.run.warnings, warning)
	p.run.engine.config.Logger.Warn("cleanup warning", "warning", warning)
}

// Cursor returns what [Pass.SetCursor] last stored, or "". A preview always
// starts afresh.
func (p *Pass) Cursor(ctx context.Context, name string) (string, error) {
	if p.run.request.DryRun {
		return "", nil
	}
	rows, err := database.Query(ctx, p.lease.db, database.Stmt("SELECT value FROM "+p.lease.cursor+" WHERE job = ? AND name = ?", p.job.Name, name))
	return rows.First().Text(0), err
}

// SetCursor returns the statement that stores where a later run should go on.
func (p *Pass) SetCursor(name, value string) database.Statement {
	return database.Stmt("INSERT OR REPLACE INTO "+p.lease.cursor+" (job, name, value) VALUES (?, ?, ?)", p.job.Name, name, value)
}
