package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

var (
	keepVersions  = cleanup.Retention{Name: "versions", Default: 30 * cleanup.Day}
	keepDeadPacks = cleanup.Retention{Name: "dead-packs", Default: 7 * cleanup.Day}
)

const (
	// stampLife is how long a device may stay away and still have its deletes believed.
	stampLife = 3 * 365 * 24 * time.Hour
	// uploadLife is how long an upload that goes on may take.
	uploadLife = 30 * 24 * time.Hour
)

// The jobs' counters.
const (
	versionsDeleted   = "versions_deleted"
	tombstonesDeleted = "tombstones_deleted"
	stampsDeleted     = "stamps_deleted"
	drivesRemoved     = "drives_removed"
	blocksDeleted     = "blocks_deleted"
	packsEmptied      = "packs_emptied"
	packsRepacked     = "packs_repacked"
	packsMerged       = "packs_merged"
	packsDeleted      = "packs_deleted"
	packsAbandoned    = "packs_abandoned"
	orphansDeleted    = "orphaned_packs_deleted"
	segmentsOrphaned  = "orphaned_exports_deleted"
)

// Jobs returns all of the drives' jobs: [Service.Job], and those that export, check and purge.
func (s *Service) Jobs() []cleanup.Job {
	return []cleanup.Job{s.Job(), s.exportJob(), s.checkJob(), s.scrubJob()}
}

// Job returns the cleanup of drives: old versions, then whatever only they kept alive.
func (s *Service) Job() cleanup.Job {
	return cleanup.Job{
		Name: "drives", Next: catalog.Daily.Next,
		Retention: []cleanup.Retention{keepVersions, keepDeadPacks},
		Gauges:    []cleanup.Gauge{{Name: cleanup.StoredBytes, Query: database.Stmt("SELECT bytes FROM drive_total")}},
		Run:       s.clean, Preview: s.preview, PerOwner: true, Oldest: oldestRows(),
		Backlog: func(ctx context.Context, p *cleanup.Pass) (int64, error) {
			e := expiredIn(p)
			rows, err := database.Query(ctx, s.db, database.Stmt("SELECT (SELECT count(*) ?) + (SELECT count(*) ?) + (SELECT count(*) ?)",
				e.versions, e.tombstones, e.blocks))
			return rows.First().Int(0), err
		},
	}
}

// oldestRows has a query for each part of [expired] that does not take years.
func oldestRows() []cleanup.Oldest {
	oldest := func(r cleanup.Retention, column, from string) cleanup.Oldest {
		return cleanup.Oldest{Retention: r, Query: database.Stmt("SELECT min(" + column + ") / 1000000 FROM " + from)}
	}
	return []cleanup.Oldest{
		oldest(keepVersions, "replaced_at", "drive_version"),
		oldest(keepVersions, "changed_at", "drive_item WHERE deleted = 1"),
		oldest(keepVersions, "deleted_at", "drive WHERE deleted_at > 0 AND removal < 2"),
		oldest(keepDeadPacks, "since", "drive_pack WHERE state = 'dead'"),
		oldest(keepDeadPacks, "expired_since", "drive WHERE expired_since > 0"),
		oldest(cleanup.OrphanAge, "since", "drive_pack WHERE state = 'pending'"),
		oldest(cleanup.OrphanAge, "stored_at", "drive_block WHERE refs = 0"),
	}
}

// expired holds the FROM and WHERE of each kind of row that is due to go. Every one reads an index
// that holds only candidates, so a run with nothing to do costs the same on any drive.
type expired struct {
	versions, tombstones, stamps, drives, abandoned database.Statement
	garbage
}

