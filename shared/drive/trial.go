package drive

import (
	"context"
	"fmt"
	"slices"

	"tidemark/internal/trial"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// A trial's drive holds one file, whose content is the drive's name, in a pack of its own.

// RemoveTrial deletes the rows of the caller's drives that a removal names, and returns the keys of the
// packs that are left for the caller to delete. If deferred, some drive is only hidden, and left to cleanup.
func (s *Service) RemoveTrial(ctx context.Context, req api.TrialRemoval) (keys []string, deferred bool, err error) {
	owner := api.Owner(ctx)
	named, args := trial.Match("name", req.Name, s.now())
	// A drive with more changes than a trial makes has been put to use.
	results, err := s.db.Read(ctx,
		database.Stmt("SELECT id, name FROM drive WHERE owner = ? AND seq <= 1 AND ?", owner, database.Stmt(named, args...)),
		database.Stmt("SELECT id FROM drive_pack WHERE id = ? AND owner = ? AND state = 'pending'", req.Pack, owner))
	if err != nil {
		return nil, false, fmt.Errorf("find the trial's drive: %w", err)
	}
	packs := []string{}
	if len(results[1]) > 0 {
		packs = append(packs, req.Pack)
	}
	for _, row := range results[0] {
		pack, err := s.eraseTrialDrive(ctx, owner, row.Text(0), row.Text(1))
		if guard("overtaken").Failed(err) {
			deferred, err = true, s.hideTrialDrive(ctx, row.Text(0))
		}
		if err != nil {
			return nil, false, fmt.Errorf("remove the trial's drive: %w", err)
		}
		packs = append(packs, pack)
	}
	results, err = database.Repeat(ctx, s.db,
		database.Stmt("DELETE FROM drive_pack WHERE id = ? AND owner = ? AND state = 'pending'", req.Pack, owner),
		database.Stmt("SELECT value FROM json_each(?) WHERE value <> '' AND NOT EXISTS (SELECT 1 FROM drive_pack WHERE id = value)", database.JSON{Value: packs}))
	if err != nil {
		return nil, false, fmt.Errorf("remove the trial's pack: %w", err)
	}
	for _, row := range results[1] {
		keys = append(keys, packKey(row.Text(0)))
	}
	return keys, deferred, nil
}

// eraseTrialDrive leaves no row of a drive, and returns the pack that held only its file, if there is one.
// It fails the guard overtaken if a cleanup may be exporting or repacking the drive, or has exported it.
func (s *Service) eraseTrialDrive(ctx context.Context, owner, driveID, name string) (packID string, err error) {
	hash := BlockHash([]byte(name))
	rows, err := database.Query(ctx, s.db, database.Stmt(`SELECT p.id FROM drive_block b CROSS JOIN drive_pack p ON p.id = b.pack_id
		WHERE b.owner = ?1 AND b.hash = ?2 AND p.owner = ?1 AND p.state = 'live' AND p.block_bytes = ?3`, owner, hash, len(name)))
	if err != nil {
		return "", err
	}
	packID = rows.First().Text(0)
	emptyPack := database.Stmt("FROM drive_pack WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM drive_block WHERE pack_id = ?1)", packID)
	batch := slices.Concat(
		[]database.Statement{guard("overtaken").Require(`NOT EXISTS (SELECT 1 FROM cleanup_lock)
			AND NOT EXISTS (SELECT 1 FROM drive_segment WHERE drive_id = ?1) AND NOT EXISTS (SELECT 1 FROM drive WHERE id = ?1 AND seq > 1)`, driveID)},
		deleteStates("drive_item", database.Stmt("SELECT rowid FROM drive_item WHERE drive_id = ?", driveID)),
		[]database.Statement{
			database.Stmt("DELETE FROM drive_block WHERE owner = ? AND hash = ? AND pack_id = ? AND refs = 0", owner, hash, packID),
			database.Stmt("UPDATE drive_total SET bytes = bytes - (SELECT coalesce(sum(size), 0) ?)", emptyPack),
			database.Stmt("DELETE ?", emptyPack),
			database.Stmt("DELETE FROM drive WHERE id = ?", driveID),
		})
	for _, table := range []string{"drive_commit", "drive_device", "drive_measure"} {
		batch = append(batch, database.Stmt("DELETE FROM "+table+" WHERE drive_id = ?", driveID))
	}
	_, err = database.Repeat(ctx, s.db, batch...)
	return packID, err
}

// hideTrialDrive makes it a deleted drive whose time is up, which no listing shows.
func (s *Service) hideTrialDrive(ctx context.Context, driveID string) error {
	_, err := database.Repeat(ctx, s.db, database.Stmt(`UPDATE drive SET former_name = name, name = '/' || id, deleted_at = max(?, changed_at),
		removal = 1, revision = revision + 1 WHERE id = ? AND deleted_at = 0 AND seq <= 1`, s.now().UnixNano(), driveID))
	return err
}
