package drive

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// commit applies changes in one batch. They are made together and the tree is checked afterwards,
// so their order does not matter.
func (s *Service) commit(ctx context.Context, c caller, req CommitRequest) (Commit, error) {
	staged, err := stage("changes", req.Changes)
	if err != nil {
		return Commit{}, err
	}
	if !c.knows(FeatureCare) {
		if err := s.lookForReplacing(ctx, c.owner, req); err != nil {
			return Commit{}, err
		}
	}
	count := int64(len(req.Changes))
	unchanged := guard("etag_differs").Require(`NOT EXISTS (
		SELECT 1 FROM drive_staged s LEFT JOIN drive_item i ON i.drive_id = ? AND i.id = s.id
		WHERE iif(s.if_match = '', i.id IS NOT NULL,
			i.etag IS NOT s.if_match OR i.deleted OR (NOT s.deleted AND (i.type = 'folder') <> (s.type = 'folder'))))`, req.DriveID)
	head, err := s.write(ctx, req.DriveID, func(now int64) []database.Statement {
		return slices.Concat(
			admit(c, req.DriveID, req.Stamp, staged), []database.Statement{unchanged},
			holdStaged(c.owner, req.DriveID), []database.Statement{noneLost(c.owner, req.DriveID), tallyFiles(req.DriveID)},
			inheritMarks(req.DriveID), advance(req.DriveID, now, count), applyStaged(req.DriveID, count), checkTree(req.DriveID))
	})
	if err != nil {
		return Commit{}, err
	}
	s.waiters.wake(req.DriveID)
	stamp, seq, changedAt := head.Text(), head.Int(), head.Int()
	return Commit{
		Stamp: stamp, FirstVersion: seq - count + 1, ChangedAt: record.Time(changedAt),
		TokenBefore: deltaToken{driveID: req.DriveID, after: seq - count}.String(),
		Token:       deltaToken{driveID: req.DriveID, after: seq}.String(),
	}, nil
}

// write applies, once, a batch that stages rows and advances a drive. It returns the drive's stamp, seq and changed_at.
func (s *Service) write(ctx context.Context, driveID string, batchAt func(now int64) []database.Statement) (*record.Reader, error) {
	now := s.now()
	apply := func(last ...database.Statement) (api.Outcome, error) {
		return api.Once(ctx, s.db, api.Write{
			Now: now, Statements: slices.Concat(batchAt(now.UnixNano()), last, []database.Statement{database.Stmt("DELETE FROM drive_staged")}),
			Result: database.Stmt("SELECT concat_ws('/', stamp, seq, changed_at) FROM drive WHERE id = ?", driveID),
		})
	}
	// It comes last, so that only a write which the caller may make leads to a rewind.
	outcome, err := apply(onTime(driveID, now))
	if guard("clock_behind").Failed(err) {
		if err = s.rewind(ctx, driveID, now.UnixNano()); err == nil {
			outcome, err = apply()
		}
	}
	if err != nil {
		return nil, refusal(err)
	}
	return record.NewReader(outcome.Result.Text(0)), nil
}

// admit fills drive_staged, if the caller may write such rows to the drive.
func admit(c caller, driveID, stamp, staged string) []database.Statement {
	encrypted := database.Stmt("(SELECT key_id <> '' FROM drive WHERE id = ?)", driveID)
	return []database.Statement{
		guard("no_drive").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND owner = ?)", driveID, c.owner),
		notDeleted(driveID),
		guard("unknown_stamp").Require("?", vouches(driveID, stamp)),
		database.Stmt(`INSERT INTO drive_staged (n, id, if_match, parent_id, name, name_key, type, hash, target,
				size, mtime, source, executable, deleted, brings_list, privacy, conflict, sealed, deletion, blocks)
			SELECT key, `+record.Columns(18)+", nullif(value->>18, '') FROM "+record.Rows, staged),
		guard("key_needed").Require("? OR NOT ?", c.knows(FeatureEncryption), encrypted),
		guard("wrongly_sealed").Require("NOT EXISTS (SELECT 1 FROM drive_staged WHERE NOT deleted AND (sealed <> '') <> ?)", encrypted),
	}
}

// stagedStates is the staged rows that meet a condition, in the form of useColumns.
func stagedStates(owner, driveID string, condition database.Statement) database.Statement {
	return database.Stmt("SELECT ? AS drive_id, ? AS owner, type, hash, size, NULL AS blocks FROM drive_staged s WHERE ?", driveID, owner, condition)
}

// holdStaged stores the lists that are new to the drive, and counts the uses of the staged rows. A list
// that is in use costs nothing for each of its blocks, however often it is copied.
func holdStaged(owner, driveID string) []database.Statement {
	source := func(column string) database.Statement {
		return database.Stmt(`(SELECT `+column+` FROM drive_item WHERE drive_id = ?1 AND seq = s.source AND hash = s.hash AND size = s.size UNION ALL
			SELECT `+column+` FROM drive_version WHERE drive_id = ?1 AND seq = s.source AND hash = s.hash AND size = s.size)`, driveID)
	}
	states := stagedStates(owner, driveID, database.Stmt("1"))
	return append([]database.Statement{
		database.Stmt(`UPDATE drive_staged AS s SET brings_list = 0
			WHERE brings_list AND EXISTS (SELECT 1 FROM drive_list WHERE hash = s.hash || '@' || ? AND refs > 0)`, driveID),
		guard("too_many_blocks").Require("(SELECT total(?) FROM drive_staged s WHERE brings_list AND source <> 0) <= ?", source("octet_length(blocks)"), maxListBytes),
		database.Stmt("UPDATE drive_staged AS s SET blocks = ? WHERE brings_list AND source <> 0", source("blocks")),
		guard("block_missing").Require("NOT EXISTS (SELECT 1 FROM drive_staged s WHERE source <> 0 AND (? IS NULL OR (brings_list AND blocks IS NULL)))", source("1")),
		database.Stmt("REPLACE INTO drive_list_blocks SELECT hash || '@' || ?, blocks FROM drive_staged WHERE brings_list", driveID),
		guard("block_missing").Require(`NOT EXISTS (
			SELECT 1 FROM (?) u LEFT JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash WHERE b.length IS NOT u.length)`, gainedUses(states)),
	}, hold(states)...)
}

