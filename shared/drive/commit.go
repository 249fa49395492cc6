package drive

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// commit applies changes in one batch. They are made together and the tree is checked afterwards,
// so their order does not matter.
func (s *Service) commit(ctx context.Context, c caller, req CommitRequest) (Commit, error) {
	staged, err := stage(req.Changes)
	if err != nil {
		return Commit{}, err
	}
	count := int64(len(req.Changes))
	uses := blockUses(database.Stmt("SELECT ? AS owner, type, hash, size, blocks FROM drive_staged", c.owner))
	encrypted := database.Stmt("(SELECT key_id <> '' FROM drive WHERE id = ?)", req.DriveID)
	batch := []database.Statement{
		guard("no_drive").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND owner = ?)", req.DriveID, c.owner),
		guard("unknown_stamp").Require("?", vouches(req.DriveID, req.Stamp)),
		database.Stmt(`INSERT INTO drive_staged (n, id, if_match, parent_id, name, name_key, type, hash, target,
				size, mtime, source, executable, deleted, privacy, conflict, sealed, blocks)
			SELECT key, `+record.Columns(16)+", nullif(value->>16, '') FROM "+record.Rows, staged),
		guard("key_needed").Require("? OR NOT ?", c.knows(FeatureEncryption), encrypted),
		guard("wrongly_sealed").Require("NOT EXISTS (SELECT 1 FROM drive_staged WHERE NOT deleted AND (sealed <> '') <> ?)", encrypted),
		guard("etag_differs").Require(`NOT EXISTS (
			SELECT 1 FROM drive_staged s LEFT JOIN drive_item i ON i.drive_id = ? AND i.id = s.id
			WHERE iif(s.if_match = '', i.id IS NOT NULL,
				i.etag IS NOT s.if_match OR i.deleted OR (NOT s.deleted AND (i.type = 'folder') <> (s.type = 'folder'))))`, req.DriveID),
		database.Stmt(`UPDATE drive_staged AS s SET blocks = (
				SELECT blocks FROM drive_item WHERE drive_id = ?1 AND seq = s.source AND hash = s.hash AND size = s.size UNION ALL
				SELECT blocks FROM drive_version WHERE drive_id = ?1 AND seq = s.source AND hash = s.hash AND size = s.size)
			WHERE source <> 0`, req.DriveID),
		guard("block_missing").Require(`NOT EXISTS (SELECT 1 FROM drive_staged WHERE source <> 0 AND blocks IS NULL) AND NOT EXISTS (
			SELECT 1 FROM (?) u LEFT JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash WHERE b.length IS NOT u.length)`, uses),
		countUses(uses, +1),
	}
	batch = append(batch, inheritMarks(req.DriveID)...)
	batch = append(batch, applyStaged(req.DriveID, randomHex(12), s.now().UnixNano(), count)...)
	batch = append(batch, checkTree(req.DriveID)...)
	batch = append(batch, database.Stmt("DELETE FROM drive_staged"))

	outcome, err := api.Once(ctx, s.db, api.Write{
		Now: s.now(), Statements: batch, Result: database.Stmt("SELECT concat_ws('/', stamp, seq, changed_at) FROM drive WHERE id = ?", req.DriveID),
	})
	if err != nil {
		return Commit{}, refusal(err)
	}
	s.waiters.wake(req.DriveID)
	r := record.NewReader(outcome.Result.Text(0))
	stamp, seq, changedAt := r.Text(), r.Int(), r.Int()
	return Commit{
		Stamp: stamp, FirstVersion: seq - count + 1, ChangedAt: record.Time(changedAt),
		TokenBefore: deltaToken{driveID: req.DriveID, after: seq - count}.String(),
		Token:       deltaToken{driveID: req.DriveID, after: seq}.String(),
	}, nil
}