func expiredIn(p *cleanup.Pass) expired {
	versions, orphans := p.Cutoff(keepVersions), max(p.Cutoff(cleanup.OrphanAge).UnixNano(), 1)
	return expired{
		versions:   database.Stmt("FROM drive_version WHERE replaced_at < ? AND NOT ?", versions.UnixNano(), mayBeMisdated(versions, p.Now())),
		tombstones: database.Stmt("FROM drive_item WHERE deleted = 1 AND changed_at < ?", versions.UnixNano()),
		stamps:     database.Stmt("FROM drive_commit WHERE superseded_at < ?", p.Now().Add(-stampLife).UnixNano()),
		drives:     database.Stmt("FROM drive WHERE deleted_at > 0 AND removal < 2 AND (deleted_at < ? OR removal = 1)", versions.UnixNano()),
		abandoned:  database.Stmt("FROM drive_pack WHERE state = 'pending' AND since < ?", orphans),
		garbage: garbage{
			// A block that has never been used belongs to an upload. That is taken for abandoned when its
			// owner has sent no such block for as long as an orphan gets.
			blocks: database.Stmt(`FROM drive_block INDEXED BY idx_drive_block_unused WHERE refs = 0 AND stored_at < ?1 AND (stored_at < ?2
				OR owner NOT IN (SELECT owner FROM drive_block INDEXED BY idx_drive_block_unused WHERE refs = 0 AND stored_at >= ?1))`,
				orphans, max(p.Now().Add(-uploadLife).UnixNano(), 1)),
			deadPacks: database.Stmt("FROM drive_pack WHERE state = 'dead' AND since <= ?", p.Cutoff(keepDeadPacks).UnixNano()),
			// Where the old pack would stay for good, a rewrite must at least halve it.
			worthRewriting: database.Stmt("(? OR live_bytes * 2 < block_bytes)", p.Period(keepDeadPacks) != cleanup.Forever),
		},
	}
}

func (s *Service) clean(ctx context.Context, p *cleanup.Pass) error {
	if err := s.exportAll(ctx, p); err != nil {
		return err
	}
	e := expiredIn(p)
	audit, interrupted, err := s.resumeAudit(ctx, p, "")
	if err != nil {
		return err
	}
	// An audit speaks for the index as it was, so what it was begun for is finished before more expires.
	var earlierErr error
	if interrupted {
		if err := audit.require(ctx); err != nil {
			return err
		}
		earlierErr = s.collect(ctx, p, audit, e.garbage)
		if err := audit.end(ctx); err != nil {
			return cmp.Or(earlierErr, err)
		}
	}
	if err := s.expire(ctx, p, e); isUndercount(err) {
		return fmt.Errorf("%w; run `tidemark check` as each owner, and `tidemark check --repair` where it finds wrong counts", errIndexWrong)
	} else if err != nil {
		return err
	}
	// The export must not name what the store is about to lose.
	if err := s.exportAll(ctx, p); err != nil {
		return err
	}
	collectErr := s.collect(ctx, p, audit, e.garbage)
	if errors.Is(collectErr, errIndexWrong) {
		return collectErr
	}
	return cmp.Or(earlierErr, collectErr, s.sweep(ctx, p, audit))
}

