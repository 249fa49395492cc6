package tasks

import (
	"context"
	"net/http"
	"slices"
	"time"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

var (
	sessionInactive = database.Guard{Table: "task_guard", Name: "session_inactive"}
	sessionFull     = database.Guard{Table: "task_guard", Name: "session_full"}
	goalPresent     = database.Guard{Table: "task_guard", Name: "goal_present"}
	goalAbsent      = database.Guard{Table: "task_guard", Name: "goal_absent"}
	taskAbsent      = database.Guard{Table: "task_guard", Name: "task_absent"}
	taskIDTaken     = database.Guard{Table: "task_guard", Name: "task_id_taken"}
	statusDiffers   = database.Guard{Table: "task_guard", Name: "status_differs"}
	dirTaken        = database.Guard{Table: "task_guard", Name: "dir_taken"}
)

// write is one batch on one session. Its preconditions and its sequence numbers
// are decided in SQL, so writers that race never have to try again.
type write struct {
	scope scope
	// session is the scope's expression, built once.
	session database.Statement
	now     time.Time
	// keys are the content keys of the tasks whose ids the answer lists.
	keys []string
}

func (s *Service) newWrite(sc scope) write {
	return write{scope: sc, session: sc.session(), now: s.now()}
}

// receipt is what a repeat of the request needs in order to give the same answer.
type receipt struct {
	SID     string `json:"sid"`
	Changed int    `json:"changed"`
}

// commit applies the statements once, and reads the plan in the same round trip.
// The rows that the last statement touches are the count in [Change.Changed].
func (s *Service) commit(ctx context.Context, w write, statements ...database.Statement) (Change, error) {
	outcome, err := api.Once(ctx, s.db, api.Write{
		Now: w.now, Statements: slices.Concat(statements, w.report(w.session)),
		Result: database.Stmt("SELECT json_object('sid', ?, 'changed', changes())", w.session),
	})
	if err != nil {
		return Change{}, err
	}
	var results []database.Rows
	if outcome.Rows != nil {
		results = outcome.Rows[len(statements):]
	}
	return s.answer(ctx, w, outcome.Result, results)
}

// edit is [Service.commit] for a session that must be active.
func (s *Service) edit(ctx context.Context, w write, statements ...database.Statement) (Change, error) {
	active := sessionInactive.Require("SELECT state = 'active' FROM task_session WHERE sid = ?", w.session)
	change, err := s.commit(ctx, w, slices.Insert(statements, 0, active)...)
	switch {
	case sessionFull.Failed(err):
		err = api.Errorf(http.StatusConflict, CodeSessionFull, "a session holds at most %d tasks and %s of their text; run `np a`, then `np s` for a new one",
			maxTasks, human.Bytes(maxSessionText))
	case sessionInactive.Failed(err) && w.scope.sid == "":
		err = w.scope.missing()
	case sessionInactive.Failed(err):
		if _, err = s.lookUp(ctx, w.scope, database.Stmt("1")); err == nil {
			err = api.Errorf(http.StatusConflict, CodeSessionArchived, "session %s is archived and cannot change; run `np unarchive %[1]s`, or `np s` to start a new one", w.scope.sid)
		}
	}
	return change, err
}

func (w write) report(session database.Statement) []database.Statement {
	queries := planQueries(session, "")
	if w.keys != nil {
		queries = append(queries, database.Stmt(`SELECT t.id FROM json_each(?) k CROSS JOIN task t
			WHERE t.sid = ? AND t.content_key = k.value ORDER BY k.key`, database.JSON{Value: w.keys}, session))
	}
	return queries
}

// answer builds the reply from the rows of [write.report]. A repeated request has
// none, and reads them from the session that it changed the first time.
func (s *Service) answer(ctx context.Context, w write, stored database.Row, results []database.Rows) (Change, error) {
	var r receipt
	err := stored.JSON(0, &r)
	if err == nil && results == nil {
		results, err = s.db.Read(ctx, w.report(w.scope.pinned(r.SID).session())...)
	}
	if err != nil {
		return Change{}, err
	}
	change := Change{Changed: r.Changed}
	if w.keys != nil {
		for _, row := range results[2] {
			change.TaskIDs = append(change.TaskIDs, row.Text(0))
		}
	}
	change.Plan, err = readPlan(w.scope, results)
	return change, err
}
