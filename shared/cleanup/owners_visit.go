package cleanup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// figure is a counter or a gauge of a job.
type figure struct {
	Job   string `json:"job"`
	Name  string `json:"name"`
	Value int64  `json:"value"`
}

// growth returns how each figure has changed, without those that have not.
func growth(before, after []figure) []figure {
	changes := []figure{}
	for _, f := range after {
		if i := slices.IndexFunc(before, func(b figure) bool { return b.Job == f.Job && b.Name == f.Name }); i >= 0 {
			f.Value -= before[i].Value
		}
		if f.Value != 0 {
			changes = append(changes, f)
		}
	}
	return changes
}

// undoneJob is a job that has failed or is unfinished in an owner's database.
type undoneJob struct {
	Name    string   `json:"name"`
	State   JobState `json:"state"`
	Error   string   `json:"error,omitempty"`
	Backlog int64    `json:"backlog,omitempty"`
}

// standing is what the deployment's database keeps of an owner's.
type standing struct {
	totals, gauges []figure
	undone         []undoneJob
}

// visited is what became of a visit.
type visited struct {
	owners.Visit
	before, after standing
	result        Result
	// failures name their job and the owner.
	failures []string
	next     time.Time
	// also is what [Owners.AfterVisit] returned.
	also []database.Statement
}

// visit cleans one owner's database. A failure there is part of the outcome.
func (r *run) visit(ctx context.Context, inner *Engine, v owners.Visit, request Request) (visited, error) {
	outcome := visited{Visit: v}
	rows, err := database.Query(ctx, r.engine.config.DB, database.Stmt(
		"SELECT totals, gauges, iif(record = ?, resume, '') FROM owner_cleanup WHERE owner = ?", r.id, v.Owner))
	if err == nil {
		err = errors.Join(rows.First().JSON(0, &outcome.before.totals), rows.First().JSON(1, &outcome.before.gauges))
	}
	if err != nil {
		return outcome, fmt.Errorf("read the last cleanup of %q: %w", v.Owner, err)
	}
	request.Continue = rows.First().Text(2)

	own, directory := owners.ForUpkeep(ctx, v.Owner), r.engine.config.Owners.Directory
	if err = directory.PrepareCleanup(own, v.Owner); err == nil {
		outcome.result, err = inner.Run(own, request)
	}
	if err == nil {
		err = r.survey(own, inner, &outcome)
	}
	for _, message := range outcome.result.Errors {
		outcome.failures = append(outcome.failures, aboutOwner(v.Owner, message))
	}
	if err == nil {
		return outcome, nil
	}
	outcome.after, outcome.next = outcome.before, r.engine.config.Now().Add(retryAfter)
	outcome.result.More = false
	// A purge holds the lock, or a run that died. For a schedule that is no failure, as the visit stays due.
	if !api.HasCode(err, CodeLocked) || !request.DueOnly {
		message := aboutOwner(v.Owner, housekeeping+": "+err.Error())
		outcome.failures = append(outcome.failures, message)
		outcome.after.undone = []undoneJob{{Name: housekeeping, State: Failed, Error: message}}
	}
	return outcome, nil
}

// aboutOwner puts an owner into a message that starts with its job.
func aboutOwner(owner, message string) string {
	job, rest, _ := strings.Cut(message, ": ")
	return strings.ToValidUTF8(fmt.Sprintf("%s: in the database of %q: %.1000s", job, owner, rest), "?")
}

// survey reads how an owner's database stands after its run.
func (r *run) survey(ctx context.Context, inner *Engine, outcome *visited) error {
	ctx, cancel := afterwards(ctx)
	defer cancel()
	jobs, err := inner.Jobs(ctx)
	if err != nil {
		return err
	}
	for _, job := range jobs {
		undone := undoneJob{Name: job.Name, State: job.State, Backlog: job.Backlog}
		if job.State == Failed {
			undone.Error = aboutOwner(outcome.Owner, job.LastError)
		}
		if job.State == Failed || job.State == Unfinished {
			outcome.after.undone = append(outcome.after.undone, undone)
		}
	}
	if outcome.after.totals, outcome.after.gauges, err = inner.figures(ctx); err != nil {
		return err
	}
	if outcome.next, err = inner.nextWork(ctx, jobs, outcome.ActiveUntil); err != nil {
		return err
	}
	if after := r.engine.config.Owners.AfterVisit; after != nil {
		outcome.also, err = after(ctx, outcome.Owner)
	}
	return err
}

