package history

import (
	"context"
	"fmt"
	"slices"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

// Record appends paths to a session, puts its cursor at the last, and empties its
// stack of moves. A path that repeats the entry before it adds no row.
func (s *Service) Record(ctx context.Context, r RecordRequest) (Recorded, error) {
	visits, err := r.visits()
	if err != nil {
		return Recorded{}, err
	}
	if r.Source != "" {
		return s.recordNumbered(ctx, r, visits)
	}
	now := s.now()
	result, err := s.once(ctx, api.Write{Now: now, Statements: appendVisits(ctx, r.Session, visits, now), Result: cursorID(inSession(ctx, r.Session))})
	if err != nil {
		return Recorded{}, fmt.Errorf("record: %w", err)
	}
	return Recorded{Cursor: result.Int(0)}, nil
}

// recordNumbered assumes that every visit is new, and only when that is wrong
// reads how many are not. It needs no Idempotency-Key, which would be forgotten
// sooner than a laptop may come back with its spool.
func (s *Service) recordNumbered(ctx context.Context, r RecordRequest, visits []Visit) (Recorded, error) {
	session, seen := inSession(ctx, r.Session), guard("delivered")
	delivered := database.Stmt("SELECT delivered FROM history_source WHERE ? AND source = ?", session, r.Source)
	for {
		last := visits[len(visits)-1].Number
		results, err := database.Repeat(ctx, s.db, slices.Concat(
			[]database.Statement{
				seen.Require("coalesce((?), 0) < ?", delivered, visits[0].Number),
				database.Stmt("INSERT OR REPLACE INTO history_source VALUES (?, ?, ?, ?)", api.Owner(ctx), r.Session, r.Source, last),
			},
			appendVisits(ctx, r.Session, visits, s.now()),
			[]database.Statement{cursorID(session)},
		)...)
		if err == nil {
			return Recorded{Cursor: results[len(results)-1].First().Int(0), Delivered: last}, nil
		}
		var rows database.Rows
		if seen.Failed(err) {
			rows, err = database.Query(ctx, s.db, database.Stmt("SELECT (?), (?)", cursorID(session), delivered))
		}
		if err != nil {
			return Recorded{}, fmt.Errorf("record: %w", err)
		}
		state := Recorded{Cursor: rows.First().Int(0), Delivered: rows.First().Int(1)}
		fresh := slices.IndexFunc(visits, func(v Visit) bool { return v.Number > state.Delivered })
		if fresh < 0 {
			return state, nil
		}
		visits = visits[fresh:]
	}
}

func cursorID(session database.Statement) database.Statement {
	return database.Stmt("SELECT cursor_id FROM sessions WHERE ?", session)
}

func appendVisits(ctx context.Context, key string, visits []Visit, now time.Time) []database.Statement {
	owner, session, rows := api.Owner(ctx), inSession(ctx, key), pack(visits, now)
	return []database.Statement{
		// Only the first path can repeat the newest entry: pack leaves no others.
		database.Stmt(`INSERT INTO events (owner, session_key, seq, path, ts)
			SELECT ?1, ?2, newest + 1 + key - repeated, substr(?3, value ->> 0, value ->> 1), value ->> 3
			FROM (SELECT coalesce(max(seq), 0) AS newest, path IS ?5 AS repeated FROM events WHERE ?6)
			CROSS JOIN json_each(?4) WHERE key >= repeated`,
			owner, key, rows.bytes, database.JSON{Value: rows.index}, []byte(visits[0].Dir()), session),
		rows.intoDirectories(owner, "visits + 1"),
		database.Stmt(`INSERT OR REPLACE INTO sessions (owner, session_key, cursor_id, last_seen_at)
			VALUES (?, ?, (SELECT id FROM events WHERE ? ORDER BY seq DESC LIMIT 1), ?)`, owner, key, session, now.UnixMilli()),
		database.Stmt("DELETE FROM undo_moves WHERE ?", session),
		// Rotation comes last. By then the session refers to its newest entry alone,
		// so no row that the cursor or a move names can go.
		database.Stmt("DELETE FROM events WHERE ?1 AND seq <= (SELECT max(seq) FROM events WHERE ?1) - ?2", session, maxEvents),
	}
}

// packed carries paths to SQL, where JSON could not hold their bytes.
type packed struct {
	// bytes holds each path, followed by its folded form.
	bytes []byte
	// index has, for each path: its start counted from 1, its length, the length
	// of its folded form, its time, and its number of visits.
	index [][5]int64
}

// add takes a time that is unknown, or after now, for now.
func (p *packed) add(dir string, visits int64, at *time.Time, now time.Time) {
	if at == nil || at.Unix() <= 0 || at.After(now) {
		at = &now
	}
	folded := fold(dir)
	p.index = append(p.index, [5]int64{int64(len(p.bytes) + 1), int64(len(dir)), int64(len(folded)), at.UnixMilli(), visits})
	p.bytes = append(append(p.bytes, dir...), folded...)
}

// intoDirectories adds the paths to the search. mergedVisits is the SQL for the
// visits of one that is there already.
func (p *packed) intoDirectories(owner, mergedVisits string) database.Statement {
	return database.Stmt(`INSERT INTO directories
		SELECT ?1, substr(?2, value ->> 0, value ->> 1), CAST(substr(?2, (value ->> 0) + (value ->> 1), value ->> 2) AS TEXT), value ->> 4, value ->> 3
		FROM json_each(?3) WHERE true
		ON CONFLICT DO UPDATE SET visits = `+mergedVisits+`, last_visited_at = max(last_visited_at, excluded.last_visited_at)`,
		owner, p.bytes, database.JSON{Value: p.index})
}

func pack(visits []Visit, now time.Time) packed {
	var rows packed
	for i, v := range visits {
		if i == 0 || v.Dir() != visits[i-1].Dir() {
			rows.add(v.Dir(), 1, v.At, now)
		}
	}
	return rows
}
