package tasks

import (
	"context"
	"time"

	"tidemark/shared/database"
)

// sessionColumns are what [readSession] reads. A query's own columns follow
// them, from afterSession on.
const (
	sessionColumns = "sid, dir_path, dir_hash, state, created_at, archived_at, last_updated_at"
	afterSession   = 7
)

func readTime(row database.Row, column int) time.Time {
	return time.UnixMilli(row.Int(column)).UTC()
}

func readSession(row database.Row) Session {
	session := Session{
		SID: row.Text(0), DirPath: row.Text(1), DirHash: row.Text(2), State: State(row.Text(3)),
		CreatedAt: readTime(row, 4), LastUpdatedAt: readTime(row, 6),
	}
	if !row.IsNull(5) {
		session.ArchivedAt = new(readTime(row, 5))
	}
	return session
}

// planQueries are what [readPlan] reads. An empty status means every task.
func planQueries(session database.Statement, status Status) []database.Statement {
	from := database.Stmt("task WHERE sid = ?", session)
	if status != "" {
		from = database.Stmt("task INDEXED BY idx_task_status WHERE sid = ? AND status = ?", session, status)
	}
	return []database.Statement{
		database.Stmt("SELECT "+sessionColumns+", goal_title, goal_description, goal_updated_at FROM task_session WHERE sid = ?", session),
		database.Stmt("SELECT id, title, description, status, created_at, updated_at, created_seq FROM ? ORDER BY created_seq", from),
	}
}

func readPlan(sc scope, results []database.Rows) (Plan, error) {
	head := results[0].First()
	if head == nil {
		return Plan{}, sc.missing()
	}
	plan := Plan{Session: readSession(head), Tasks: make([]Task, len(results[1]))}
	if !head.IsNull(afterSession) {
		plan.Goal = &Goal{Title: head.Text(afterSession), Description: head.Text(afterSession + 1), UpdatedAt: readTime(head, afterSession+2)}
	}
	for i, row := range results[1] {
		plan.Tasks[i] = Task{
			ID: row.Text(0), Title: row.Text(1), Description: row.Text(2), Status: Status(row.Text(3)),
			CreatedAt: readTime(row, 4), UpdatedAt: readTime(row, 5), CreatedSeq: row.Int(6),
		}
	}
	return plan, nil
}

// Plan reads a plan of the context's owner, in one round trip.
func (s *Service) Plan(ctx context.Context, q PlanQuery) (Plan, error) {
	sc, err := newScope(ctx, "query", q.Target)
	if err != nil {
		return Plan{}, err
	}
	results, err := s.db.Read(ctx, planQueries(sc.session(), q.Status)...)
	if err != nil {
		return Plan{}, err
	}
	return readPlan(sc, results)
}

// lookUp returns one row of the given columns of the scope's session.
func (s *Service) lookUp(ctx context.Context, sc scope, columns database.Statement) (database.Row, error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT ? FROM task_session s WHERE sid = ?", columns, sc.session()))
	if err == nil && len(rows) == 0 {
		err = sc.missing()
	}
	return rows.First(), err
}
