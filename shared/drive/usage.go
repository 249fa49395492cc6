package drive

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"

	"tidemark/internal/record"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// countFiles brings the counters of some drives up to date, as far as one request should. Commits keep them
// so, which leaves only the drives of an older release. drives is a FROM clause.
func (s *Service) countFiles(ctx context.Context, drives database.Statement) error {
	const step, steps = 100_000, 20
	for range steps {
		behind, err := database.Query(ctx, s.db, database.Stmt("SELECT id FROM (SELECT id, counted_to, seq ?) WHERE counted_to < seq LIMIT 1", drives))
		if err != nil || len(behind) == 0 {
			return err
		}
		end := database.Stmt(`coalesce((SELECT seq FROM drive_item WHERE drive_id = drive.id AND seq > drive.counted_to ORDER BY seq LIMIT 1 OFFSET ?), drive.seq)`, step)
		_, err = database.Repeat(ctx, s.db, database.Stmt(`UPDATE drive SET counted_to = ?2, (files, file_bytes) = (
			SELECT drive.files + count(*), drive.file_bytes + coalesce(sum(size), 0) FROM drive_item
			WHERE drive_id = drive.id AND seq > drive.counted_to AND seq <= ?2 AND type = 'file') WHERE id = ?1`, behind[0].Text(0), end))
		if err != nil {
			return fmt.Errorf("count files: %w", err)
		}
	}
	return nil
}

const usagePage = 50

// usageHere lists the drives of one database with their sizes, from after a drive's id. What takes a walk through a
// large drive is left to the next daily check.
func (s *Service) usageHere(ctx context.Context, after string) (UsageList, error) {
	const limit, spanFiles = usagePage, 4096
	page := database.Stmt("FROM drive WHERE id > ? AND removal = 0 ORDER BY id LIMIT ?", after, limit+1)
	if err := s.countFiles(ctx, page); err != nil {
		return UsageList{}, err
	}
	drives, err := database.Query(ctx, s.db, database.Stmt(`
		SELECT id, name, owner, changed_at, deleted_at, files, file_bytes, m.revision = d.revision, versions, stored_bytes, saved_bytes
		FROM (SELECT id, `+shownName+` AS name, owner, changed_at, deleted_at, files, file_bytes, revision ?) d
		LEFT JOIN drive_measure m ON drive_id = id ORDER BY id`, page))
	if err != nil {
		return UsageList{}, fmt.Errorf("list drives: %w", err)
	}
	list, wanted := UsageList{Drives: []Usage{}}, []string{}
	// Each drive gets one span, and they share some more.
	spare := 16
	for i, row := range drives {
		if i == limit {
			list.Next = drives[i-1].Text(0)
			break
		}
		u := Usage{
			Drive: Drive{ID: row.Text(0), Name: row.Text(1)}, Owner: row.Text(2), ChangedAt: record.Time(row.Int(3)), Deleted: row.Int(4) != 0,
			Files: row.Int(5), Bytes: row.Int(6), Outdated: !row.Bool(7), Versions: row.Int(8), StoredBytes: row.Int(9), SavedBytes: row.Int(10),
		}
		if u.Outdated && u.Files <= int64(spare+1)*spanFiles {
			spans := 0
			measured, err := s.measure(ctx, &u, func() bool { spans++; return spans <= spare+1 })
			if err != nil {
				return UsageList{}, err
			}
			u.Outdated, spare = !measured, max(0, spare+1-spans)
		}
		if u.Outdated {
			wanted = append(wanted, u.ID)
		}
		list.Drives = append(list.Drives, u)
	}
	if len(wanted) > 0 {
		_, err = database.Repeat(ctx, s.db, database.Stmt(`INSERT INTO drive_measure (drive_id, wanted) SELECT value, 1 FROM json_each(?) WHERE true
			ON CONFLICT DO UPDATE SET wanted = 1 WHERE wanted = 0`, database.JSON{Value: wanted}))
	}
	return list, err
}

// measure sets the versions, and the stored and saved bytes. It asks before each span whether it may
// go on, and sets nothing if not.
func (s *Service) measure(ctx context.Context, u *Usage, mayGoOn func() bool) (measured bool, err error) {
	// With 64 bits for each, a million files take some tens of megabytes.
	seed := maphash.MakeSeed()
	isLive, blocks := map[uint64]bool{}, map[uint64]bool{}
	var whole, stored int64
	for page := (span{}); !page.isLast(); {
		if !mayGoOn() {
			return false, nil
		}
		if page, err = s.nextSpan(ctx, u.ID, page.through); err != nil {
			return false, err
		}
		// A move or a chmod makes a version but no new content, and would flatter the savings.
		const content = "SELECT group_concat(id || hash || '/' || size, '/') ? AND type = 'file'"
		states := page.states(useColumns)
		results, err := s.db.Read(ctx, database.Stmt(content, page.rows("drive_version")), database.Stmt(content, page.rows("drive_item")),
			database.Stmt("SELECT group_concat(substr(hash, 1, 24) || '/' || length, '/') FROM (?)", blockUses(states, listUses(states))))
		if err != nil {
			return false, fmt.Errorf("measure drive: %w", err)
		}
		for i, live := range []bool{false, true} {
			for r := record.NewReader(results[i].First().Text(0)); r.Rest() != ""; {
				key, size := maphash.String(seed, r.Text()), r.Int()
				if _, seen := isLive[key]; !seen {
					whole += size
				}
				isLive[key] = isLive[key] || live
			}
		}
		for r := record.NewReader(results[2].First().Text(0)); r.Rest() != ""; {
			if key, length := maphash.String(seed, r.Text()), r.Int(); !blocks[key] {
				blocks[key], stored = true, stored+length
			}
		}
	}
	u.Versions, u.StoredBytes, u.SavedBytes = 0, stored, whole-stored
	for _, live := range isLive {
		if !live {
			u.Versions++
		}
	}
	return true, nil
}

// measureWanted measures the drives that a request has found too large.
func (s *Service) measureWanted(ctx context.Context, p *cleanup.Pass) error {
	for {
		rows, err := database.Query(ctx, s.db, database.Stmt(
			"SELECT id, drive.revision FROM drive_measure CROSS JOIN drive ON id = drive_id WHERE wanted = 1 AND drive_id > '' LIMIT 1"))
		if err != nil || len(rows) == 0 {
			return err
		}
		u := Usage{Drive: Drive{ID: rows[0].Text(0)}}
		// A drive that outlasts the deadline is not tried again until somebody asks.
		if _, err := p.Commit(ctx, database.Stmt("UPDATE drive_measure SET wanted = 0 WHERE drive_id = ?", u.ID)); err != nil {
			return err
		}
		var stopped error
		measured, err := s.measure(ctx, &u, func() bool { stopped = p.Proceed(ctx); return stopped == nil })
		if !measured {
			return cmp.Or(err, stopped)
		}
		_, err = database.Repeat(ctx, s.db, database.Stmt(
			"UPDATE drive_measure SET revision = ?, versions = ?, stored_bytes = ?, saved_bytes = ? WHERE drive_id = ?",
			rows[0].Int(1), u.Versions, u.StoredBytes, u.SavedBytes, u.ID))
		if err != nil {
			return err
		}
	}
}
