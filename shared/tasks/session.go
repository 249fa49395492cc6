package tasks

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/oklog/ulid/v2"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// start looks at the directory alone, so a folder inside another session's
// directory can have a session of its own.
func (s *Service) start(ctx context.Context, t Target) (Change, error) {
	if t.Session != "" {
		return Change{}, api.Invalid("body.session", "a new session gets its id from the server; give only dir")
	}
	sc, err := newScope(ctx, "body", t)
	if err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	sid, err := ulid.New(ulid.Timestamp(w.now), rand.Reader)
	if err != nil {
		return Change{}, fmt.Errorf("make a session id: %w", err)
	}
	return s.commit(ctx, w, database.Stmt(`INSERT INTO task_session (sid, owner, dir_path, dir_hash, state, created_at, last_updated_at)
		SELECT ?1, ?2, ?3, ?4, 'active', ?5, ?5 WHERE NOT EXISTS (?6)`,
		sid.String(), sc.owner, sc.dir.String(), sc.dir.hash(), w.now.UnixMilli(), activeIn(sc.owner, sc.dir.hash())))
}

func (s *Service) archive(ctx context.Context, t Target) (Change, error) {
	sc, err := newScope(ctx, "body", t)
	if err == nil && sc.sid == "" {
		sc, err = s.chooseToArchive(ctx, sc)
	}
	if err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	return s.commit(ctx, w, database.Stmt(`UPDATE task_session SET state = 'archived', archived_at = ?1, last_updated_at = max(last_updated_at, ?1)
		WHERE sid = ?2 AND state = 'active'`, w.now.UnixMilli(), w.session))
}

// chooseToArchive finds the session that archiving from a directory means. That
// is the active one, unless a nearer session was archived after the active one
// last changed: then the call is a repeat, and must not move on to the parent's.
func (s *Service) chooseToArchive(ctx context.Context, sc scope) (scope, error) {
	return s.choose(ctx, sc, database.Stmt(`SELECT sid FROM (?)
		WHERE archived_at IS NULL OR archived_at >= coalesce((SELECT last_updated_at FROM task_session WHERE sid = ?), 0)
		ORDER BY place, archived_at DESC NULLS FIRST, sid DESC LIMIT 1`, sessionsIn(sc.owner, sc.dir.walk(), "true"), sc.session()))
}

// choose pins the scope to the session that a query finds.
func (s *Service) choose(ctx context.Context, sc scope, query database.Statement) (scope, error) {
	rows, err := database.Query(ctx, s.db, query)
	if err == nil && len(rows) == 0 {
		err = sc.missing()
	}
	return sc.pinned(rows.First().Text(0)), err
}

// unarchive makes a session active again. From a directory, that is the last one
// archived in the nearest directory that has had a session.
func (s *Service) unarchive(ctx context.Context, t Target) (Change, error) {
	sc, err := newScope(ctx, "body", t)
	if err == nil && sc.sid == "" {
		sc, err = s.choose(ctx, sc, database.Stmt("SELECT sid FROM (?) ORDER BY place, archived_at DESC NULLS LAST, sid DESC LIMIT 1",
			sessionsIn(sc.owner, sc.dir.walk(), "true")))
	}
	if err != nil {
		return Change{}, err
	}
	row, err := s.lookUp(ctx, sc, database.Stmt("dir_path"))
	if err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	holder := holderOf(sc, database.Stmt("(SELECT dir_hash FROM task_session WHERE sid = ?)", w.session))
	// An attached directory that has gone on to another session stays with that one.
	change, err := s.commit(ctx, w, dirTaken.Require("NOT EXISTS (?)", holder),
		database.Stmt(`UPDATE task_session SET state = 'active', archived_at = NULL, last_updated_at = max(last_updated_at, ?),
				attached = (SELECT json_group_array(d.value) FROM json_each(task_session.attached) d WHERE NOT EXISTS (?))
			WHERE sid = ? AND state = 'archived'`, w.now.UnixMilli(), holderOf(sc, database.Stmt("d.value")), w.session))
	if dirTaken.Failed(err) {
		err = s.taken(ctx, row.Text(0), holder)
	}
	return change, err
}
