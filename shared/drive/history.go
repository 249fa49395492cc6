package drive

import (
	"context"
	"fmt"
	"math"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// versions lists every state of every item that has, or once had, the path's name in a folder that
// has or had its place. So it follows a file through renames, and sees past a delete.
func (s *Service) versions(ctx context.Context, c caller, req VersionsRequest) (Versions, error) {
	limit := MaxPathBytes
	if c.knows(FeatureEncryption) {
		limit = maxSealedPathBytes
	}
	names, err := splitPath(norm.NFC.String(req.Path), limit)
	if err != nil {
		return Versions{}, invalid("path", err)
	}
	return s.listVersions(ctx, c, req.DriveID, req.Before, database.Stmt(`
		WITH RECURSIVE found (depth, item) AS (
			SELECT 0, 'root'
			UNION SELECT depth + 1, id FROM found CROSS JOIN drive_item
				ON drive_id = ?1 AND parent_id = item AND name_key = ?2->>depth AND deleted = 0
			UNION SELECT depth + 1, id FROM found CROSS JOIN drive_version
				ON drive_id = ?1 AND parent_id = item AND name_key = ?2->>depth)
		SELECT `+itemColumns+` AS item_row, -1 AS replaced_at, seq FROM found CROSS JOIN drive_item INDEXED BY idx_drive_item_id
			ON drive_id = ?1 AND id = item WHERE depth = ?3 AND deleted = 0
		UNION ALL
		SELECT `+itemColumns+`, replaced_at, seq FROM found CROSS JOIN drive_version INDEXED BY idx_drive_version_id
			ON drive_id = ?1 AND id = item WHERE depth = ?3`,
		req.DriveID, database.JSON{Value: names}, len(names)))
}

// children lists what was in some folders at a time, or what has been deleted from them since.
func (s *Service) children(ctx context.Context, c caller, req ChildrenRequest) (Versions, error) {
	if len(req.Parents) > MaxPageParents {
		return Versions{}, tooMany("parents", MaxPageParents)
	}
	at := req.At.UnixNano()
	if req.At.Before(time.Unix(0, 0)) {
		at = 0
	} else if req.At.Year() > 2200 {
		at = math.MaxInt64
	}
	return s.listVersions(ctx, c, req.DriveID, req.Before, database.Stmt(`
		WITH parents (parent) AS (SELECT DISTINCT value FROM json_each(?2))
		SELECT `+itemColumns+` AS item_row, -1 AS replaced_at, seq FROM parents CROSS JOIN drive_item INDEXED BY idx_drive_item_name
			ON drive_id = ?1 AND parent_id = parent AND deleted = 0 WHERE NOT ?4 AND changed_at <= ?3
		UNION ALL
		SELECT `+itemColumns+`, replaced_at, seq FROM parents CROSS JOIN drive_version INDEXED BY idx_drive_version_name
			ON drive_id = ?1 AND parent_id = parent WHERE replaced_at > ?3 AND iif(?4, deleted, changed_at <= ?3)`,
		req.DriveID, database.JSON{Value: req.Parents}, at, req.Deleted))
}

func (s *Service) listVersions(ctx context.Context, c caller, driveID string, before int64, query database.Statement) (Versions, error) {
	const limit = 1000
	if before <= 0 {
		before = math.MaxInt64
	}
	_, results, err := s.read(ctx, c, driveID, "", withinPage("item_row, replaced_at", "seq DESC",
		database.Stmt("SELECT * FROM (?) WHERE seq < ? ORDER BY seq DESC LIMIT ?", query, before, limit+1)))
	if err != nil {
		return Versions{}, err
	}
	rows, more := fit(results[0], limit)
	page := Versions{Versions: make([]Version, len(rows)), More: more}
	for i, row := range rows {
		page.Versions[i] = Version{Item: readItem(row.Text(0)), ReplacedAt: record.Time(row.Int(1))}
	}
	return page, nil
}

// blockList returns the blocks of a version, past or present, that has several.
func (s *Service) blockList(ctx context.Context, c caller, req BlocksRequest) (BlockList, error) {
	_, results, err := s.read(ctx, c, req.DriveID, "", database.Stmt(`
		SELECT hash, blocks FROM drive_item WHERE drive_id = ?1 AND seq = ?2 AND blocks IS NOT NULL UNION ALL
		SELECT hash, blocks FROM drive_version WHERE drive_id = ?1 AND seq = ?2 AND blocks IS NOT NULL`, req.DriveID, req.Version))
	if err != nil {
		return BlockList{}, err
	} else if len(results[0]) == 0 {
		return BlockList{}, api.NotFound("the drive has no such version of a file of several blocks")
	}
	return readList(results[0][0])
}

// Usage lists every owner's drives with their sizes, from after a drive's id. It reads all the rows
// of the drives that it lists, so it is for a person who asks and not for a schedule.
func (s *Service) Usage(ctx context.Context, after string) (UsageList, error) {
	const limit = 50
	drives, err := database.Query(ctx, s.db, database.Stmt("SELECT id, name, owner, changed_at FROM drive WHERE id > ? ORDER BY id LIMIT ?", after, limit+1))
	if err != nil {
		return UsageList{}, fmt.Errorf("list drives: %w", err)
	}
	list := UsageList{Drives: []Usage{}}
	for i, row := range drives {
		if i == limit {
			list.Next = drives[i-1].Text(0)
			break
		}
		u := Usage{Drive: Drive{ID: row.Text(0), Name: row.Text(1)}, Owner: row.Text(2), ChangedAt: record.Time(row.Int(3))}
		// One read for each drive keeps every transaction short.
		if err := s.measure(ctx, &u); err != nil {
			return UsageList{}, err
		}
		list.Drives = append(list.Drives, u)
	}
	return list, nil
}

func (s *Service) measure(ctx context.Context, u *Usage) error {
	files := database.Stmt(`
		SELECT 1 AS live, '' AS owner, id, type, hash, size, blocks FROM drive_item WHERE drive_id = ?1 AND type = 'file' UNION ALL
		SELECT 0, '', id, type, hash, size, blocks FROM drive_version WHERE drive_id = ?1 AND type = 'file'`, u.ID)
	// A move or a chmod makes a version but no new content, and would flatter the savings.
	results, err := s.db.Read(ctx,
		database.Stmt(`SELECT sum(live), sum(live * size), sum(1 - live), sum(size)
			FROM (SELECT max(live) AS live, size FROM (?) GROUP BY id, hash)`, files),
		database.Stmt("SELECT sum(length) FROM (SELECT DISTINCT hash, length FROM (?))", blockUses(files)))
	if err != nil {
		return fmt.Errorf("measure drive: %w", err)
	}
	sums := results[0].First()
	u.Files, u.Bytes, u.Versions, u.StoredBytes = sums.Int(0), sums.Int(1), sums.Int(2), results[1].First().Int(0)
	u.SavedBytes = sums.Int(3) - u.StoredBytes
	return nil
}
