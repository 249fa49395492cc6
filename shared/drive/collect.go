package drive

import (
	"cmp"
	"context"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// garbage says what content to get rid of.
type garbage struct {
	// owner is empty for all. Small packs are merged only then.
	owner string
	// blocks and deadPacks are a FROM and a WHERE.
	blocks, deadPacks database.Statement
	// worthRewriting is a condition on a pack that has dead bytes.
	worthRewriting database.Statement
}

// ownedBy is true of an owner's rows, or with no owner of all.
func ownedBy(owner string) database.Statement {
	if owner == "" {
		return database.Stmt("owner >= ''")
	}
	return database.Stmt("owner = ?", owner)
}

// collect deletes unused content, and takes its bytes out of the packs. If there is anything to do, the
// index must pass its audit first.
func (s *Service) collect(ctx context.Context, p *cleanup.Pass, audit *audit, g garbage) error {
	limit, owned := p.BatchSize(1000), ownedBy(g.owner)
	unusedLists := database.Stmt("FROM drive_list INDEXED BY idx_drive_list_unused WHERE refs = 0 AND ?", owned)
	lists := database.Stmt("SELECT hash ? ORDER BY owner, hash LIMIT 10", unusedLists)
	sparse := database.Stmt(sparsePacks+" AND ? AND (live_bytes = 0 OR ?)", owned, g.worthRewriting)
	work, err := database.Query(ctx, s.db, database.Stmt("SELECT EXISTS (SELECT 1 ?) OR EXISTS (?) OR EXISTS (SELECT 1 ?) OR EXISTS (SELECT 1 ?) OR EXISTS (?)",
		g.blocks, lists, sparse, g.deadPacks, ownersToMerge(g)))
	if err != nil || !work[0].Bool(0) {
		return cmp.Or(err, audit.end(ctx))
	}
	if err := audit.require(ctx); err != nil {
		return err
	}
	blocks := database.Stmt("SELECT rowid AS id, pack_id, "+storedLength+" AS length ? ORDER BY stored_at, rowid LIMIT ?", g.blocks, limit)
	emptyPacks := database.Stmt(sparsePacks+" AND ? AND NOT EXISTS (SELECT 1 FROM drive_block WHERE pack_id = drive_pack.id)", owned)
	err = drainSteps(ctx, p,
		step{uncounted, unusedLists, []database.Statement{
			database.Stmt("DELETE FROM drive_list_blocks WHERE hash IN (?)", lists),
			database.Stmt("DELETE FROM drive_list WHERE hash IN (?)", lists),
		}},
		// Once a block's row is gone no commit can use it, so nothing comes back to life in a pack.
		step{blocksDeleted, g.blocks, []database.Statement{
			database.Stmt(`UPDATE drive_pack SET live_bytes = live_bytes - b.bytes
				FROM (SELECT pack_id, sum(length) AS bytes FROM (?) GROUP BY pack_id) b WHERE drive_pack.id = b.pack_id`, blocks),
			database.Stmt("DELETE FROM drive_block WHERE rowid IN (SELECT id FROM (?))", blocks),
		}},
		step{packsEmptied, emptyPacks, []database.Statement{
			database.Stmt("UPDATE drive_pack SET state = 'dead', since = ? WHERE id IN (SELECT id ? LIMIT ?)", p.Now().UnixNano(), emptyPacks, limit),
		}})
	if err != nil {
		return err
	}
	// A pack that cannot be rewritten must not keep the others' space from being freed.
	repackErr := s.repackAll(ctx, p, g, sparse)
	return cmp.Or(repackErr, s.deleteDeadPacks(ctx, p, g.deadPacks), audit.end(ctx))
}

// deleteDeadPacks queues the packs that a FROM clause names.
func (s *Service) deleteDeadPacks(ctx context.Context, p *cleanup.Pass, dead database.Statement) error {
	rescuer := s.newRescuer(p)
	for {
		rows, err := database.Query(ctx, s.db, database.Stmt("SELECT id, owner ? LIMIT ?", dead, indexesAtOnce))
		if err != nil || len(rows) == 0 {
			return err
		}
		ids, packs := make([]string, len(rows)), make([]storedPack, len(rows))
		for i, row := range rows {
			ids[i], packs[i] = row.Text(0), storedPack{Info: objects.Info{Key: packKey(row.Text(0))}, owner: row.Text(1)}
		}
		if err := rescuer.rescue(ctx, packs); err != nil {
			return err
		}
		these := database.Stmt("FROM drive_pack WHERE id IN (SELECT value FROM json_each(?))", database.JSON{Value: ids})
		_, err = p.Commit(ctx,
			p.Enqueue(database.Stmt("SELECT ? || id || ?, size ?", packPrefix, packSuffix, these)),
			database.Stmt("UPDATE drive_total SET bytes = bytes - (SELECT coalesce(sum(size), 0) ?)", these),
			database.Stmt("DELETE ?", these), p.TallyChanges(packsDeleted))
		if err != nil {
			return err
		}
	}
}
