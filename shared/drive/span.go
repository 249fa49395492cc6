package drive

import (
	"context"
	"fmt"
	"math"

	"tidemark/shared/database"
)

// span is the states of a drive, present and past, in a range of versions. A state keeps its version when
// it is replaced, so a walk from span to span meets each one once, whatever is committed meanwhile.
type span struct {
	driveID        string
	after, through int64
}

// isLast reports whether the span runs to the drive's end.
func (p span) isLast() bool { return p.through == math.MaxInt64 }

// rows is the FROM and WHERE of the span's part of a table.
func (p span) rows(table string) database.Statement {
	return database.Stmt("FROM "+table+" INDEXED BY idx_"+table+"_seq WHERE drive_id = ? AND seq > ? AND seq <= ?", p.driveID, p.after, p.through)
}

// states selects columns that both tables have.
func (p span) states(columns string) database.Statement {
	return database.Stmt("SELECT "+columns+" ? UNION ALL SELECT "+columns+" ?", p.rows("drive_item"), p.rows("drive_version"))
}

// nextSpan returns as many states after a version as one batch can handle, together with their lists.
// One list may be over the limit by itself. It is then given some room besides, or each copy of a huge
// file would be a span of its own, and have the whole list read again.
func (s *Service) nextSpan(ctx context.Context, driveID string, after int64) (span, error) {
	const maxBytes, roomBesideList = 1200 << 10, 300 << 10
	for count := 4096; ; count /= 8 {
		rest := span{driveID: driveID, after: after, through: math.MaxInt64}
		end := database.Stmt("min(coalesce((SELECT seq ?1 ORDER BY seq LIMIT 1 OFFSET ?3), ?4), coalesce((SELECT seq ?2 ORDER BY seq LIMIT 1 OFFSET ?3), ?4))",
			rest.rows("drive_item"), rest.rows("drive_version"), count-1, rest.through)
		const sizes = "drive_id, hash, iif(blocks IS NULL, NULL, '') AS blocks, " +
			"octet_length(name) + octet_length(target) + octet_length(sealed) + octet_length(conflict) + coalesce(octet_length(blocks), 0) AS bytes"
		rows, err := database.Query(ctx, s.db, database.Stmt(`
			WITH last (seq) AS MATERIALIZED (SELECT ?3),
			sizes AS MATERIALIZED (
				SELECT `+sizes+` FROM drive_item WHERE drive_id = ?1 AND seq > ?2 AND seq <= (SELECT seq FROM last) UNION ALL
				SELECT `+sizes+` FROM drive_version WHERE drive_id = ?1 AND seq > ?2 AND seq <= (SELECT seq FROM last))
			SELECT (SELECT seq FROM last), (SELECT sum(bytes) FROM sizes), sum(octet_length(blocks)), max(octet_length(blocks))
			FROM drive_list_blocks WHERE hash IN (SELECT `+listKey+" FROM sizes WHERE "+usesList+")",
			driveID, after, end))
		if err != nil {
			return span{}, fmt.Errorf("page through drive: %w", err)
		}
		if row := rows[0]; count == 1 || row.Int(1)+row.Int(2) <= max(maxBytes, row.Int(3)+roomBesideList) {
			return span{driveID: driveID, after: after, through: row.Int(0)}, nil
		}
	}
}

// place is where a walk through several drives stands. Its zero value is the start.
type place struct {
	DriveID string `json:"drive,omitempty"`
	// After is the last version done in that drive, or -1 once all are.
	After int64 `json:"after,omitempty"`
}

// end is where a walk stands once it has done the span.
func (p span) end() place {
	if p.isLast() {
		return place{DriveID: p.driveID, After: -1}
	}
	return place{DriveID: p.driveID, After: p.through}
}

// spanAfter goes on with a walk through one owner's drives, or with no owner through all. It reports
// false at the end.
func (s *Service) spanAfter(ctx context.Context, owner string, at place) (next span, ok bool, err error) {
	query := database.Stmt("SELECT min(id) FROM drive WHERE id >= ?1 AND (id > ?1 OR ?2)", at.DriveID, at.After >= 0)
	if owner != "" {
		query = database.Stmt("SELECT min(+id) FROM drive WHERE owner = ?3 AND +id >= ?1 AND (+id > ?1 OR ?2)", at.DriveID, at.After >= 0, owner)
	}
	rows, err := database.Query(ctx, s.db, query)
	if err != nil || rows[0].IsNull(0) {
		return span{}, false, err
	}
	if id := rows[0].Text(0); id != at.DriveID {
		at = place{DriveID: id}
	}
	next, err = s.nextSpan(ctx, at.DriveID, at.After)
	return next, err == nil, err
}
