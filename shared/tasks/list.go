package tasks

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/oklog/ulid/v2"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// position is a place in the list of sessions. Active ones sort as if they were
// archived at the end of time.
type position struct {
	archivedAt int64
	sid        string
}

const stillActive = math.MaxInt64

func parseCursor(cursor string) (position, error) {
	if cursor == "" {
		// No ULID sorts after a tilde.
		return position{archivedAt: stillActive, sid: "~"}, nil
	}
	sid, millis, archived := strings.Cut(cursor, "-")
	p := position{archivedAt: stillActive, sid: sid}
	_, err := ulid.ParseStrict(sid)
	if err == nil && archived {
		p.archivedAt, err = strconv.ParseInt(millis, 10, 64)
	}
	if err != nil {
		return position{}, api.Invalid("query.cursor", "it is not from an earlier page; leave it out to start from the top")
	}
	return p, nil
}

func cursorAfter(session Session) string {
	if session.ArchivedAt == nil {
		return session.SID
	}
	return fmt.Sprintf("%s-%d", session.SID, session.ArchivedAt.UnixMilli())
}

func (s *Service) sessions(ctx context.Context, q SessionQuery) (SessionPage, error) {
	from, err := parseCursor(q.Cursor)
	if err != nil {
		return SessionPage{}, err
	}
	source := database.Stmt("task_session s INDEXED BY idx_task_session_time WHERE owner = ?", api.Owner(ctx))
	if q.Dir != "" || q.DirBase64 != "" {
		dir, err := parseDirectory("query", q.Dir, q.DirBase64)
		if err != nil {
			return SessionPage{}, err
		}
		source = database.Stmt("task_session s WHERE sid IN (SELECT sid FROM (?))", sessionsIn(api.Owner(ctx), []string{dir.hash()}, "true"))
	}
	// One row more than the page shows whether another page follows.
	list := func(condition database.Statement) database.Statement {
		return database.Stmt("SELECT "+sessionColumns+`, goal_title,
				(SELECT count(*) FROM task WHERE sid = s.sid), (SELECT count(*) FROM task WHERE sid = s.sid AND status = 'completed')
			FROM ? AND ? ORDER BY archived_at DESC, sid DESC LIMIT ?`, source, condition, q.Limit+1)
	}
	var queries []database.Statement
	if q.State != Archived && from.archivedAt == stillActive {
		queries = append(queries, list(database.Stmt("archived_at IS NULL AND sid < ?", from.sid)))
	}
	if q.State != Active {
		queries = append(queries, list(database.Stmt("(archived_at, sid) < (?, ?)", from.archivedAt, from.sid)))
	}
	results, err := s.db.Read(ctx, queries...)
	if err != nil {
		return SessionPage{}, err
	}
	page := SessionPage{Sessions: []Summary{}}
	for i, row := range slices.Concat(results...) {
		if i == q.Limit {
			page.Next = cursorAfter(page.Sessions[i-1].Session)
			break
		}
		page.Sessions = append(page.Sessions, Summary{
			Session: readSession(row), GoalTitle: row.Text(afterSession), Tasks: int(row.Int(afterSession + 1)), Completed: int(row.Int(afterSession + 2)),
		})
	}
	return page, nil
}