// expire deletes the rows whose time is up. It touches no content.
func (s *Service) expire(ctx context.Context, p *cleanup.Pass, e expired) error {
	limit, now := p.BatchSize(1000), p.Now().UnixNano()
	noteExpiry := func(rows database.Statement) database.Statement {
		return database.Stmt(`UPDATE drive SET forgotten_at = max(forgotten_at, v.at), expired_since = iif(expired_since, expired_since, ?), revision = revision + 1
			FROM (SELECT drive_id, max(replaced_at) AS at ? GROUP BY drive_id) v WHERE drive.id = v.drive_id`, now, rows)
	}
	// A device that had a folder kept has had all of its content kept too, unless that was fresh.
	markFolders := func(rows database.Statement) database.Statement {
		return database.Stmt(`UPDATE drive_version SET incomplete = 1 WHERE rowid IN (
			SELECT folder.rowid FROM (SELECT drive_id, parent_id, max(replaced_at) AS at ? AND deletion = 'with_folder' GROUP BY 1, 2) gone
			CROSS JOIN drive_version folder INDEXED BY idx_drive_version_id ON folder.drive_id = gone.drive_id AND folder.id = gone.parent_id
			WHERE folder.deleted AND folder.replaced_at >= ? AND (NOT folder.kept OR folder.replaced_at - gone.at < ?))`,
			rows, p.Cutoff(keepVersions).UnixNano(), int64(freshFor))
	}
	tombstones := database.Stmt("SELECT rowid AS id, drive_id, seq ? ORDER BY changed_at, rowid LIMIT ?", e.tombstones, limit)
	// The names in the export get the same life as the bytes in a pack.
	staleExports := database.Stmt("FROM drive WHERE expired_since > 0 AND expired_since <= ?", p.Cutoff(keepDeadPacks).UnixNano())
	err := drainSteps(ctx, p,
		step{versionsDeleted, e.versions,
			deleteStates("drive_version", database.Stmt("SELECT rowid ? ORDER BY replaced_at, rowid LIMIT ?", e.versions, limit), noteExpiry, markFolders)},
		step{tombstonesDeleted, e.tombstones, []database.Statement{
			database.Stmt(`UPDATE drive SET horizon = max(horizon, t.seq), revision = revision + 1
				FROM (SELECT drive_id, max(seq) AS seq FROM (?) GROUP BY drive_id) t WHERE drive.id = t.drive_id`, tombstones),
			database.Stmt("DELETE FROM drive_item WHERE rowid IN (SELECT id FROM (?))", tombstones),
		}},
		change(stampsDeleted, "DELETE FROM drive_commit", "drive_id, stamp", e.stamps, limit),
		// Whatever was uploaded for these is an orphan from now on.
		change(packsAbandoned, "DELETE FROM drive_pack", "id", e.abandoned, limit),
		change(uncounted, "UPDATE drive SET "+newChain, "id", staleExports, limit))
	if err != nil {
		return err
	}
	return s.removeDrives(ctx, p, e.drives, limit)
}

// removeDrives takes the content of the deleted drives that a FROM clause names.
func (s *Service) removeDrives(ctx context.Context, p *cleanup.Pass, drives database.Statement, limit int) error {
	for {
		found, err := database.Query(ctx, s.db, database.Stmt("SELECT id ? LIMIT 1", drives))
		if err != nil || len(found) == 0 {
			return err
		}
		id := found[0].Text(0)
		// From here on it cannot be brought back.
		claimed, err := p.Commit(ctx, database.Stmt("UPDATE drive SET removal = 1 WHERE id IN (SELECT id ? AND id = ?) RETURNING id", drives, id))
		if err != nil {
			return err
		} else if len(claimed[0]) == 0 {
			continue
		}
		var steps []step
		for _, table := range []string{"drive_item", "drive_version"} {
			states := database.Stmt("FROM "+table+" WHERE drive_id = ? AND seq > 0", id)
			steps = append(steps, step{uncounted, states, deleteStates(table, database.Stmt("SELECT rowid ? ORDER BY seq LIMIT ?", states, limit))})
		}
		for _, t := range [][2]string{{"drive_commit", "drive_id, stamp"}, {"drive_purged", "drive_id, id"}, {"drive_device", "drive_id, id"}, {"drive_measure", "drive_id"}} {
			steps = append(steps, change(uncounted, "DELETE FROM "+t[0], t[1], database.Stmt("FROM "+t[0]+" WHERE drive_id = ?", id), limit))
		}
		steps = append(steps, change(drivesRemoved, "UPDATE drive SET removal = 2, former_name = '', keyring = '', files = 0, file_bytes = 0, "+newChain,
			"id", database.Stmt("FROM drive WHERE id = ? AND removal = 1", id), 1))
		if err := drainSteps(ctx, p, steps...); err != nil {
			return err
		}
	}
}

