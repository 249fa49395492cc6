package cleanup

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// JobState is how a job's turn ended.
type JobState string

// The states of a job. One that is not done is due again.
const (
	Done       JobState = "done"
	Unfinished JobState = "unfinished"
	Failed     JobState = "failed"
	// NeverRun appears only in a [JobStatus].
	NeverRun JobState = "never_run"
)

// retryAfter keeps a failing job from being tried by every command, and is short
// enough for the next scheduled call to try it.
const retryAfter = 5 * time.Minute

// JobStatus is where a job stands.
type JobStatus struct {
	Name          string     `json:"name"`
	State         JobState   `json:"state" enum:"never_run,done,unfinished,failed"`
	LastSuccessAt *time.Time `json:"last_success_at"`
	NextRunAt     time.Time  `json:"next_run_at" doc:"When the job is due. The first scheduled call from then on runs it."`
	Backlog       int64      `json:"backlog" doc:"Expired rows and queued objects that the last run left."`
	LastError     string     `json:"last_error,omitempty"`
	Keep          Keep       `json:"keep"`
	// Scope is [Job.Scope].
	Scope string `json:"-"`
}

type jobState struct {
	state                    JobState
	lastAttempt, lastSuccess time.Time
	lastError                string
	backlog                  int64
}

func (s jobState) next(job Job, now time.Time) time.Time {
	switch {
	case s.lastAttempt.After(now.Add(time.Hour)):
		// The clock was wrong then or is now; waiting could take years.
	case s.state == Done:
		return job.Next(s.lastSuccess)
	case s.state == Failed:
		return s.lastAttempt.Add(retryAfter)
	}
	return now
}

func (e *Engine) jobStates(ctx context.Context) (map[string]jobState, error) {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt("SELECT name, state, last_attempt_at, last_success_at, last_error, backlog FROM cleanup_job"))
	if err != nil {
		return nil, fmt.Errorf("read cleanup jobs: %w", err)
	}
	states := make(map[string]jobState, len(rows))
	for _, row := range rows {
		s := jobState{state: JobState(row.Text(1)), lastAttempt: time.UnixMilli(row.Int(2)), lastError: row.Text(4), backlog: row.Int(5)}
		if !row.IsNull(3) {
			s.lastSuccess = time.UnixMilli(row.Int(3)).UTC()
		}
		states[row.Text(0)] = s
	}
	// Until a job has run in its scope, what an earlier release stored under its name stands.
	for _, job := range e.config.Jobs {
		if s, ok := states[job.stateName()]; ok {
			states[job.Name] = s
		}
	}
	return states, nil
}

// Jobs returns where each job stands.
func (e *Engine) Jobs(ctx context.Context) ([]JobStatus, error) {
	e = e.current()
	states, err := e.jobStates(ctx)
	if err != nil {
		return nil, err
	}
	stored, err := e.readStored(ctx)
	if err != nil {
		return nil, err
	}
	now := e.config.Now()
	statuses := make([]JobStatus, len(e.config.Jobs))
	for i, job := range e.config.Jobs {
		s := states[job.Name]
		statuses[i] = JobStatus{
			Name: job.Name, Scope: job.Scope, State: cmp.Or(s.state, NeverRun), NextRunAt: s.next(job, now).UTC(),
			Backlog: s.backlog, LastError: s.lastError, Keep: Keep{},
		}
		if !s.lastSuccess.IsZero() {
			statuses[i].LastSuccessAt = &s.lastSuccess
		}
		for _, r := range job.Retention {
			statuses[i].Keep[r.Name] = resolve(job, r, stored, e.config.Keep).Keep
		}
	}
	if e.config.Owners != nil {
		err = e.withOwnersJobs(ctx, statuses)
	}
	return statuses, err
}

// AnyDue reports whether a job is due in this database. It costs one query.
func (e *Engine) AnyDue(ctx context.Context) (bool, error) {
	due, err := (&run{engine: e.current(), request: Request{DueOnly: true}, asOf: e.config.Now()}).chooseJobs(ctx)
	return len(due) > 0, err
}

// StoredBytes returns the sum of the jobs' [StoredBytes] gauges: as they are now in this database, and as of
// their last cleanup in those of the owners.
func (e *Engine) StoredBytes(ctx context.Context) (int64, error) {
	own, err := e.readGauge(ctx, StoredBytes)
	if err != nil || e.config.Owners == nil {
		return own, err
	}
	rows, err := database.Query(ctx, e.config.DB, database.Stmt("SELECT sum(value) FROM owner_gauge WHERE name = ?", StoredBytes))
	return own + rows.First().Int(0), err
}

// Lock is the state of the lease.
type Lock struct {
	Status   string  `json:"lock_status" enum:"unlocked,locked,stale" doc:"A lock is stale after 30 minutes without a batch, and the next cleanup takes it over."`
	LockedAt *string `json:"locked_at" format:"date-time"`
	LockedBy *string `json:"locked_by"`
}

// Lock reports who holds the lease.
func (e *Engine) Lock(ctx context.Context) (Lock, error) {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt(
		"SELECT iif(?, 'stale', 'locked'), locked_at, locked_by FROM cleanup_lock WHERE id = 1", isStale(e.config.Now())))
	if err != nil {
		return Lock{}, fmt.Errorf("read cleanup lock: %w", err)
	}
	if len(rows) == 0 {
		return Lock{Status: "unlocked"}, nil
	}
	return Lock{Status: rows[0].Text(0), LockedAt: new(rows[0].Text(1)), LockedBy: new(rows[0].Text(2))}, nil
}