// noneLost keeps content that is known to be lost from taking the place of any other. An item that has it
// already may still be moved. It looks at no more blocks than a few pages have.
func noneLost(owner, driveID string) database.Statement {
	states := stagedStates(owner, driveID,
		database.Stmt("NOT EXISTS (SELECT 1 FROM drive_item i WHERE i.drive_id = ? AND i.id = s.id AND i.hash = s.hash)", driveID))
	return guard("block_missing").Require(`CASE WHEN EXISTS (SELECT 1 FROM drive_block INDEXED BY idx_drive_block_lost WHERE owner = ? AND lost = 1)
		THEN NOT EXISTS (SELECT 1 FROM (SELECT * FROM (?) LIMIT ?) u CROSS JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash WHERE lost)
		ELSE 1 END`, owner, blockUses(states, listUses(states)), 2*maxPageBlocks)
}

// tallyFiles keeps the drive's counters true of the items up to counted_to.
func tallyFiles(driveID string) database.Statement {
	return database.Stmt(`UPDATE drive SET (files, file_bytes) = (
		SELECT drive.files + coalesce(sum(sign), 0), drive.file_bytes + coalesce(sum(sign * size), 0) FROM (
			SELECT 1 AS sign, size FROM drive_staged WHERE type = 'file' AND drive.counted_to = drive.seq UNION ALL
			SELECT -1, i.size FROM drive_staged s CROSS JOIN drive_item i ON i.drive_id = ?1 AND i.id = s.id
			WHERE s.if_match <> '' AND i.type = 'file' AND i.seq <= drive.counted_to)) WHERE id = ?1`, driveID)
}

// advance gives the drive a new stamp, and so many new versions.
func advance(driveID string, now, count int64) []database.Statement {
	stamp := randomHex(12)
	return []database.Statement{
		database.Stmt("UPDATE drive_commit SET superseded_at = ?2 WHERE drive_id = ?1 AND stamp = (SELECT stamp FROM drive WHERE id = ?1)", driveID, now),
		database.Stmt("INSERT INTO drive_commit (drive_id, stamp) VALUES (?, ?)", driveID, stamp),
		database.Stmt(`UPDATE drive SET seq = seq + ?1, counted_to = iif(counted_to = seq, seq + ?1, counted_to), stamp = ?2,
			changed_at = max(?3, changed_at + 1), revision = revision + 1 WHERE id = ?4`, count, stamp, now, driveID),
	}
}

// entryColumns are the columns that a state takes from its row of drive_staged, and stagedEntry their values.
const (
	entryColumns = "id, parent_id, name, name_key, type, hash, size, executable, mtime, target, conflict, sealed, deletion, privacy"
	stagedEntry  = "id, parent_id, name, name_key, type, hash, size, executable, mtime, target, conflict, sealed, deletion, " +
		"iif(privacy = 'public' OR type = 'symlink', '', privacy)"
)

func applyStaged(driveID string, count int64) []database.Statement {
	return []database.Statement{
		// The old state keeps its uses, until it expires.
		database.Stmt(`INSERT INTO drive_version (drive_id, seq, etag, changed_at, replaced_at, deleted, blocks, `+entryColumns+`)
			SELECT i.drive_id, i.seq, i.etag, i.changed_at, d.changed_at, s.deleted, i.blocks, i.id, i.parent_id, i.name, i.name_key, i.type, i.hash,
				i.size, i.executable, i.mtime, i.target, i.conflict, i.sealed, iif(s.deleted, s.deletion, ''), i.privacy
			FROM drive d CROSS JOIN drive_staged s CROSS JOIN drive_item i ON i.drive_id = d.id AND i.id = s.id
			WHERE d.id = ? AND s.if_match <> ''`, driveID),
		database.Stmt(`REPLACE INTO drive_item (drive_id, seq, etag, changed_at, deleted, `+entryColumns+`)
			SELECT ?1, d.seq - ?2 + n + 1, d.stamp, d.changed_at, deleted, `+stagedEntry+`
			FROM (SELECT seq, stamp, changed_at FROM drive WHERE id = ?1) d CROSS JOIN drive_staged`, driveID, count),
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
	case guard("drive_deleted").Failed(err):
		return errDeleted()
	case guard("too_many_blocks").Failed(err):
		return tooMany("blocks", maxPageBlocks)
	case guard("key_needed").Failed(err):
		return errKeyNeeded()
	case guard("wrongly_sealed").Failed(err):
		return invalid("changes", errors.New("every item of an encrypted drive is sealed, and no item of another"))
	case guard("unknown_stamp").Failed(err):
		return errUnknownStamp()
	case guard("block_missing").Failed(err):
		return api.Errorf(http.StatusConflict, CodeBlockMissing, "some of the content is not stored, or is lost; a sync on a device that has it sends it again, and `tidemark check` names what is lost")
	default:
		return fmt.Errorf("change drive: %w", err)
	}
}
