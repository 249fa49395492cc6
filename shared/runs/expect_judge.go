package runs

import (
	"fmt"
	"slices"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// expectedPage is how many expectations one query reads.
const expectedPage = 500

// selectExpected is the query for what [judge] reads. With each expectation e
// comes the oldest run that is still going, unless a later one has ended.
func selectExpected(where database.Statement) database.Statement {
	return database.Stmt(`SELECT e.owner, e.name, e.schedule, e.grace_ms, e.timeout_ms, e.since,
			e.last_run_id, e.last_started_at, e.last_ended_at, e.last_failure, e.last_success_at,
			e.unseen_failure, e.unseen_failure_at, e.revision, r.id, r.started_at
		FROM run_expectation AS e LEFT JOIN cb_task_runs AS r ON r.id = (
			SELECT id FROM cb_task_runs INDEXED BY idx_task_runs_running
			WHERE status = 'running' AND owner = e.owner AND name = e.name
				AND started_at >= e.last_started_at AND (started_at > e.last_started_at OR id > e.last_run_id)
			ORDER BY started_at, id LIMIT 1)
		WHERE ?`, where)
}

// verdict is an expectation, and what a check needs to know besides.
type verdict struct {
	Expectation
	// holdsUntil is the last moment at which, with no further run, there is no trouble.
	holdsUntil time.Time
	// catchingUp means that the run which is going began after its grace. Whether
	// it ends the trouble is not known yet.
	catchingUp bool

	since                  time.Time
	lastRun, running       int64
	lastStarted, lastEnded time.Time
	runningSince           time.Time
	lastFailure            string
	unseenFailure          string
	unseenFailureAt        time.Time
	revision               int64
}

// judge says where an expectation stands at a time.
func judge(row database.Row, now time.Time) verdict {
	at := func(column int) time.Time { return time.UnixMilli(row.Int(column)).UTC() }
	span := func(column int) cleanup.Duration {
		return cleanup.Duration(time.Duration(row.Int(column)) * time.Millisecond)
	}
	v := verdict{
		Expectation: Expectation{Owner: row.Text(0), Name: row.Text(1), Schedule: row.Text(2), Grace: span(3), Timeout: span(4), RunID: row.Int(6)},
		since:       at(5), lastRun: row.Int(6), lastStarted: at(7), lastEnded: at(8), lastFailure: row.Text(9),
		unseenFailure: row.Text(11), unseenFailureAt: at(12), revision: row.Int(13), running: row.Int(14), runningSince: at(15),
	}
	if !row.IsNull(10) {
		v.LastSuccessAt = new(at(10))
	}
	parsed, err := parseSchedule(v.Schedule)
	if err != nil {
		// A zone can be known to one server and not to the next.
		v.State, v.Detail, v.DueAt = JobMissed, "its schedule cannot be read: "+err.Error(), v.since
		return v
	}
	v.decide(parsed, now)
	return v
}

func (v *verdict) decide(s schedule, now time.Time) {
	v.DueAt = v.due(s).UTC()
	v.holdsUntil = v.DueAt.Add(time.Duration(v.Grace))
	if v.running != 0 {
		v.catchingUp = v.runningSince.After(v.holdsUntil)
		v.holdsUntil = v.endDue(s).Add(time.Duration(v.Grace))
	}
	overdue := now.After(v.holdsUntil)
	switch {
	case v.running != 0 && overdue:
		v.State, v.RunID = JobStuck, v.running
		v.Detail = fmt.Sprintf("run %d began at %s and has not ended", v.running, v.runningSince.Format(time.RFC3339))
	case v.lastFailure != "":
		v.State, v.Detail = JobFailed, v.lastFailure
	case v.running != 0:
		v.State, v.RunID = JobRunning, v.running
	case overdue:
		v.State, v.Detail = JobMissed, "a run was due at "+v.DueAt.Format(time.RFC3339)
	case now.After(v.DueAt):
		v.State = JobLate
	default:
		v.State = JobOK
	}
}

// due returns when the run after the last one is due. Firings before the schedule
// was declared do not count, nor do those while the last run was still going.
func (v *verdict) due(s schedule) time.Time {
	if v.lastRun == 0 {
		return s.next(v.since)
	}
	afterStart := s.nextAfterRun(v.lastStarted)
	if !afterStart.After(v.lastEnded) {
		afterStart = s.next(v.lastEnded)
	}
	return slices.MaxFunc([]time.Time{afterStart, s.next(v.since)}, time.Time.Compare)
}

// endDue returns when the run that is going should have ended.
func (v *verdict) endDue(s schedule) time.Time {
	if v.Timeout > 0 {
		return v.runningSince.Add(time.Duration(v.Timeout))
	}
	return slices.MinFunc([]time.Time{s.nextAfterRun(v.runningSince), v.runningSince.Add(time.Duration(defaultStuckAfter))}, time.Time.Compare)
}
