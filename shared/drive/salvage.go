package drive

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"tidemark/internal/pack"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// A pack that is dead, or that the database has forgotten, may have the last sound copy of a block.

// salvage looks for lost blocks in all the owner's packs, as after a restore from a backup.
func (k *checking) salvage(ctx context.Context) error {
	wanted, err := database.Query(ctx, k.db, database.Stmt(
		"SELECT 1 FROM drive_block INDEXED BY idx_drive_block_lost WHERE owner = ? AND lost = 1 AND refs > 0 AND ? LIMIT 1", k.owner, k.request.Repair))
	if err != nil || len(wanted) == 0 {
		k.nextPhase()
		return err
	}
	page, err := k.objects.List(ctx, objects.ListParams{Prefix: packPrefix, After: k.at.Key, Limit: indexesAtOnce})
	if err != nil {
		return fmt.Errorf("list packs: %w", err)
	}
	packs, err := k.withOwners(ctx, page.Objects, map[string]string{ownerTag(k.owner): k.owner})
	if err != nil {
		return err
	}
	// A hash is no proof of having had the content, so other owners' packs stay closed.
	packs = slices.DeleteFunc(packs, func(p storedPack) bool { return p.owner != k.owner })
	if err := readIndexes(ctx, k.objects, packs); err != nil {
		return err
	}
	for _, p := range packs {
		found, err := k.copyLost(ctx, p)
		k.progress.BlocksFound += found
		if err != nil || found > 0 {
			k.at.Key = p.Key
			return err
		}
	}
	if page.More {
		k.at.Key = page.Objects[len(page.Objects)-1].Key
	} else {
		k.nextPhase()
	}
	return nil
}

// withOwners returns those of some packs whose owner the database or their tag names.
func (s *Service) withOwners(ctx context.Context, listed []objects.Info, byTag map[string]string) (packs []storedPack, err error) {
	ids := make([]string, len(listed))
	for i, object := range listed {
		ids[i] = packIDOf(object.Key)
	}
	rows, err := database.Query(ctx, s.db, database.Stmt(`SELECT coalesce((SELECT owner FROM drive_pack WHERE id = value),
		(SELECT owner FROM drive_block WHERE pack_id = value LIMIT 1)) FROM json_each(?) ORDER BY key`, database.JSON{Value: ids}))
	for i, row := range rows {
		owner := row.Text(0)
		if owner == "" {
			owner = byTag[tagOf(ids[i])]
		}
		if owner != "" {
			packs = append(packs, storedPack{Info: listed[i], owner: owner})
		}
	}
	return packs, err
}

// usedAmong is the FROM and WHERE of the rows of a pack's blocks that are in use, wherever they lie. key is
// each one's place in the pack's index.
func (p storedPack) usedAmong() database.Statement {
	hashes := make([]string, len(p.blocks))
	for i, b := range p.blocks {
		hashes[i] = b.Hash
	}
	return database.Stmt("FROM json_each(?) CROSS JOIN drive_block ON drive_block.owner = ? AND hash = value WHERE refs > 0", database.JSON{Value: hashes}, p.owner)
}

// copyLost copies the lost blocks that a pack has into a new one.
func (s *Service) copyLost(ctx context.Context, p storedPack) (found int64, err error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT key ? AND lost", p.usedAmong()))
	if err != nil || len(rows) == 0 {
		return 0, err
	}
	wanted := make([]PackedBlock, len(rows))
	for i, row := range rows {
		wanted[i] = PackedBlock(p.blocks[row.Int(0)])
	}
	w := pack.NewWriter(nil)
	damaged, err := s.readBlocks(ctx, packIDOf(p.Key), wanted, w.Add)
	if errors.Is(err, objects.ErrNotFound) || len(damaged) == len(wanted) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	newID, copies, err := s.putPack(ctx, p.owner, w)
	if err != nil {
		return 0, err
	}
	return int64(len(copies)), s.commitPack(ctx, p.owner, PackCommit{ID: newID, Blocks: copies})
}

// rescuer looks at packs that are about to be deleted. Where one has a block that is in use, it reads the
// live copy, and copies the block out if that is lost.
type rescuer struct {
	*Service
	pass *cleanup.Pass
	// read has the live packs that have been read, and byTag the owners, once they have been needed.
	read  map[string]bool
	byTag map[string]string
}

func (s *Service) newRescuer(p *cleanup.Pass) *rescuer {
	return &rescuer{Service: s, pass: p, read: map[string]bool{}}
}

func (r *rescuer) rescue(ctx context.Context, packs []storedPack) error {
	if err := readIndexes(ctx, r.objects, packs); err != nil {
		return err
	}
	for _, p := range packs {
		rows, err := database.Query(ctx, r.db, database.Stmt(
			"SELECT "+packColumns+" FROM drive_pack WHERE id IN (SELECT pack_id ?) AND +state = 'live'", p.usedAmong()))
		if err != nil {
			return err
		}
		for _, row := range rows {
			if live := packOf(row); !r.read[live.id] {
				live.read, r.read[live.id] = true, true
				if _, err := r.examinePack(ctx, live); err != nil {
					return fmt.Errorf("check pack %s: %w", live.id, err)
				}
			}
		}
		if found, err := r.copyLost(ctx, p); err != nil {
			return err
		} else if found > 0 {
			r.pass.Warnf("%d lost blocks were found in a pack that was due to go, and have been kept", found)
		}
	}
	return nil
}

// rescueOrphans is rescue for packs that have no row.
func (r *rescuer) rescueOrphans(ctx context.Context, orphans []objects.Info) error {
	if r.byTag == nil {
		rows, err := database.Query(ctx, r.db, database.Stmt("SELECT json_group_array(owner) FROM (SELECT DISTINCT owner FROM drive WHERE owner > '')"))
		var owners []string
		if err == nil {
			err = rows.First().JSON(0, &owners)
		}
		if err != nil {
			return fmt.Errorf("list owners: %w", err)
		}
		r.byTag = map[string]string{}
		for _, owner := range owners {
			r.byTag[ownerTag(owner)] = owner
		}
	}
	packs, err := r.withOwners(ctx, orphans, r.byTag)
	for group := range slices.Chunk(packs, indexesAtOnce) {
		if err == nil {
			err = r.rescue(ctx, group)
		}
	}
	return err
}
