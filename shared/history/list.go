package history

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// List returns the cursor, the entries behind it and the latest move.
func (s *Service) List(ctx context.Context, r ListRequest) (Listing, error) {
	if err := checkName("query.session", r.Session); err != nil {
		return Listing{}, err
	}
	limit, err := checkCount("query.limit", r.Limit, defaultLimit)
	if err != nil {
		return Listing{}, err
	}
	session := inSession(ctx, r.Session)
	results, err := s.db.Read(ctx,
		database.Stmt("SELECT id, seq, path, ts FROM events WHERE ? AND seq <= (SELECT seq FROM events WHERE id = (?)) ORDER BY seq DESC LIMIT ?",
			session, cursorID(session), limit+1),
		database.Stmt("SELECT m.id, seq, path FROM undo_moves AS m CROSS JOIN events AS e ON e.id = from_id WHERE m.id = (?)", latestMove(session)))
	if err != nil {
		return Listing{}, fmt.Errorf("list history: %w", err)
	}
	if len(results[0]) == 0 {
		return Listing{}, noSession(r.Session)
	}
	current, behind := results[0][0], results[0][1:]
	listing := Listing{
		Position:  Position{Location: Locate(current.Text(2)), Cursor: current.Int(0)},
		VisitedAt: time.UnixMilli(current.Int(3)).UTC(), Entries: make([]Entry, len(behind)),
	}
	for i, row := range behind {
		listing.Entries[i] = Entry{Steps: i + 1, Location: Locate(row.Text(2)), VisitedAt: time.UnixMilli(row.Int(3)).UTC()}
	}
	if move := results[1].First(); move != nil {
		listing.Undo = &Move{ID: move.Int(0), Location: Locate(move.Text(2)), Steps: int(move.Int(1) - current.Int(1))}
	}
	return listing, nil
}
