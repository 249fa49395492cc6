package tasks

import (
	"context"
	"net/http"
	"strings"

	"github.com/oklog/ulid/v2"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// scope is a checked [Target] and its owner. It has either a dir or a sid.
type scope struct {
	owner string
	dir   directory
	sid   string
}

func newScope(ctx context.Context, location string, t Target) (scope, error) {
	sc := scope{owner: api.Owner(ctx), sid: strings.ToUpper(strings.TrimSpace(t.Session))}
	var err error
	if byDir := t.Dir != "" || t.DirBase64 != ""; byDir == (sc.sid != "") {
		err = api.Invalid(location, "give either dir or session")
	} else if byDir {
		sc.dir, err = parseDirectory(location, t.Dir, t.DirBase64)
	} else if _, bad := ulid.ParseStrict(sc.sid); bad != nil {
		err = api.Invalid(location+".session", "a session's id has 26 letters and digits; `np ls` lists them")
	}
	return sc, err
}

// pinned returns the scope of exactly one session.
func (sc scope) pinned(sid string) scope { return scope{owner: sc.owner, sid: sid} }

// session is an SQL expression for the session's id, or NULL if there is none.
// Every statement reaches its rows through it, which is what keeps owners apart.
func (sc scope) session() database.Statement {
	if sc.sid != "" {
		return database.Stmt("(SELECT sid FROM task_session WHERE sid = ? AND owner = ?)", sc.sid, sc.owner)
	}
	// CROSS JOIN fixes the order: one index probe for each parent.
	return database.Stmt(`(SELECT s.sid FROM json_each(?) parent CROSS JOIN task_session s INDEXED BY idx_task_session_active
		WHERE s.owner = ? AND s.dir_hash = parent.value AND s.state = 'active' ORDER BY parent.key LIMIT 1)`,
		database.JSON{Value: sc.dir.walk()}, sc.owner)
}

func (sc scope) missing() error {
	if sc.sid != "" {
		return api.Errorf(http.StatusNotFound, CodeNoSession, "there is no session %s; `np ls` lists them", sc.sid)
	}
	return api.Errorf(http.StatusNotFound, CodeNoSession, "no active session in %s or above it; run `np s` to start one, or `np ls` to see others", sc.dir)
}
