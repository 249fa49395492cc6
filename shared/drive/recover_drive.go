package drive

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/syncplan"
)

// recoverDrive stores all of a drive but its own row.
func (r *recovering) recoverDrive(ctx context.Context, id string, listed []objects.Info) error {
	segments, damaged, err := readFolder(ctx, r.objects, listed)
	if err != nil {
		return err
	}
	maps.DeleteFunc(segments, func(_ string, s *segment) bool { return s.header.Drive == nil || s.header.Drive.ID != id })
	chain, cutOff := newestChain(segments)
	if chain == nil {
		name := id
		for _, s := range segments {
			name = s.header.Drive.Name
		}
		r.problemf("drive %q has no whole export in %s%s/, so it was not recovered; a device that has it sends it again", name, exportPrefix, id)
		return nil
	}
	drive := replay(chain)
	row := recoveredRow{exportedDrive: drive.drive}
	row.report = RecoveredDrive{Owner: row.Owner, Name: row.Name, Encrypted: row.KeyID != "", Deleted: row.DeletedAt != 0, ExportedAt: chain[len(chain)-1].Modified.UTC()}
	if row.report.Deleted {
		row.report.Name = row.FormerName
	}
	if cutOff || len(damaged) > 0 {
		r.problemf("a part of the export of drive %q is missing or damaged, so the drive may be older than its last export", row.report.Name)
	}
	for _, v := range drive.states {
		if v.Type == syncplan.File && v.ReplacedAt.IsZero() {
			row.Files, row.FileBytes = row.Files+1, row.FileBytes+v.Size
		} else if v.Type == syncplan.File {
			row.report.Versions++
		}
	}
	row.report.Files = row.Files
	r.drives = append(r.drives, row)
	if err := r.insertStates(ctx, drive); err != nil {
		return fmt.Errorf("recover drive %q: %w", row.report.Name, err)
	}
	return r.insertRest(ctx, drive, chain)
}

// insertStates stores a drive's states, and counts their uses of blocks. Those that no pack has are lost.
func (r *recovering) insertStates(ctx context.Context, drive replayed) error {
	const columns = "seq, etag, changed_at, deleted, " + entryColumns
	id, stored := drive.drive.ID, map[string]bool{}
	for states := drive.states; len(states) > 0; {
		var rows record.Writer
		var batch []database.Statement
		n := 0
		for bytes := 0; n < min(len(states), MaxPageItems) && bytes < maxPageBytes; n++ {
			v := states[n]
			rows.Row().Int(v.Version).Text(v.ETag).Int(v.ChangedAt.UnixNano()).Bool(v.Deleted).
				Text(v.ID, v.ParentID, v.Name, norm.NFC.String(v.Name), string(v.Type), v.Hash).Int(v.Size).Bool(v.Executable).Int(record.Nanos(v.Mtime)).
				Text(v.Target, encodeMark(v.Conflict), v.Sealed, string(v.Deletion), string(v.Privacy)).Int(record.Nanos(v.ReplacedAt)).Bool(v.Kept).Bool(v.Incomplete)
			bytes += len(v.Name) + len(v.Target) + len(v.Sealed)
			if list := drive.lists[v.Hash]; list != nil && !stored[v.Hash] {
				stored[v.Hash], bytes = true, bytes+len(list)
				batch = append(batch, database.Stmt("INSERT INTO drive_list_blocks VALUES (?, ?)", v.Hash+"@"+id, string(list)))
			}
		}
		source := database.Stmt(record.Rows, rows.String())
		added := database.Stmt("SELECT ? AS drive_id, ? AS owner, * FROM (?)", id, drive.drive.Owner,
			span{driveID: id, after: states[0].Version - 1, through: states[n-1].Version}.states("type, hash, size, blocks"))
		batch = append(append(batch,
			database.Stmt("INSERT INTO drive_item (drive_id, "+columns+") SELECT ?, "+record.Columns(18)+" FROM ? WHERE value->>18 = -1", id, source),
			database.Stmt("INSERT INTO drive_version (drive_id, "+columns+", replaced_at, kept, incomplete) SELECT ?, "+record.Columns(21)+" FROM ? WHERE value->>18 <> -1", id, source),
			database.Stmt(`INSERT OR IGNORE INTO drive_block (owner, hash, pack_id, position, length, refs, stored_at, lost)
				SELECT owner, hash, '', 0, length, 0, 0, 1 FROM (?)`, gainedUses(added))), hold(added)...)
		if _, err := r.db.Batch(ctx, batch...); err != nil {
			return err
		}
		states = states[n:]
	}
	return nil
}

// insertRest stores a drive's stamps, so that its devices need not merge, its purges and its chain.
func (r *recovering) insertRest(ctx context.Context, drive replayed, chain []*segment) error {
	d := drive.drive
	var statements []database.Statement
	for stamps := range slices.Chunk(drive.stamps, 10*MaxPageItems) {
		statements = append(statements, database.Stmt("INSERT INTO drive_commit SELECT ?, value, iif(value = ?, NULL, ?) FROM json_each(?)",
			d.ID, d.Stamp, r.now().UnixNano(), database.JSON{Value: stamps}))
	}
	for purged := range slices.Chunk(drive.purged, 10*MaxPageItems) {
		statements = append(statements, database.Stmt("REPLACE INTO drive_purged SELECT ?, value->>'id', value->>'through' FROM json_each(?)", d.ID, database.JSON{Value: purged}))
	}
	// The next export begins a chain of its own, and then deletes this one.
	var segments record.Writer
	for _, s := range chain {
		segments.Row().Text(s.Key).Int(s.Size)
	}
	statements = append(statements, database.Stmt("INSERT INTO drive_segment SELECT value->>0, ?, -1, key + 1, 0, 0, value->>1 FROM json_each(?)", d.ID, segments.String()))
	for _, statement := range statements {
		if _, err := r.db.Batch(ctx, statement); err != nil {
			return fmt.Errorf("recover drive %s: %w", d.ID, err)
		}
	}
	return nil
}
