package cleanup

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"tidemark/shared/database"
)

// openRecord starts the audit of this run, or takes up the record that the
// request continues. It returns the jobs which that record has settled.
func (r *run) openRecord(ctx context.Context) (settled []string, err error) {
	if r.request.Continue != "" {
		// Only the newest record can grow: staged counts of older ones are gone.
		newest, err := r.engine.History(ctx, 1)
		if err != nil {
			return nil, err
		}
		if len(newest) == 1 && newest[0].ID == r.request.Continue {
			return r.adopt(newest[0]), nil
		}
	}
	id := "dr_" + r.started.UTC().Format("2006-01-02_150405") + "_" + strings.ToLower(rand.Text()[:6])
	batch := []database.Statement{database.Stmt("INSERT OR IGNORE INTO deletion_record (id, executed_at) VALUES (?, ?)", id, iso(r.started))}
	r.id = id
	if _, err := r.lease.commit(ctx, database.Repeat, append(batch, r.gauges(r.engine.config.Jobs...)...)...); err != nil {
		return nil, fmt.Errorf("start the audit record: %w", err)
	}
	return nil, nil
}

// adopt keeps the record's instant, so that rows which expire meanwhile cannot
// keep a cleanup going for ever.
func (r *run) adopt(record Record) (settled []string) {
	r.id, r.errors, r.asOf = record.ID, record.Errors, record.ExecutedAt
	if record.DurationMS != nil {
		r.earlier = time.Duration(*record.DurationMS) * time.Millisecond
	}
	for _, job := range record.Jobs {
		if job.State != Unfinished {
			settled = append(settled, job.Name)
		}
	}
	return settled
}

func (r *run) gauges(jobs ...Job) []database.Statement {
	var statements []database.Statement
	for _, job := range jobs {
		for _, gauge := range job.Gauges {
			statements = append(statements, database.Stmt(`INSERT OR REPLACE INTO deletion_gauge
				VALUES (?1, ?2, ?3, coalesce((?4), 0) + coalesce((SELECT value FROM owner_gauge WHERE job = ?2 AND name = ?3), 0))`, r.id, job.Name, gauge.Name, gauge.Query))
		}
	}
	return statements
}

// readGauge sums the jobs' gauges of one name, in this database alone.
func (e *Engine) readGauge(ctx context.Context, name string) (int64, error) {
	sum := database.Stmt("0")
	for _, job := range e.config.Jobs {
		for _, gauge := range job.Gauges {
			if gauge.Name == name {
				sum = database.Stmt("? + coalesce((?), 0)", sum, gauge.Query)
			}
		}
	}
	rows, err := database.Query(ctx, e.config.DB, database.Stmt("SELECT ?", sum))
	return rows.First().Int(0), err
}

func (r *run) storeErrors() database.Statement {
	return database.Stmt("UPDATE deletion_record SET errors_encountered = nullif(?, 'null') WHERE id = ?", database.JSON{Value: r.errors}, r.id)
}

// closeRecord needs no lease: the record is this run's own.
func (r *run) closeRecord(ctx context.Context) error {
	if r.id == "" {
		return nil
	}
	ctx, cancel := afterwards(ctx)
	defer cancel()
	_, err := database.Repeat(ctx, r.lease.db, append(r.gauges(r.engine.config.Jobs...), r.storeErrors(),
		database.Stmt("UPDATE deletion_record SET duration_ms = ? WHERE id = ?", r.elapsed().Milliseconds(), r.id))...)
	if err != nil {
		return fmt.Errorf("finish the audit record: %w", err)
	}
	return nil
}

// markStarted leaves the job unfinished, and so due, if the process dies.
func (p *Pass) markStarted(ctx context.Context) error {
	_, err := p.run.lease.commit(ctx, database.Repeat, p.storeState(Unfinished, nil, nil)...)
	return err
}

// settle stores how a pass ended.
func (p *Pass) settle(ctx context.Context, outcome error) (JobState, error) {
	state, backlog := Done, new(int64(0))
	var message *string
	switch {
	case outcome == nil:
	case errors.Is(outcome, errOutOfTime), errors.Is(ctx.Err(), context.Canceled):
		// Reaching the deadline itself is not among these: the run stops well
		// before it unless a store hangs, and that must show as a failure.
		state = Unfinished
	default:
		state, message = Failed, new(p.run.fail(p.job.Name, outcome))
	}
	ctx, cancel := afterwards(ctx)
	defer cancel()
	if state != Done {
		backlog = p.backlog(ctx)
	}
	p.run.progressed = true
	_, err := p.run.lease.commit(ctx, database.Repeat, append(p.storeState(state, message, backlog), p.run.storeErrors())...)
	return state, err
}

// backlog returns nil if it cannot be measured, and the last figure then stays.
func (p *Pass) backlog(ctx context.Context) *int64 {
	if p.job.Target != nil && p.target == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if p.previewOutbox(ctx) != nil {
		return nil
	}
	if p.job.Backlog == nil {
		return new(p.counts[ObjectsDeleted])
	}
	rows, err := p.job.Backlog(ctx, p)
	if err != nil {
		return nil
	}
	return new(rows + p.counts[ObjectsDeleted])
}

func (p *Pass) storeState(state JobState, message *string, backlog *int64) []database.Statement {
	statements := []database.Statement{database.Stmt("INSERT OR REPLACE INTO deletion_job VALUES (?, ?, ?)", p.run.id, p.job.Name, state)}
	if p.run.request.RunName != "" {
		return statements // part of a job does not put off the whole
	}
	return append(statements, database.Stmt(`
		INSERT INTO cleanup_job (name, state, last_attempt_at, last_success_at, last_error, backlog)
		VALUES (?1, ?2, ?3, iif(?2 = 'done', ?4, NULL), ?5, coalesce(?6, 0))
		ON CONFLICT (name) DO UPDATE SET state = ?2, last_attempt_at = ?3, last_error = ?5, backlog = coalesce(?6, backlog),
			last_success_at = coalesce(excluded.last_success_at, last_success_at)`,
		p.job.stateName(), state, p.run.engine.config.Now().UnixMilli(), p.run.asOf.UnixMilli(), message, backlog))
}
