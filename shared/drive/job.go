package drive

import (
	"context"
	"errors"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

var (
	keepVersions  = cleanup.Retention{Name: "versions", Default: 30 * cleanup.Day}
	keepDeadPacks = cleanup.Retention{Name: "dead-packs", Default: 7 * cleanup.Day}
)

// stampLife is how long a device may stay away and still have its deletes believed.
const stampLife = 3 * 365 * 24 * time.Hour

// The job's counters.
const (
	versionsDeleted   = "versions_deleted"
	tombstonesDeleted = "tombstones_deleted"
	stampsDeleted     = "stamps_deleted"
	blocksDeleted     = "blocks_deleted"
	packsEmptied      = "packs_emptied"
	packsRepacked     = "packs_repacked"
	packsDeleted      = "packs_deleted"
	packsAbandoned    = "packs_abandoned"
	orphansDeleted    = "orphaned_packs_deleted"
)

// Job returns the cleanup of drives: old versions, then whatever only they kept alive.
func (s *Service) Job() cleanup.Job {
	return cleanup.Job{
		Name: "drives", Next: catalog.Daily.Next,
		Retention: []cleanup.Retention{keepVersions, keepDeadPacks},
		Gauges:    []cleanup.Gauge{{Name: cleanup.StoredBytes, Query: database.Stmt("SELECT bytes FROM drive_total")}},
		Run:       s.clean, Preview: preview,
		Backlog: func(ctx context.Context, p *cleanup.Pass) (int64, error) {
			e := expiredIn(p)
			rows, err := database.Query(ctx, s.db, database.Stmt("SELECT (SELECT count(*) ?) + (SELECT count(*) ?) + (SELECT count(*) ?)",
				e.versions, e.tombstones, e.blocks))
			return rows.First().Int(0), err
		},
	}
}

// expired holds the FROM and WHERE of each kind of row that is due to go. Every one reads an index
// that holds only candidates, so a run with nothing to do costs the same on any drive.
type expired struct {
	versions, tombstones, stamps, blocks, deadPacks, abandoned database.Statement
}

func expiredIn(p *cleanup.Pass) expired {
	versions, orphans := p.Cutoff(keepVersions).UnixNano(), p.Cutoff(cleanup.OrphanAge).UnixNano()
	return expired{
		versions:   database.Stmt("FROM drive_version WHERE replaced_at < ?", versions),
		tombstones: database.Stmt("FROM drive_item WHERE deleted = 1 AND changed_at < ?", versions),
		stamps:     database.Stmt("FROM drive_commit WHERE superseded_at < ?", p.Now().Add(-stampLife).UnixNano()),
		// A block that has never been used belongs to an upload, which gets as long as an orphan.
		blocks:    database.Stmt("FROM drive_block WHERE refs = 0 AND stored_at < ?", max(orphans, 1)),
		deadPacks: database.Stmt("FROM drive_pack WHERE state = 'dead' AND since <= ?", p.Cutoff(keepDeadPacks).UnixNano()),
		abandoned: database.Stmt("FROM drive_pack WHERE state = 'pending' AND since < ?", orphans),
	}
}

const sparsePacks = "FROM drive_pack INDEXED BY idx_drive_pack_sparse WHERE state = 'live' AND block_bytes - 2 * live_bytes > 0"

func (s *Service) clean(ctx context.Context, p *cleanup.Pass) error {
	e, limit := expiredIn(p), p.BatchSize(1000)
	// The blocks of large files would make a batch too long, so it also ends after the lists of about 10,000.
	versions := database.Stmt(`SELECT id FROM (
		SELECT id, sum(list) OVER (ORDER BY replaced_at, id) - list AS ahead FROM (
			SELECT rowid AS id, coalesce(octet_length(blocks), 0) AS list, replaced_at ? ORDER BY replaced_at, rowid LIMIT ?))
		WHERE ahead < 1 << 20`, e.versions, limit)
	tombstones := database.Stmt("SELECT rowid AS id, drive_id, seq ? ORDER BY changed_at, rowid LIMIT ?", e.tombstones, limit)
	blocks := database.Stmt("SELECT rowid AS id, pack_id, "+storedLength+" AS length ? ORDER BY stored_at, rowid LIMIT ?", e.blocks, limit)
	deadPacks := database.Stmt("SELECT id, size ? ORDER BY since, id LIMIT ?", e.deadPacks, limit)

	for _, step := range []struct {
		counter string
		batch   []database.Statement
	}{
		{versionsDeleted, []database.Statement{
			countUses(blockUses(versionsWithOwner(database.Stmt("rowid IN (?)", versions))), -1),
			database.Stmt("DELETE FROM drive_version WHERE rowid IN (?)", versions),
		}},
		{tombstonesDeleted, []database.Statement{
			database.Stmt(`UPDATE drive SET horizon = max(horizon, t.seq)
				FROM (SELECT drive_id, max(seq) AS seq FROM (?) GROUP BY drive_id) t WHERE drive.id = t.drive_id`, tombstones),
			database.Stmt("DELETE FROM drive_item WHERE rowid IN (SELECT id FROM (?))", tombstones),
		}},
		{stampsDeleted, []database.Statement{
			database.Stmt("DELETE FROM drive_commit WHERE (drive_id, stamp) IN (SELECT drive_id, stamp ? LIMIT ?)", e.stamps, limit),
		}},
		// Once a block's row is gone no commit can use it, so nothing comes back to life in a pack.
		{blocksDeleted, []database.Statement{
			database.Stmt(`UPDATE drive_pack SET live_bytes = live_bytes - b.bytes
				FROM (SELECT pack_id, sum(length) AS bytes FROM (?) GROUP BY pack_id) b WHERE drive_pack.id = b.pack_id`, blocks),
			database.Stmt("DELETE FROM drive_block WHERE rowid IN (SELECT id FROM (?))", blocks),
		}},
		{packsEmptied, []database.Statement{
			database.Stmt("UPDATE drive_pack SET state = 'dead', since = ? WHERE id IN (SELECT id "+sparsePacks+
				" AND NOT EXISTS (SELECT 1 FROM drive_block WHERE pack_id = drive_pack.id) LIMIT ?)", p.Now().UnixNano(), limit),
		}},
		// Whatever was uploaded for these is an orphan from now on.
		{packsAbandoned, []database.Statement{
			database.Stmt("DELETE FROM drive_pack WHERE id IN (SELECT id ? LIMIT ?)", e.abandoned, limit),
		}},
	} {
		if err := drain(ctx, p, step.counter, step.batch...); err != nil {
			return err
		}
	}
	// A pack that cannot be rewritten must not keep the others' space from being freed.
	repackErr := s.repackAll(ctx, p)
	err := drain(ctx, p, packsDeleted,
		p.Enqueue(database.Stmt("SELECT ? || id || ?, size FROM (?)", packPrefix, packSuffix, deadPacks)),
		database.Stmt("UPDATE drive_total SET bytes = bytes - (SELECT coalesce(sum(size), 0) FROM (?))", deadPacks),
		database.Stmt("DELETE FROM drive_pack WHERE id IN (SELECT id FROM (?))", deadPacks))
	if err == nil {
		err = sweepOrphans(ctx, p)
	}
	if repackErr != nil {
		return repackErr
	}
	return err
}

// drain repeats a batch until its last statement, whose changes are tallied, changes nothing.
func drain(ctx context.Context, p *cleanup.Pass, counter string, batch ...database.Statement) error {
	batch = append(batch, cleanup.Changes(), p.TallyChanges(counter))
	for {
		results, err := p.Commit(ctx, batch...)
		if err != nil || results[len(batch)-2].First().Int(0) == 0 {
			return err
		}
	}
}

func versionsWithOwner(condition database.Statement) database.Statement {
	return database.Stmt("SELECT (SELECT owner FROM drive WHERE drive.id = drive_id) AS owner, type, hash, size, blocks FROM drive_version WHERE ?", condition)
}

func sweepOrphans(ctx context.Context, p *cleanup.Pass) error {
	named := database.Stmt("EXISTS (SELECT 1 FROM drive_pack WHERE id = substr(listed.object_key, ?, 24) AND ?)", len(packPrefix)+1, database.Stmt("1"))
	if p.Request().DryRun {
		// A real run has removed the abandoned rows by now.
		named.Args[1] = database.Stmt("id NOT IN (SELECT id ?)", expiredIn(p).abandoned)
	}
	return p.SweepOrphans(ctx, cleanup.Orphans{Prefix: packPrefix, Named: named, Counter: orphansDeleted})
}

func preview(ctx context.Context, p *cleanup.Pass) error {
	e := expiredIn(p)
	freed := blockUses(versionsWithOwner(database.Stmt("rowid IN (SELECT rowid ?)", e.versions)))
	return errors.Join(
		p.CountQuery(ctx, database.Stmt("SELECT (SELECT count(*) ?), (SELECT count(*) ?), (SELECT count(*) ?), (SELECT count(*) ?)",
			e.versions, e.tombstones, e.stamps, e.abandoned), versionsDeleted, tombstonesDeleted, stampsDeleted, packsAbandoned),
		p.CountQuery(ctx, database.Stmt("SELECT count(*), count(*), sum(size) ?", e.deadPacks), packsDeleted, cleanup.ObjectsDeleted, cleanup.BytesReclaimed),
		p.CountQuery(ctx, database.Stmt(`
			WITH doomed AS MATERIALIZED (
				SELECT pack_id, `+storedLength+` AS length ?1 UNION ALL
				SELECT pack_id, `+storedLength+` FROM (SELECT owner, hash, count(*) AS n FROM (?2) GROUP BY owner, hash) u
					CROSS JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash WHERE b.refs = u.n),
			shrunk AS (
				SELECT p.size, p.block_bytes, p.missing, p.live_bytes - sum(d.length) AS live
				FROM (SELECT pack_id, length FROM doomed UNION ALL SELECT id, 0 `+sparsePacks+`) d
				CROSS JOIN drive_pack p ON p.id = d.pack_id GROUP BY p.id)
			SELECT (SELECT count(*) FROM doomed), sum(live = 0), sum(live > 0), sum(?3), sum(?3), sum(?3 * size)
			FROM shrunk WHERE live = 0 OR (live * 2 < block_bytes AND NOT missing)`, e.blocks, freed, p.Period(keepDeadPacks) == 0),
			blocksDeleted, packsEmptied, packsRepacked, packsDeleted, cleanup.ObjectsDeleted, cleanup.BytesReclaimed),
		sweepOrphans(ctx, p))
}
