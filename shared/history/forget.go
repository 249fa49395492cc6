package history

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Forget deletes a directory and all below it from the search, from every session
// of the owner, and from the answers that are kept for repeated requests.
func (s *Service) Forget(ctx context.Context, dir Location) (Count, error) {
	if err := dir.check(); err != nil {
		return Count{}, api.Invalid("body.path", "%v", err)
	}
	owner, root := api.Owner(ctx), strings.TrimSuffix(path.Clean(dir.Dir()), "/")
	// "0" is the byte after the slash.
	forgotten := database.Stmt("owner = ? AND (path = ? OR path >= ? AND path < ?)", owner, []byte(root), []byte(root+"/"), []byte(root+"0"))
	result, err := s.once(ctx, api.Write{Now: s.now(), Result: database.Stmt("SELECT changes()"), Statements: slices.Concat(
		// A directory can outlive its row in the search, and must be counted all the same.
		[]database.Statement{database.Stmt("INSERT OR IGNORE INTO directories SELECT owner, path, '', 0, 0 FROM events WHERE ?", forgotten)},
		removeEvents(owner, forgotten),
		[]database.Statement{
			// The key stays, so that a repeat of the move is not applied again. See [Service.move] for the form.
			database.Stmt(`UPDATE idempotency SET result = substr(result, 1, instr(result, ' '))
				WHERE owner = ? AND result GLOB '[1-9]*' AND instr(ltrim(result, '0123456789') || '2F', ' ' || hex(?)) = 1`, owner, []byte(root+"/")),
			database.Stmt("DELETE FROM directories WHERE ?", forgotten),
		},
	)})
	if err != nil {
		return Count{}, fmt.Errorf("forget: %w", err)
	}
	return Count{Directories: result.Int(0)}, nil
}

// removeEvents deletes the chosen events, and those that would then repeat the one
// before. Each session is left numbered without gaps, with its cursor at the nearest
// entry, an earlier one if there is any.
//
// A session that is left empty keeps its row, and with that the numbers that its
// sources have delivered: an old spool cannot bring the directory back.
func removeEvents(owner string, chosen database.Statement) []database.Statement {
	affected := database.Stmt("owner = ? AND session_key IN (SELECT session_key FROM events WHERE ?)", owner, chosen)
	// Until the last step, an event that stays has its new number, negated.
	const staying = "FROM events AS e WHERE e.owner = sessions.owner AND e.session_key = sessions.session_key AND seq < 0"
	return []database.Statement{
		database.Stmt(`UPDATE events SET seq = -kept.number FROM (
				SELECT id, row_number() OVER (PARTITION BY session_key ORDER BY seq) AS number FROM (
					SELECT id, session_key, seq, path IS lag(path) OVER (PARTITION BY session_key ORDER BY seq) AS repeated
					FROM events WHERE ? AND NOT (?))
				WHERE NOT repeated) AS kept
			WHERE events.id = kept.id`, affected, chosen),
		database.Stmt(`UPDATE sessions SET last_bd_delta = 0, last_bd_from_id = 0, last_bd_to_id = 0, last_bd_armed = 0,
				cursor_id = coalesce((SELECT max(id) `+staying+` AND id <= cursor_id), (SELECT min(id) `+staying+`), 0)
			WHERE ?`, affected),
		database.Stmt("DELETE FROM events WHERE ? AND seq > 0", affected),
		database.Stmt("DELETE FROM undo_moves WHERE owner = ? AND (SELECT count(*) FROM events WHERE events.id IN (from_id, to_id)) < 2", owner),
		database.Stmt("UPDATE events SET seq = -seq WHERE owner = ? AND seq < 0", owner),
	}
}
