package history

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Back moves the cursor and pushes the move on the stack. It adds no entry.
func (s *Service) Back(ctx context.Context, r BackRequest) (Position, error) {
	if err := checkName("body.session", r.Session); err != nil {
		return Position{}, err
	}
	steps, err := checkCount("body.steps", r.Steps, 1)
	if err != nil {
		return Position{}, err
	}
	now, session := s.now(), inSession(ctx, r.Session)
	precondition := guard("no_session").Require("?", cursorID(session))
	if r.Cursor != 0 {
		precondition = guard("changed").Require("(?) = ?", cursorID(session), r.Cursor)
	}
	position, err := s.move(ctx, r.Session, api.Write{Now: now, Statements: []database.Statement{
		precondition,
		database.Stmt(`UPDATE sessions SET last_bd_from_id = cursor_id, last_bd_armed = 1, last_seen_at = ?2,
				(cursor_id, last_bd_to_id, last_bd_delta) = (
					SELECT target.id, target.id, origin.seq - target.seq FROM events AS origin CROSS JOIN events AS target
					WHERE origin.id = cursor_id AND target.owner = origin.owner AND target.session_key = origin.session_key
						AND target.seq >= origin.seq - ?3
					ORDER BY target.seq LIMIT 1)
			WHERE ?1`, session, now.UnixMilli(), steps),
		database.Stmt(`INSERT INTO undo_moves (owner, session_key, from_id, to_id, created_at)
			SELECT owner, session_key, last_bd_from_id, cursor_id, last_seen_at FROM sessions WHERE ? AND last_bd_delta > 0`, session),
		guard("no_move").Require("changes()"),
	}})
	if guard("no_move").Failed(err) {
		err = api.Errorf(http.StatusConflict, CodeAtOldest, "there is no earlier directory in this session")
	}
	return position, err
}

// Cancel pops the latest move, and returns the cursor to where that began.
func (s *Service) Cancel(ctx context.Context, r CancelRequest) (Position, error) {
	if err := checkName("body.session", r.Session); err != nil {
		return Position{}, err
	}
	now, session := s.now(), inSession(ctx, r.Session)
	latest := latestMove(session)
	precondition := guard("no_session").Require("?", cursorID(session))
	if r.Move != 0 {
		precondition = guard("changed").Require("(?) = ?", latest, r.Move)
	}
	position, err := s.move(ctx, r.Session, api.Write{Now: now, Statements: []database.Statement{
		precondition,
		database.Stmt(`UPDATE sessions SET cursor_id = coalesce((SELECT from_id FROM undo_moves WHERE id = (?) AND NOT ?), cursor_id),
				last_bd_delta = 0, last_bd_from_id = 0, last_bd_to_id = 0, last_bd_armed = 0, last_seen_at = ?
			WHERE ?`, latest, r.Discard, now.UnixMilli(), session),
		database.Stmt("DELETE FROM undo_moves WHERE id = (?)", latest),
		guard("no_move").Require("changes()"),
	}})
	if guard("no_move").Failed(err) {
		err = api.Errorf(http.StatusConflict, CodeNothingToCancel, "there is no move to cancel; changing directory forgets them")
	}
	return position, err
}

func latestMove(session database.Statement) database.Statement {
	return database.Stmt("SELECT max(id) FROM undo_moves WHERE ?", session)
}

// move applies a write once, and returns where it left the cursor.
func (s *Service) move(ctx context.Context, session string, write api.Write) (Position, error) {
	write.Result = database.Stmt("SELECT id || ' ' || hex(path) FROM events WHERE id = (?)", cursorID(inSession(ctx, session)))
	result, err := s.once(ctx, write)
	switch {
	case guard("no_session").Failed(err):
		return Position{}, noSession(session)
	case guard("changed").Failed(err):
		return Position{}, api.Errorf(http.StatusConflict, CodeChanged, "the session has changed since it was listed; list it again")
	case err != nil:
		return Position{}, fmt.Errorf("move cursor: %w", err)
	}
	id, encoded, _ := strings.Cut(result.Text(0), " ")
	if encoded == "" {
		return Position{}, api.Errorf(http.StatusConflict, CodeChanged, "this move was made before, and its directory has since been forgotten; list the session again")
	}
	cursor, err := strconv.ParseInt(id, 10, 64)
	if err != nil {
		return Position{}, fmt.Errorf("read cursor: %w", err)
	}
	dir, err := hex.DecodeString(encoded)
	if err != nil {
		return Position{}, fmt.Errorf("read cursor: %w", err)
	}
	return Position{Location: Locate(string(dir)), Cursor: cursor}, nil
}
