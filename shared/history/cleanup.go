package history

import (
	"context"
	"errors"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	cleanupInterval = 10 * 24 * time.Hour

	sessionsDeleted    = "sessions_deleted"
	eventsDeleted      = "events_deleted"
	movesDeleted       = "undo_moves_deleted"
	directoriesDeleted = "directories_deleted"
)

var (
	keepSessions = cleanup.Retention{Name: "sessions", Default: 180 * cleanup.Day}
	keepMoves    = cleanup.Retention{Name: "undo", Default: 90 * cleanup.Day}
)

// Job returns the cleanup of idle sessions and old moves. A directory leaves the
// search once it has gone unvisited for as long as a session is kept.
func (s *Service) Job() cleanup.Job {
	return cleanup.Job{
		Name: "history", Next: cleanup.Every(cleanupInterval), Retention: []cleanup.Retention{keepSessions, keepMoves},
		Run: sweep, Preview: preview, Backlog: backlog,
		PerOwner: true, Oldest: []cleanup.Oldest{
			{Retention: keepSessions, Query: database.Stmt("SELECT min(last_seen_at) FROM sessions")},
			{Retention: keepSessions, Query: database.Stmt("SELECT min(last_visited_at) FROM directories")},
			{Retention: keepMoves, Query: database.Stmt("SELECT min(created_at) FROM undo_moves")},
		},
	}
}

// expired holds the conditions that pick what a pass deletes.
type expired struct {
	sessions, moves, directories database.Statement
}

func expiredIn(p *cleanup.Pass) expired {
	idle := p.Cutoff(keepSessions).UnixMilli()
	return expired{
		sessions:    database.Stmt("last_seen_at < ? AND session_key <> ?", idle, p.Request().SpareSession),
		moves:       database.Stmt("created_at < ?", p.Cutoff(keepMoves).UnixMilli()),
		directories: database.Stmt("last_visited_at < ?", idle),
	}
}

func sweep(ctx context.Context, p *cleanup.Pass) error {
	old, limit := expiredIn(p), p.BatchSize(1000)
	if err := sweepSessions(ctx, p, old.sessions, limit); err != nil {
		return err
	}
	err := p.DeleteAll(ctx, movesDeleted, limit,
		database.Stmt("DELETE FROM undo_moves WHERE id IN (SELECT id FROM undo_moves WHERE ? LIMIT ?)", old.moves, limit))
	if err != nil {
		return err
	}
	err = p.DeleteAll(ctx, directoriesDeleted, limit,
		database.Stmt("DELETE FROM directories WHERE (owner, path) IN (SELECT owner, path FROM directories WHERE ? LIMIT ?)", old.directories, limit))
	if err != nil {
		return err
	}
	_, err = p.Commit(ctx, database.Stmt("INSERT OR REPLACE INTO meta VALUES ('last_cleanup_at', ?)", p.Now().UnixMilli()))
	return err
}

// sweepSessions deletes each session whole, so that one which comes back to life
// has all of its history or none. A batch is closed once it has limit events.
func sweepSessions(ctx context.Context, p *cleanup.Pass, isOld database.Statement, limit int) error {
	const same = "FROM events AS e WHERE e.owner = s.owner AND e.session_key = s.session_key"
	for {
		results, err := p.Read(ctx, database.Stmt("SELECT owner, session_key, (SELECT max(seq) "+same+") - (SELECT min(seq) "+same+") + 1"+
			" FROM sessions AS s WHERE ? LIMIT ?", isOld, limit))
		if err != nil || len(results[0]) == 0 {
			return err
		}
		var keys [][2]string
		events := 0
		for i, row := range results[0] {
			keys, events = append(keys, [2]string{row.Text(0), row.Text(1)}), events+int(row.Int(2))
			if events >= limit || i == len(results[0])-1 {
				if err := deleteSessions(ctx, p, isOld, keys); err != nil {
					return err
				}
				keys, events = nil, 0
			}
		}
	}
}

func deleteSessions(ctx context.Context, p *cleanup.Pass, isOld database.Statement, keys [][2]string) error {
	stillOld := database.Stmt(`(owner, session_key) IN (SELECT owner, session_key FROM json_each(?)
		CROSS JOIN sessions ON owner = value ->> 0 AND session_key = value ->> 1 WHERE ?)`, database.JSON{Value: keys}, isOld)
	_, err := p.Commit(ctx,
		database.Stmt("DELETE FROM events WHERE ?", stillOld), p.TallyChanges(eventsDeleted),
		database.Stmt("DELETE FROM undo_moves WHERE ?", stillOld), p.TallyChanges(movesDeleted),
		database.Stmt("DELETE FROM history_source WHERE ?", stillOld),
		database.Stmt("DELETE FROM sessions WHERE ?", stillOld), p.TallyChanges(sessionsDeleted))
	return err
}

func preview(ctx context.Context, p *cleanup.Pass) error {
	old := expiredIn(p)
	ofOldSession := database.Stmt("(owner, session_key) IN (SELECT owner, session_key FROM sessions WHERE ?)", old.sessions)
	return errors.Join(
		p.CountQuery(ctx, database.Stmt("SELECT count(*) FROM sessions WHERE ?", old.sessions), sessionsDeleted),
		p.CountQuery(ctx, database.Stmt("SELECT count(*) FROM events WHERE ?", ofOldSession), eventsDeleted),
		p.CountQuery(ctx, database.Stmt("SELECT count(*) FROM undo_moves WHERE ?", old.moves), movesDeleted),
		p.CountQuery(ctx, database.Stmt("SELECT count(*) FROM undo_moves WHERE ? AND NOT (?)", ofOldSession, old.moves), movesDeleted),
		p.CountQuery(ctx, database.Stmt("SELECT count(*) FROM directories WHERE ?", old.directories), directoriesDeleted))
}

func backlog(ctx context.Context, p *cleanup.Pass) (int64, error) {
	old := expiredIn(p)
	results, err := p.Read(ctx, database.Stmt(
		"SELECT (SELECT count(*) FROM sessions WHERE ?) + (SELECT count(*) FROM undo_moves WHERE ?) + (SELECT count(*) FROM directories WHERE ?)",
		old.sessions, old.moves, old.directories))
	if err != nil {
		return 0, err
	}
	return results[0].First().Int(0), nil
}