func applyStaged(driveID, stamp string, now, count int64) []database.Statement {
	return []database.Statement{
		database.Stmt("UPDATE drive_commit SET superseded_at = ?2 WHERE drive_id = ?1 AND stamp = (SELECT stamp FROM drive WHERE id = ?1)", driveID, now),
		database.Stmt("INSERT INTO drive_commit (drive_id, stamp) VALUES (?, ?)", driveID, stamp),
		// Time never runs backwards within a drive, or a past moment could hold two states of one item.
		database.Stmt("UPDATE drive SET seq = seq + ?, stamp = ?, changed_at = max(?, changed_at + 1) WHERE id = ?", count, stamp, now, driveID),
		// The old state keeps its uses of blocks, until it expires.
		database.Stmt(`INSERT INTO drive_version
			SELECT i.drive_id, i.seq, i.id, i.parent_id, i.name, i.name_key, i.type, i.hash, i.size, i.executable, i.mtime, i.target,
				i.etag, i.changed_at, s.deleted, d.changed_at, i.blocks, i.privacy, i.conflict, i.sealed
			FROM drive d CROSS JOIN drive_staged s CROSS JOIN drive_item i ON i.drive_id = d.id AND i.id = s.id
			WHERE d.id = ? AND s.if_match <> ''`, driveID),
		database.Stmt(`REPLACE INTO drive_item
			SELECT d.id, d.seq - ? + s.n + 1, s.id, s.parent_id, s.name, s.name_key, s.type, s.hash, s.size, s.executable, s.mtime, s.target,
				d.stamp, d.changed_at, s.deleted, s.blocks, iif(s.privacy = 'public' OR s.type = 'symlink', '', s.privacy), s.conflict, s.sealed
			FROM drive d CROSS JOIN drive_staged s WHERE d.id = ?`, count, driveID),
	}
}

func checkTree(driveID string) []database.Statement {
	return []database.Statement{
		guard("no_parent").Require(`NOT EXISTS (
			SELECT 1 FROM (SELECT DISTINCT parent_id FROM drive_staged WHERE NOT deleted AND parent_id <> 'root') s WHERE NOT EXISTS (
				SELECT 1 FROM drive_item p WHERE p.drive_id = ? AND p.id = s.parent_id AND p.type = 'folder'))`, driveID),
		guard("name_taken").Require(`NOT EXISTS (
			SELECT 1 FROM drive_staged s WHERE NOT s.deleted AND (
				SELECT count(*) FROM drive_item i WHERE i.drive_id = ? AND i.parent_id = s.parent_id AND i.name_key = s.name_key AND i.deleted = 0) > 1)`,
			driveID),
		guard("not_empty").Require(`NOT EXISTS (
			SELECT 1 FROM drive_staged s WHERE s.deleted AND EXISTS (
				SELECT 1 FROM drive_item i INDEXED BY idx_drive_item_name WHERE i.drive_id = ? AND i.parent_id = s.id AND i.deleted = 0))`, driveID),
		// Gather the changed folders and their ancestors, once each. All must hang from the root.
		guard("makes_cycle").Require(`(WITH RECURSIVE
			above (id, parent_id) AS (
				SELECT id, parent_id FROM drive_staged WHERE type = 'folder'
				UNION SELECT p.id, p.parent_id FROM above CROSS JOIN drive_item p ON p.drive_id = ? AND p.id = above.parent_id),
			rooted (id) AS (
				SELECT 'root' UNION ALL SELECT above.id FROM rooted JOIN above ON above.parent_id = rooted.id)
			SELECT (SELECT count(*) FROM rooted) - 1 = (SELECT count(*) FROM above))`, driveID),
	}
}

// refusal names the guard that stopped a commit.
func refusal(err error) error {
	for name, why := range map[string]string{
		"etag_differs": "an item is not as the commit expects",
		"no_parent":    "an item's parent is not a live folder",
		"name_taken":   "a name is taken",
		"not_empty":    "a deleted folder is not empty",
		"makes_cycle":  "a folder would be inside itself",
	} {
		if guard(name).Failed(err) {
			return api.Errorf(http.StatusConflict, CodeTreeChanged, "%s; fetch the delta and plan again", why)
		}
	}
	switch {
	case guard("no_drive").Failed(err):
		return errNoDrive()
	case guard("key_needed").Failed(err):
		return errKeyNeeded()
	case guard("wrongly_sealed").Failed(err):
		return invalid("changes", errors.New("every item of an encrypted drive is sealed, and no item of another"))
	case guard("unknown_stamp").Failed(err):
		return errUnknownStamp()
	case guard("block_missing").Failed(err):
		return api.Errorf(http.StatusConflict, CodeBlockMissing, "some of the content is not stored; plan again, and send what is missing")
	default:
		return fmt.Errorf("commit: %w", err)
	}
}
