package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// A drive's export is a chain of segments with its states in the order of their versions. It begins with all
// that the drive has, and each later segment adds what is new.

const (
	// exportJobName, like those of the check and the scrub, has a dot, which no policy's name can have.
	exportJobName = "drives.export"
	// newChain is the assignments that have a drive's export begin again.
	newChain = "chain = chain + 1, expired_since = 0, revision = revision + 1"
	// longestChain bounds what a recovery has to read.
	longestChain = 1000
	// A segment ends at this size, or in time for a request's deadline.
	segmentBytes = 16 << 20
	segmentTime  = 2 * time.Second
)

func (s *Service) exportJob() cleanup.Job {
	return cleanup.Job{Name: exportJobName, Next: catalog.Frequent.Next, Run: s.exportAll, Preview: previewNothing, PerOwner: true}
}

// exportAll exports what has changed. With nothing, that is one read of the database.
func (s *Service) exportAll(ctx context.Context, p *cleanup.Pass) error {
	keep := cleanup.Keep{}
	for _, r := range []cleanup.Retention{keepVersions, keepDeadPacks} {
		// A recovered database must not keep anything for less time than this one.
		if period := p.Standing().Period(r); period > r.Default {
			keep[r.Name] = period
		}
	}
	// A manifest has no chain, so that column tells what it says.
	digest := crc32.ChecksumIEEE([]byte(keep.String()))
	var failure error
	for after := ""; ; {
		results, err := s.db.Read(ctx,
			database.Stmt("SELECT id FROM drive INDEXED BY idx_drive_unexported WHERE revision <> exported_revision AND id > ? ORDER BY id LIMIT 100", after),
			database.Stmt("SELECT (SELECT min(id) FROM drive WHERE id > '') IS NOT NULL AND NOT EXISTS (SELECT 1 FROM drive_segment WHERE drive_id = '' AND chain = ?)", digest))
		if err == nil && results[1].First().Bool(0) {
			err = s.exportManifest(ctx, p, keep, digest)
		}
		if err != nil || len(results[0]) == 0 {
			return cmp.Or(failure, err)
		}
		for _, row := range results[0] {
			if err := p.Proceed(ctx); err != nil {
				return cmp.Or(failure, err)
			}
			// One drive's trouble must not leave the others without an export.
			after = row.Text(0)
			failure = cmp.Or(failure, s.exportDrive(ctx, p, after))
			if errors.Is(failure, objects.ErrUnavailable) {
				return failure
			}
		}
	}
}

// exportManifest stores what belongs to no drive: the periods, and the owners of packs from before ids named them.
func (s *Service) exportManifest(ctx context.Context, p *cleanup.Pass, keep cleanup.Keep, digest uint32) error {
	var body segmentBody
	for after, more := "", true; more; {
		const limit = 5000
		rows, err := database.Query(ctx, s.db, database.Stmt("SELECT id, owner FROM drive_pack WHERE id > ? ORDER BY id LIMIT ?", after, limit))
		if err != nil {
			return fmt.Errorf("list packs: %w", err)
		}
		for _, row := range rows {
			after = row.Text(0)
			if tagOf(after) == "" {
				body.add(segmentEntry{Pack: &ownedPack{ID: after, Owner: row.Text(1)}})
			}
		}
		more = len(rows) == limit
	}
	key, size, err := putSegment(ctx, s.objects, manifestFolder, segmentHeader{Complete: true, Keep: keep}, &body)
	if err != nil {
		return err
	}
	_, err = p.Commit(ctx, append(dropSegments(database.Stmt("drive_id = ''")),
		database.Stmt("INSERT INTO drive_segment VALUES (?, '', ?, 1, 0, 1, ?)", key, digest, size))...)
	return err
}

// dropSegments deletes the segments that meet a condition, whichever job is running.
func dropSegments(condition database.Statement) []database.Statement {
	return []database.Statement{
		cleanup.Enqueue(exportJobName, database.Stmt("SELECT key, size FROM drive_segment WHERE ?", condition)),
		database.Stmt("DELETE FROM drive_segment WHERE ?", condition),
	}
}

// chainEnd is where a drive's export stands.
type chainEnd struct {
	chain, n, through int64
	key               string
}

