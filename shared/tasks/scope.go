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

// scopeOfID is [newScope] for a body that must name its session by id.
func scopeOfID(ctx context.Context, session string) (scope, error) {
	if strings.TrimSpace(session) == "" {
		return scope{}, api.Invalid("body.session", "give a session's id; `np ls` lists them")
	}
	return newScope(ctx, "body", Target{Session: session})
}

// pinned returns the scope of exactly one session.
func (sc scope) pinned(sid string) scope { return scope{owner: sc.owner, sid: sid} }

// session is an SQL expression for the session's id, or NULL if there is none.
// Every statement reaches its rows through it, which is what keeps owners apart.
func (sc scope) session() database.Statement {
	if sc.sid != "" {
		return database.Stmt("(SELECT sid FROM task_session WHERE sid = ? AND owner = ?)", sc.sid, sc.owner)
	}
	return database.Stmt("(SELECT sid FROM (?) ORDER BY place, is_attached LIMIT 1)", activeIn(sc.owner, sc.dir.walk()...))
}

// sessionsIn is a query for the sessions that belong or are attached to some
// directories, and meet a condition. Its place is an index into hashes.
func sessionsIn(owner string, hashes []string, condition string) database.Statement {
	// CROSS JOIN fixes the order: one index probe for each directory.
	return database.Stmt(`SELECT d.key AS place, 0 AS is_attached, s.sid, s.archived_at
			FROM json_each(?1) d CROSS JOIN task_session s INDEXED BY idx_task_session_dir
			WHERE s.owner = ?2 AND s.dir_hash = d.value AND ?3
		UNION ALL SELECT d.key, 1, s.sid, s.archived_at
			FROM task_session s INDEXED BY idx_task_session_attached CROSS JOIN json_each(?1) d
			WHERE s.owner = ?2 AND s.attached <> '[]' AND d.value <> '' AND instr(s.attached, d.value) AND ?3`,
		database.JSON{Value: hashes}, owner, database.Stmt(condition))
}

// activeIn is [sessionsIn] for active sessions, of which a directory has at most one.
func activeIn(owner string, hashes ...string) database.Statement {
	return sessionsIn(owner, hashes, "s.archived_at IS NULL")
}

func (sc scope) missing() error {
	if sc.sid != "" {
		return api.Errorf(http.StatusNotFound, CodeNoSession, "there is no session %s; `np ls` lists them", sc.sid)
	}
	return api.Errorf(http.StatusNotFound, CodeNoSession, "no active session in %s or above it; run `np s` to start one, or `np ls` to see others", sc.dir)
}
