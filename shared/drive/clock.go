package drive

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// Time never runs backwards within a drive, or a past moment could hold two states of one item. So a clock
// that is behind the last commit gives that commit's time, unless it is the last commits that were wrong.

// clockSlack is how far the clocks of a deployment's processes may differ.
const clockSlack = 5 * time.Minute

// onTime fails if the drive's last commit seems to lie ahead.
func onTime(driveID string, now time.Time) database.Statement {
	return guard("clock_behind").Require("NOT EXISTS (SELECT 1 FROM drive WHERE id = ? AND changed_at > ?)", driveID, now.Add(clockSlack).UnixNano())
}

// rewind gives the present time to the commits that lie ahead, if they look like the work of a wrong
// clock: they are few, and further from now than from each other. A clock that is behind the start
// of the whole deployment is itself the wrong one.
func (s *Service) rewind(ctx context.Context, driveID string, now int64) error {
	const most = 25_000
	newest := database.Stmt(`
		SELECT * FROM (SELECT seq, changed_at FROM drive_item WHERE drive_id = ?1 ORDER BY seq DESC LIMIT ?2) UNION ALL
		SELECT * FROM (SELECT seq, changed_at FROM drive_version WHERE drive_id = ?1 AND NOT kept ORDER BY seq DESC LIMIT ?2)`, driveID, most)
	rows, err := database.Query(ctx, s.db, database.Stmt(`
		SELECT stamp, changed_at, ahead.first, ahead.seq, ahead.n, (SELECT value * 1000000 FROM meta WHERE key = 'created_at')
		FROM drive, (SELECT min(changed_at) AS first, min(seq) AS seq, count(*) AS n FROM (?) WHERE changed_at > ?) ahead WHERE id = ?`, newest, now, driveID))
	if err != nil {
		return fmt.Errorf("read the last commits: %w", err)
	}
	row := rows.First()
	last, first := row.Int(1), row.Int(2)
	if row.IsNull(2) {
		first = last
	}
	if row.Int(4) >= most || now < row.Int(5)-int64(clockSlack) || first-now <= last-first {
		return nil
	}
	_, err = database.Repeat(ctx, s.db,
		guard("overtaken").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND stamp = ? AND changed_at > ?)", driveID, row.Text(0), now),
		database.Stmt("UPDATE drive_item SET changed_at = ?3 WHERE drive_id = ?1 AND seq >= ?2 AND changed_at > ?3", driveID, row[3], now),
		database.Stmt(`UPDATE drive_version INDEXED BY idx_drive_version_replaced SET changed_at = min(changed_at, ?2), replaced_at = ?2
			WHERE replaced_at > ?2 AND drive_id = ?1`, driveID, now),
		database.Stmt(`UPDATE drive SET rewound_from = changed_at, rewound_to = ?2, changed_at = ?2,
			forgotten_at = min(forgotten_at, ?2), fixed_cuts_at = min(fixed_cuts_at, ?2), `+newChain+" WHERE id = ?1", driveID, now))
	if err != nil && !guard("overtaken").Failed(err) {
		return fmt.Errorf("correct the times of the last commits: %w", err)
	}
	return nil
}

// mayBeMisdated is true of a row of drive_version that is young, if it was the rewinding clock that was wrong.
// That shows when the time which was taken for the future has come.
func mayBeMisdated(cutoff, now time.Time) database.Statement {
	return database.Stmt("EXISTS (SELECT 1 FROM drive WHERE drive.id = drive_id AND replaced_at >= rewound_to AND rewound_from BETWEEN ? AND ?)",
		max(cutoff.UnixNano(), 1), now.Add(clockSlack).UnixNano())
}