// exportDrive brings one drive's export up to date.
func (s *Service) exportDrive(ctx context.Context, p *cleanup.Pass, driveID string) error {
	for {
		rows, err := database.Query(ctx, s.db, database.Stmt(`SELECT revision = exported_revision, drive.chain, n, through, key, complete AND (horizon > through OR n >= ?)
			FROM drive LEFT JOIN drive_segment ON drive_id = id AND drive_segment.chain = drive.chain WHERE id = ? ORDER BY n DESC LIMIT 1`, longestChain, driveID))
		if err != nil || len(rows) == 0 || rows[0].Bool(0) {
			return err
		}
		row := rows[0]
		end := chainEnd{chain: row.Int(1), n: row.Int(2), through: row.Int(3), key: row.Text(4)}
		// It is too long, or a tombstone has expired unexported and would leave its item alive.
		if row.Bool(5) {
			if _, err := p.Commit(ctx, database.Stmt("UPDATE drive SET "+newChain+" WHERE id = ?", driveID)); err != nil {
				return err
			}
			continue
		}
		if err := p.Proceed(ctx); err != nil {
			return err
		}
		if complete, err := s.exportSegment(ctx, p, driveID, end); err != nil || complete {
			return err
		}
	}
}

// exportSegment adds one segment to a chain.
func (s *Service) exportSegment(ctx context.Context, p *cleanup.Pass, driveID string, end chainEnd) (complete bool, err error) {
	var body segmentBody
	if end.n == 0 {
		if err := s.exportPurged(ctx, driveID, &body); err != nil {
			return false, err
		}
	}
	header, page, start := segmentHeader{Previous: end.key}, span{through: end.through}, time.Now()
	for !page.isLast() && (header.Drive == nil || (body.lines.Len() < segmentBytes && time.Since(start) < segmentTime)) {
		if page, err = s.nextSpan(ctx, driveID, page.through); err != nil {
			return false, err
		}
		if header.Drive, header.Revision, err = s.exportSpan(ctx, page, &body); err != nil {
			return false, fmt.Errorf("export drive %s: %w", driveID, err)
		}
	}
	header.Complete = page.isLast()
	key, size, err := putSegment(ctx, s.objects, driveID, header, &body)
	if err != nil {
		return false, err
	}
	batch := []database.Statement{
		database.Stmt("INSERT INTO drive_segment VALUES (?, ?, ?, ?, ?, ?, ?)",
			key, driveID, end.chain, end.n+1, min(page.through, header.Drive.Seq), header.Complete, size),
	}
	if header.Complete {
		batch = append(append(batch, dropSegments(database.Stmt("drive_id = ? AND chain < ?", driveID, end.chain))...),
			database.Stmt("UPDATE drive SET exported_revision = ? WHERE id = ? AND chain = ?", header.Revision, driveID, end.chain))
	}
	_, err = p.Commit(ctx, batch...)
	return header.Complete, err
}

func (s *Service) exportPurged(ctx context.Context, driveID string, body *segmentBody) error {
	after := ""
	for more := true; more; {
		rows, err := database.Query(ctx, s.db, database.Stmt(
			"SELECT id, through FROM drive_purged WHERE drive_id = ? AND id > ? ORDER BY id LIMIT ?", driveID, after, MaxPageItems))
		if err != nil {
			return fmt.Errorf("list purged items: %w", err)
		}
		for _, row := range rows {
			after = row.Text(0)
			body.add(segmentEntry{Purged: &purgedItem{ID: after, Through: row.Int(1)}})
		}
		more = len(rows) == MaxPageItems
	}
	if after == "" {
		return nil
	}
	return s.exportStamps(ctx, driveID, body)
}

// exportStamps adds the stamps of the time for which versions are kept. A recovery otherwise takes them from the
// states, and a device whose last commit was purged would merge, and send the purged file again.
func (s *Service) exportStamps(ctx context.Context, driveID string, body *segmentBody) error {
	const limit = 10_000
	for after := ""; ; {
		rows, err := database.Query(ctx, s.db, database.Stmt(`SELECT json_group_array(stamp) FROM (SELECT stamp FROM drive_commit
			WHERE drive_id = ?1 AND stamp > ?2 AND superseded_at >= (SELECT forgotten_at FROM drive WHERE id = ?1) ORDER BY stamp LIMIT ?3)`, driveID, after, limit))
		var stamps []string
		if err == nil {
			err = rows.First().JSON(0, &stamps)
		}
		if err != nil {
			return fmt.Errorf("list stamps: %w", err)
		} else if len(stamps) == 0 {
			return nil
		}
		body.add(segmentEntry{Stamps: stamps})
		after = slices.Max(stamps)
	}
}

