package drive

import (
	"context"
	"errors"
	"fmt"

	"tidemark/internal/pack"
	"tidemark/internal/record"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// repackAll rewrites the packs that are over half dead. It goes on past one that fails.
func (s *Service) repackAll(ctx context.Context, p *cleanup.Pass) error {
	const tolerated = 5
	var errs []error
	for after := ""; len(errs) < tolerated; {
		rows, err := database.Query(ctx, s.db, database.Stmt("SELECT id, owner "+sparsePacks+" AND missing = 0 AND id > ? ORDER BY id LIMIT 1", after))
		if err != nil || len(rows) == 0 {
			return errors.Join(append(errs, err)...)
		}
		if err := p.Proceed(ctx); err != nil {
			return err
		}
		after = rows[0].Text(0)
		if err := s.repack(ctx, p, after, rows[0].Text(1)); err != nil {
			errs = append(errs, fmt.Errorf("repack %s: %w", after, err))
		}
	}
	return errors.Join(errs...)
}

// repack copies a pack's remaining blocks into a new one. The old pack stays in the store as a dead
// one, so downloads that are under way still find it.
func (s *Service) repack(ctx context.Context, p *cleanup.Pass, oldID, owner string) error {
	rows, err := database.Query(ctx, s.db, joinPlaces(database.Stmt("SELECT * FROM drive_block WHERE pack_id = ?", oldID)))
	if err != nil || rows.First().IsNull(0) {
		return err
	}
	w := pack.NewWriter(nil)
	damaged, err := s.readBlocks(ctx, oldID, groupByPack(rows, true)[oldID], w.Add)
	if errors.Is(err, objects.ErrNotFound) || len(damaged) > 0 {
		p.Warnf("the pack %s is missing or damaged; devices that have its content will send it again", oldID)
		return s.markLost(ctx, owner, oldID, damaged)
	}
	data, extents, finishErr := w.Finish()
	if err := errors.Join(err, finishErr); err != nil {
		return err
	}
	newID, err := s.newPack(ctx, owner, int64(len(data)))
	if err != nil {
		return err
	}
	if err := s.objects.Put(ctx, packKey(newID), data, "application/zip"); err != nil {
		return err
	}
	var places record.Writer
	total, now := int64(0), p.Now().UnixNano()
	for _, e := range extents {
		places.Row().Text(e.Hash).Int(e.Offset)
		total += e.Size()
	}
	_, err = p.Commit(ctx,
		guard("pack_gone").Require("EXISTS (SELECT 1 FROM drive_pack WHERE id = ? AND state = 'pending')", newID),
		database.Stmt(`UPDATE drive_block SET pack_id = ?, position = n.position, lost = 0
			FROM (SELECT value->>0 AS hash, value->>1 AS position FROM json_each(?) ORDER BY key LIMIT ?) n
			WHERE owner = ? AND drive_block.hash = n.hash AND pack_id = ?`, newID, places.String(), len(extents), owner, oldID),
		guard("pack_in_use").Require("NOT EXISTS (SELECT 1 FROM drive_block WHERE pack_id = ?)", oldID),
		countPack(newID), claimPack(newID, now, total), recount(database.Stmt("?, ?", oldID, newID)),
		database.Stmt("UPDATE drive_pack SET state = 'dead', since = ? WHERE id = ?", now, oldID),
		p.TallyChanges(packsRepacked))
	if guard("pack_in_use").Failed(err) {
		return nil // The new pack stays pending, and is removed as abandoned.
	}
	return err
}
