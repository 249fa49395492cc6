package runs

import (
	"time"

	"tidemark/shared/database"
)

// The statements here keep an expectation up to date with its runs, in the batch
// that starts or ends one. In them, e is the expectation and r is the run.

const (
	// runEnd prefers the device's account, since a record can arrive days late.
	runEnd = "min(r.terminal_at, r.started_at + coalesce(r.duration_ms, r.terminal_at))"
	// runFailure is NULL for a run that completed.
	runFailure = `iif(r.status = 'completed', NULL,
		'run ' || r.id || iif(r.status = 'failed', ' failed', ' was canceled') || coalesce(': ' || substr(r.error_message, 1, 300), ''))`
)

// trackStart returns what follows the start of a task run.
func trackStart(owner, name string, now time.Time) database.Statement {
	return touch(database.Stmt("e.owner = ? AND e.name = ?", owner, name), now)
}

// trackFinish returns what follows the end of a task run.
func trackFinish(id int64, now time.Time) []database.Statement {
	run := database.Stmt("SELECT ?", id)
	its := database.Stmt("(e.owner, e.name) = (SELECT owner, name FROM cb_task_runs WHERE id = ?)", id)
	return []database.Statement{
		noteSuccess(its, run), noteLastEnd(its, run), noteLastStart(its, run), touch(its, now),
		// Cancelling a stuck run that later ones have overtaken is only tidying up.
		database.Stmt(`UPDATE run_expectation AS e SET unseen_failure = `+runFailure+`, unseen_failure_at = r.terminal_at FROM cb_task_runs AS r
			WHERE ? AND r.id = ? AND (r.status = 'failed' OR r.status = 'canceled' AND r.id = e.last_run_id)`, its, id),
	}
}

// touch has the next check look at an expectation.
func touch(expectation database.Statement, now time.Time) database.Statement {
	return database.Stmt("UPDATE run_expectation AS e SET check_at = ?, revision = revision + 1 WHERE ?", now.UnixMilli(), expectation)
}

func noteSuccess(expectation, run database.Statement) database.Statement {
	return database.Stmt(`UPDATE run_expectation AS e SET last_success_at = max(coalesce(last_success_at, 0), `+runEnd+`)
		FROM cb_task_runs AS r WHERE ? AND r.id = (?) AND r.status = 'completed'`, expectation, run)
}

// noteLastEnd keeps the outcome of the run that ended last, whichever began first
// and whichever record arrived first. It leaves out a run that was canceled after a
// later one had overtaken it.
func noteLastEnd(expectation, run database.Statement) database.Statement {
	return database.Stmt(`UPDATE run_expectation AS e
		SET last_run_id = r.id, last_ended_at = `+runEnd+`, last_failure = `+runFailure+`
		FROM cb_task_runs AS r WHERE ? AND r.id = (?) AND r.status <> 'skipped'
			AND (`+runEnd+`, r.started_at, r.id) > (e.last_ended_at, e.last_started_at, e.last_run_id)
			AND (r.status <> 'canceled' OR (r.started_at, r.id) > (e.last_started_at, e.last_run_id))`, expectation, run)
}

// noteLastStart keeps the latest start of a run that has ended, from which the next
// is due. When runs overlap, it is not the start of the run that ended last.
func noteLastStart(expectation, run database.Statement) database.Statement {
	return database.Stmt(`UPDATE run_expectation AS e SET last_started_at = max(last_started_at, r.started_at)
		FROM cb_task_runs AS r WHERE ? AND r.id = (?) AND r.status <> 'skipped'`, expectation, run)
}