// sweep deletes the old objects that no row names.
func (s *Service) sweep(ctx context.Context, p *cleanup.Pass, audit *audit) error {
	id := database.Stmt("substr(listed.object_key, ?1 + 1, length(listed.object_key) - ?1 - ?2)", len(packPrefix), len(packSuffix))
	hasRow := database.Stmt("1")
	if p.Request().DryRun {
		// A real run has removed the abandoned rows by now.
		hasRow = database.Stmt("id NOT IN (SELECT id ?)", expiredIn(p).abandoned)
	}
	rescuer := s.newRescuer(p)
	err := p.SweepOrphans(ctx, cleanup.Orphans{
		Prefix: packPrefix, Counter: orphansDeleted,
		Confirm: func(ctx context.Context, orphans []objects.Info) error {
			if err := audit.require(ctx); err != nil {
				return err
			}
			return rescuer.rescueOrphans(ctx, orphans)
		},
		Named: database.Stmt("EXISTS (SELECT 1 FROM drive_pack WHERE id = ?1 AND ?2) OR EXISTS (SELECT 1 FROM drive_block WHERE pack_id = ?1)", id, hasRow),
	})
	if err != nil {
		return err
	}
	// A database that was restored from a backup may name segments which a later export has replaced.
	renewed := false
	err = p.SweepOrphans(ctx, cleanup.Orphans{
		Prefix: exportPrefix, Counter: segmentsOrphaned,
		Named: database.Stmt("EXISTS (SELECT 1 FROM drive_segment WHERE key = listed.object_key) OR ?", cleanup.Queued(exportJobName, "listed.object_key")),
		Confirm: func(ctx context.Context, _ []objects.Info) error {
			if renewed {
				return nil
			}
			renewed = true
			if err := audit.require(ctx); err != nil {
				return err
			}
			return s.renewMissingSegments(ctx, p)
		},
	})
	return cmp.Or(err, audit.end(ctx))
}

func (s *Service) preview(ctx context.Context, p *cleanup.Pass) error {
	if err := s.refuseInDoubt(ctx, "", "uses", "counts"); err != nil {
		return err
	}
	e := expiredIn(p)
	// A deleted drive's versions are all older than its delete.
	freed := lostUses(database.Stmt("SELECT "+useColumns+" ? UNION ALL SELECT "+useColumns+" FROM drive_item WHERE drive_id IN (SELECT id ?) AND seq > 0", e.versions, e.drives))
	return errors.Join(
		p.CountQuery(ctx, database.Stmt("SELECT (SELECT count(*) ?), (SELECT count(*) ?), (SELECT count(*) ?), (SELECT count(*) ?), (SELECT count(*) ?)",
			e.versions, e.tombstones, e.stamps, e.drives, e.abandoned), versionsDeleted, tombstonesDeleted, stampsDeleted, drivesRemoved, packsAbandoned),
		p.CountQuery(ctx, database.Stmt("SELECT count(*), count(*), sum(size) ?", e.deadPacks), packsDeleted, cleanup.ObjectsDeleted, cleanup.BytesReclaimed),
		p.CountQuery(ctx, database.Stmt(`
			WITH doomed AS MATERIALIZED (
				SELECT pack_id, `+storedLength+` AS length ?1 UNION ALL
				SELECT pack_id, `+storedLength+` FROM (SELECT owner, hash, count(*) AS n FROM (?2) GROUP BY owner, hash) u
					CROSS JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash WHERE b.refs = u.n),
			shrunk AS MATERIALIZED (
				SELECT p.id, p.size, p.block_bytes, p.missing, p.live_bytes - sum(d.length) AS live_bytes
				FROM (SELECT pack_id, length FROM doomed UNION ALL SELECT id, 0 `+sparsePacks+`) d
				CROSS JOIN drive_pack p ON p.id = d.pack_id GROUP BY p.id),
			gone AS (
				SELECT size, live_bytes = 0 AS emptied, live_bytes > 0 AS repacked FROM shrunk WHERE live_bytes = 0 OR (?4 AND NOT missing)
				UNION ALL
				SELECT size, 0, 0 FROM (SELECT size, count(*) OVER (PARTITION BY owner) AS n `+smallPacks+` AND id NOT IN (SELECT id FROM shrunk)) WHERE n >= ?5)
			SELECT (SELECT count(*) FROM doomed), sum(emptied), sum(repacked), sum(NOT emptied AND NOT repacked), sum(?3), sum(?3), sum(?3 * size) FROM gone`,
			e.blocks, freed, p.Period(keepDeadPacks) == 0, e.worthRewriting, fewestToMerge),
			blocksDeleted, packsEmptied, packsRepacked, packsMerged, packsDeleted, cleanup.ObjectsDeleted, cleanup.BytesReclaimed),
		s.sweep(ctx, p, &audit{passed: true}))
}