// exportSpan adds a span's states and their lists, and returns the drive as it was at that moment.
func (s *Service) exportSpan(ctx context.Context, page span, body *segmentBody) (drive *exportedDrive, revision int64, err error) {
	fields := make([]string, len(driveColumns))
	for i, column := range driveColumns {
		fields[i] = "'" + column + "', " + column
	}
	results, err := s.db.Read(ctx,
		database.Stmt("SELECT json_object("+strings.Join(fields, ", ")+"), revision FROM drive WHERE id = ?", page.driveID),
		database.Stmt("SELECT "+presentColumns+" ? UNION ALL SELECT "+pastColumns+" ?", page.rows("drive_item"), page.rows("drive_version")),
		database.Stmt("SELECT hash, "+listOf("s")+" FROM (SELECT drive_id, hash, max(blocks) AS blocks FROM (?) WHERE substr(hash, 1, 5) = 'list:' GROUP BY hash) s",
			page.states("drive_id, hash, blocks")))
	if err != nil {
		return nil, 0, err
	}
	for _, row := range results[2] {
		if row.IsNull(1) {
			return nil, 0, errors.New("the list of a file's blocks is missing, so the last export stays; `tidemark check` names the file")
		}
		body.add(segmentEntry{List: &exportedList{Hash: row.Text(0), Blocks: []byte(row.Text(1))}})
	}
	for _, row := range results[1] {
		body.add(segmentEntry{State: new(readVersion(row.Text(0)))})
	}
	err = results[0].First().JSON(0, &drive)
	return drive, results[0].First().Int(1), err
}

// checkSegments looks for the first segments that a query gives, by key and size, and with read reads them. The
// export of one that is missing or damaged is begun again. It returns how many were so, and the last key unless
// that was the end.
func (s *Service) checkSegments(ctx context.Context, query database.Statement, limit int, read bool) (last string, unsound int, err error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("? LIMIT ?", query, limit))
	if err != nil {
		return "", 0, err
	}
	bad := make([]bool, len(rows))
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i, row := range rows {
		group.Go(func() error {
			info, err := s.objects.Stat(groupCtx, row.Text(0))
			if err == nil && read {
				_, err = readSegment(groupCtx, s.objects, row.Text(0), func(segmentEntry) {})
			}
			bad[i] = errors.Is(err, objects.ErrNotFound) || errors.Is(err, errDamagedExport) || (err == nil && info.Size != row.Int(1))
			if bad[i] {
				return nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return "", 0, fmt.Errorf("check the export: %w", err)
	}
	for i, row := range rows {
		if !bad[i] {
			continue
		}
		// One that has just been replaced is no damage.
		current := database.Stmt("SELECT drive_id, chain FROM drive_segment WHERE key = ?", row.Text(0))
		results, err := database.Repeat(ctx, s.db, current,
			database.Stmt("UPDATE drive SET "+newChain+" WHERE (id, chain) IN (?)", current),
			database.Stmt("UPDATE drive_segment SET chain = -1 WHERE key = ? AND drive_id = ''", row.Text(0)))
		if err != nil {
			return "", 0, fmt.Errorf("renew the export: %w", err)
		}
		unsound += len(results[0])
	}
	if len(rows) == limit {
		last = rows[limit-1].Text(0)
	}
	return last, unsound, nil
}

func segmentsAfter(key string) database.Statement {
	return database.Stmt("SELECT key, size FROM drive_segment WHERE key > ? ORDER BY key", key)
}

// renewMissingSegments returns nil once the store has a whole export of the database.
func (s *Service) renewMissingSegments(ctx context.Context, p *cleanup.Pass) (err error) {
	const cursor = "segments"
	after, err := p.Cursor(ctx, cursor)
	for more := true; more && err == nil; more = after != "" {
		if after, _, err = s.checkSegments(ctx, segmentsAfter(after), 200, false); err == nil {
			_, err = p.Commit(ctx, p.SetCursor(cursor, after))
		}
	}
	if err != nil {
		return err
	}
	return s.exportAll(ctx, p)
}
