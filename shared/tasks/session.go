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
		VALUES (?1, ?2, ?3, ?4, 'active', ?5, ?5) ON CONFLICT (owner, dir_hash) WHERE state = 'active' DO NOTHING`,
		sid.String(), sc.owner, sc.dir.String(), sc.dir.hash(), w.now.UnixMilli()))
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
	rows, err := database.Query(ctx, s.db, database.Stmt(`SELECT s.sid FROM json_each(?1) parent CROSS JOIN task_session s INDEXED BY idx_task_session_dir
		WHERE s.owner = ?2 AND s.dir_hash = parent.value
			AND (s.state = 'active' OR s.archived_at >= coalesce((SELECT last_updated_at FROM task_session WHERE sid = ?3), 0))
		ORDER BY parent.key, s.archived_at DESC NULLS FIRST, s.sid DESC LIMIT 1`, database.JSON{Value: sc.dir.walk()}, sc.owner, sc.session()))
	if err == nil && len(rows) == 0 {
		err = sc.missing()
	}
	return sc.pinned(rows.First().Text(0)), err
}
