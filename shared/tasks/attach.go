package tasks

import (
	"context"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// scopeAndDir checks a request that names both a session and a directory.
func scopeAndDir(ctx context.Context, session, dir, encoded string) (scope, directory, error) {
	sc, err := scopeOfID(ctx, session)
	if err != nil {
		return scope{}, "", err
	}
	parsed, err := parseDirectory("body", dir, encoded)
	return sc, parsed, err
}

func (s *Service) attach(ctx context.Context, r AttachRequest) (Change, error) {
	sc, dir, err := scopeAndDir(ctx, r.Session, r.Dir, r.DirBase64)
	if err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	holder := holderOf(sc, database.Stmt("?", dir.hash()))
	batch := []database.Statement{dirTaken.Require("NOT EXISTS (?)", holder)}
	if r.Move {
		// Marks that start with 3 or 4 are of attached directories, which stay.
		batch = append(batch, database.Stmt(`UPDATE task_session SET dir_path = ?1, dir_hash = ?2, attached = ?3,
				marks = (SELECT json_group_array(value) FROM json_each(task_session.marks) WHERE value GLOB '[34]*')
			WHERE sid = ?4 AND dir_hash <> ?2`, dir.String(), dir.hash(), attachedWithout(dir), w.session))
	} else {
		batch = append(batch,
			sessionFull.Require("SELECT json_array_length(?) < ? FROM task_session WHERE sid = ?", attachedWithout(dir), maxAttached, w.session),
			database.Stmt(`UPDATE task_session SET attached = json_insert(attached, '$[#]', ?1)
				WHERE sid = ?2 AND dir_hash <> ?1 AND NOT instr(attached, ?1)`, dir.hash(), w.session))
	}
	change, err := s.edit(ctx, w, batch...)
	switch {
	case dirTaken.Failed(err):
		err = s.taken(ctx, dir.String(), holder)
	case api.HasCode(err, CodeSessionFull):
		err = api.Errorf(http.StatusConflict, CodeSessionFull, "a session takes at most %d further directories; `np detach -C DIR` frees one", maxAttached)
	}
	return change, err
}

func (s *Service) detach(ctx context.Context, r DetachRequest) (Change, error) {
	sc, dir, err := scopeAndDir(ctx, r.Session, r.Dir, r.DirBase64)
	if err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	change, err := s.edit(ctx, w,
		dirTaken.Require("SELECT dir_hash <> ? FROM task_session WHERE sid = ?", dir.hash(), w.session),
		database.Stmt("UPDATE task_session SET attached = ? WHERE sid = ? AND instr(attached, ?)", attachedWithout(dir), w.session, dir.hash()))
	if dirTaken.Failed(err) {
		err = api.Errorf(http.StatusConflict, CodeNotAttached,
			"%s is the own directory of session %s; `np a` ends the session, and `np attach %[2]s --move` in another directory takes it there", dir, sc.sid)
	}
	return change, err
}

// attachedWithout is SQL for a session's attached directories, less one.
func attachedWithout(dir directory) database.Statement {
	return database.Stmt("(SELECT json_group_array(value) FROM json_each(task_session.attached) WHERE value <> ?)", dir.hash())
}

// holderOf is a query for the active session, other than the scope's, that uses
// the directory whose hash an expression gives.
func holderOf(sc scope, hash database.Statement) database.Statement {
	return database.Stmt(`SELECT h.sid, 0 FROM task_session h INDEXED BY idx_task_session_active
			WHERE h.owner = ?1 AND h.dir_hash = ?2 AND h.state = 'active' AND h.sid <> ?3
		UNION ALL SELECT h.sid, 1 FROM task_session h INDEXED BY idx_task_session_attached
			WHERE h.owner = ?1 AND h.attached <> '[]' AND h.archived_at IS NULL AND instr(h.attached, ?2) AND h.sid <> ?3`, sc.owner, hash, sc.sid)
}

// taken names the session that [holderOf] finds, if it can. The refusal stands either way.
func (s *Service) taken(ctx context.Context, dir string, holder database.Statement) error {
	rows, _ := database.Query(ctx, s.db, holder)
	switch row := rows.First(); {
	case row == nil:
		return api.Errorf(http.StatusConflict, CodeDirTaken, "%s had another active session, so nothing changed; try again", dir)
	case row.Bool(1):
		return api.Errorf(http.StatusConflict, CodeDirTaken, "%s is attached to session %s, so nothing changed; run `np detach` there first", dir, row.Text(0))
	default:
		return api.Errorf(http.StatusConflict, CodeDirTaken, "%s has the active session %s, so nothing changed; run `np a --session %[2]s` first", dir, row.Text(0))
	}
}