// figures returns the jobs' lifetime counters, and their gauges.
func (e *Engine) figures(ctx context.Context) (totals, gauges []figure, err error) {
	queries := []database.Statement{database.Stmt("SELECT job, name, value FROM cleanup_total WHERE job <> ''")}
	for _, job := range e.config.Jobs {
		for _, gauge := range job.Gauges {
			queries = append(queries, database.Stmt("SELECT ?, ?, (?)", job.Name, gauge.Name, gauge.Query))
		}
	}
	results, err := e.config.DB.Read(ctx, queries...)
	if err != nil {
		return nil, nil, fmt.Errorf("read cleanup totals: %w", err)
	}
	read := func(rows database.Rows) (figures []figure) {
		for _, row := range rows {
			figures = append(figures, figure{Job: row.Text(0), Name: row.Text(1), Value: row.Int(2)})
		}
		return figures
	}
	return read(results[0]), read(slices.Concat(results[1:]...)), nil
}

// note adds a visit to the deployment's audit. It adds how far the owner's counters have grown since the last note,
// so the work of a visit that was killed is counted by the next, and none twice.
func (r *run) note(ctx context.Context, v visited, withErrors bool) error {
	ctx, cancel := afterwards(ctx)
	defer cancel()
	if withErrors {
		r.errors = append(r.errors, v.failures...)
	}
	for _, warning := range v.result.Warnings[:min(len(v.result.Warnings), max(0, maxOwnerErrors-len(r.warnings)))] {
		r.warnings = append(r.warnings, aboutOwner(v.Owner, warning))
	}
	resume := ""
	if v.result.More {
		resume = v.result.ID
	}
	counts := database.Stmt("SELECT value ->> 'job' AS job, value ->> 'name', value ->> 'value' FROM json_each(?)", database.JSON{Value: growth(v.before.totals, v.after.totals)})
	// The batch is sent again when its answer is lost.
	isNew := database.Guard{Table: "owner_guard", Name: "overtaken"}
	batch := append([]database.Statement{
		isNew.Require("NOT EXISTS (SELECT 1 FROM owner_cleanup WHERE owner = ? AND noted_by = ?)", v.Owner, r.lease.holder),
		database.Stmt("REPLACE INTO owner_cleanup VALUES (?, ?, ?, ?, ?, ?, nullif(?, 'null'))", v.Owner, r.lease.holder, r.id, resume,
			database.JSON{Value: v.after.totals}, database.JSON{Value: v.after.gauges}, database.JSON{Value: v.after.undone}),
		database.Stmt("INSERT OR IGNORE INTO deletion_job SELECT ?, job, 'done' FROM (?)", r.id, counts),
		database.Stmt("UPDATE deletion_job SET state = 'failed' WHERE record_id = ? AND state = 'done' AND job IN (SELECT value ->> 'name' FROM json_each(?) WHERE value ->> 'state' = 'failed')",
			r.id, database.JSON{Value: append([]undoneJob{}, v.after.undone...)}),
		database.Stmt("INSERT INTO cleanup_tally SELECT ?, * FROM (?)", r.id, counts),
		database.Stmt(`INSERT INTO owner_gauge SELECT value ->> 'job', value ->> 'name', value ->> 'value' FROM json_each(?) WHERE true
			ON CONFLICT DO UPDATE SET value = value + excluded.value`, database.JSON{Value: growth(v.before.gauges, v.after.gauges)}),
		owners.Cleanups.Postpone(v.Visit, v.next),
	}, v.also...)
	if len(v.failures) > 0 {
		batch = append(batch, r.storeErrors())
	}
	if _, err := r.lease.commit(ctx, database.Repeat, batch...); err != nil && !isNew.Failed(err) {
		return err
	}
	r.progressed = true
	return nil
}

// withOwnersJobs has a job's status show its failures and its backlog in the owners' databases too.
func (e *Engine) withOwnersJobs(ctx context.Context, statuses []JobStatus) error {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt(`
		SELECT value ->> 'name', sum(value ->> 'state' = 'failed'), min(value ->> 'error'), sum(value ->> 'backlog')
		FROM owner_cleanup INDEXED BY idx_owner_cleanup_undone, json_each(undone) WHERE undone IS NOT NULL AND owner > '' GROUP BY 1`))
	if err != nil {
		return fmt.Errorf("read the owners' cleanup jobs: %w", err)
	}
	for _, row := range rows {
		i := slices.IndexFunc(statuses, func(s JobStatus) bool { return s.Name == row.Text(0) })
		if i < 0 {
			continue
		}
		s := &statuses[i]
		s.Backlog += row.Int(3)
		switch failed := row.Int(1); {
		case s.State == Failed:
		case failed > 1:
			s.State, s.LastError = Failed, fmt.Sprintf("%s; and in the databases of %d more owners", row.Text(2), failed-1)
		case failed == 1:
			s.State, s.LastError = Failed, row.Text(2)
		default:
			s.State = Unfinished
		}
	}
	return nil
}
