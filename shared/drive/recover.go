package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/record"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/syncplan"
)

// Recovery is what [Service.Recover] has rebuilt.
type Recovery struct {
	Drives []RecoveredDrive `json:"drives"`
	// Problems is empty only if all that was exported is back, with its content.
	Problems []string `json:"problems"`
}

// RecoveredDrive is one drive of a Recovery.
type RecoveredDrive struct {
	Owner     string `json:"owner"`
	Name      string `json:"name"`
	Encrypted bool   `json:"encrypted,omitempty"`
	Deleted   bool   `json:"deleted,omitempty"`
	Files     int64  `json:"files"`
	Versions  int64  `json:"versions"`
	// ExportedAt is how new the drive is. Devices bring what came later.
	ExportedAt time.Time `json:"exported_at"`
}

func isRecovering() database.Statement {
	return database.Stmt("EXISTS (SELECT 1 FROM meta WHERE key = 'recovering')")
}

// HasExport reports whether a deployment's part of a store has anything to recover.
func HasExport(ctx context.Context, store objects.Store) (bool, error) {
	page, err := store.List(ctx, objects.ListParams{Prefix: exportPrefix, Limit: 1})
	return len(page.Objects) > 0, err
}

// recovering is one recovery.
type recovering struct {
	*Service
	Recovery
	drives []recoveredRow
	// packOwners has those that the manifest names.
	packOwners map[string]string
}

// recoveredRow is a drive's row, which is stored last.
type recoveredRow struct {
	exportedDrive
	FileBytes int64 `json:"file_bytes"`
	Files     int64 `json:"files"`
	report    RecoveredDrive
}

func (r *recovering) problemf(format string, args ...any) {
	r.Problems = append(r.Problems, fmt.Sprintf(format, args...))
}

// Recover rebuilds all drives from the store into a database that has none. It changes nothing in the store,
// and an interrupted one can be repeated. The drives appear in one last batch, together with the statements
// in finally, so no device or cleanup ever sees a part of them.
func (s *Service) Recover(ctx context.Context, finally ...database.Statement) (Recovery, error) {
	r := &recovering{Service: s, Recovery: Recovery{Drives: []RecoveredDrive{}, Problems: []string{}}, packOwners: map[string]string{}}
	if err := r.empty(ctx); err != nil {
		return r.Recovery, err
	}
	folders := map[string][]objects.Info{}
	err := eachPage(ctx, s.objects, exportPrefix, func(page []objects.Info) error {
		for _, object := range page {
			folder := path.Base(path.Dir(object.Key))
			folders[folder] = append(folders[folder], object)
		}
		return nil
	})
	if err != nil {
		return r.Recovery, err
	}
	keep, err := r.readManifest(ctx, folders[manifestFolder])
	if err != nil {
		return r.Recovery, err
	}
	delete(folders, manifestFolder)
	for _, id := range slices.Sorted(maps.Keys(folders)) {
		if err := r.recoverDrive(ctx, id, folders[id]); err != nil {
			return r.Recovery, err
		}
	}
	if err := r.recoverPacks(ctx); err != nil {
		return r.Recovery, err
	}
	err = r.publish(ctx, append(finally, cleanup.StorePeriods(keep)))
	return r.Recovery, err
}

// empty marks the database as being recovered, and deletes what an earlier try has left.
func (r *recovering) empty(ctx context.Context) error {
	_, err := database.Repeat(ctx, r.db,
		guard("overtaken").Require("NOT EXISTS (SELECT 1 FROM drive) AND (? OR NOT EXISTS (SELECT 1 FROM drive_pack))", isRecovering()),
		database.Stmt("INSERT OR IGNORE INTO meta VALUES ('recovering', 1)"))
	if guard("overtaken").Failed(err) {
		return errors.New("this database has drives already; recover into a new one")
	} else if err != nil {
		return err
	}
	for table, key := range map[string]string{
		"drive_item": "rowid", "drive_version": "rowid", "drive_block": "rowid", "drive_list_blocks": "rowid", "drive_list": "hash", "drive_pack": "id",
		"drive_segment": "key", "drive_commit": "drive_id, stamp", "drive_purged": "drive_id, id",
	} {
		for more := true; more; {
			results, err := database.Repeat(ctx, r.db, database.Stmt("DELETE FROM "+table+" WHERE ("+key+") IN (SELECT "+key+" FROM "+table+" LIMIT 5000)"),
				database.Stmt("SELECT 1 FROM "+table+" LIMIT 1"))
			if err != nil {
				return fmt.Errorf("undo the last recovery: %w", err)
			}
			more = len(results[1]) > 0
		}
	}
	return nil
}

func (r *recovering) readManifest(ctx context.Context, listed []objects.Info) (cleanup.Keep, error) {
	manifests, _, err := readFolder(ctx, r.objects, listed)
	if err != nil {
		return nil, err
	}
	newest, _ := newestChain(manifests)
	if newest == nil {
		r.problemf("the export's manifest is missing or damaged, so versions are kept for ever until you set their period with `tidemark keep`")
		return cleanup.Keep{keepVersions.Name: cleanup.Forever}, nil
	}
	for _, e := range newest[0].entries {
		if e.Pack != nil {
			r.packOwners[e.Pack.ID] = e.Pack.Owner
		}
	}
	return newest[0].header.Keep, nil
}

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

// insertStates stores a drive's states, and counts their uses of blocks. Those are lost until their packs are found.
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

// recoverPacks gives each block its place in the newest of its owner's packs that has it.
func (r *recovering) recoverPacks(ctx context.Context) error {
	byTag := map[string]string{}
	for _, d := range r.drives {
		byTag[ownerTag(d.Owner)] = d.Owner
	}
	var packs []storedPack
	err := eachPage(ctx, r.objects, packPrefix, func(page []objects.Info) error {
		for _, object := range page {
			// A pack of no known owner was sent after the last export, and is an orphan.
			if id := packIDOf(object.Key); r.packOwners[id] != "" || byTag[tagOf(id)] != "" {
				packs = append(packs, storedPack{Info: object, owner: cmp.Or(r.packOwners[id], byTag[tagOf(id)])})
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	slices.SortStableFunc(packs, func(a, b storedPack) int { return b.Modified.Compare(a.Modified) })
	for group := range slices.Chunk(packs, indexesAtOnce) {
		if err := readIndexes(ctx, r.objects, group); err != nil {
			return err
		}
		for _, p := range group {
			if len(p.blocks) == 0 {
				r.problemf("%s is damaged, and does not say what it holds", p.Key)
			}
			if err := r.insertPack(ctx, p); err != nil {
				return err
			}
		}
		clear(group)
	}
	return nil
}

// insertPack keeps the blocks that no state uses too, as an upload's, so that devices need not send again what is newer than the export.
func (r *recovering) insertPack(ctx context.Context, p storedPack) error {
	rows, total := packedRows(packedBlocks(p.blocks))
	id, now := packIDOf(p.Key), r.now().UnixNano()
	_, err := r.db.Batch(ctx, addBlocks(p.owner, id, now, rows, database.Stmt("true")),
		database.Stmt("INSERT INTO drive_pack (id, owner, state, since, size, block_bytes) VALUES (?, ?, 'live', ?, ?, ?)", id, p.owner, now, p.Size, total),
		recount(database.Stmt("?", id)),
		database.Stmt("UPDATE drive_pack SET state = 'dead' WHERE id = ? AND live_bytes = 0", id))
	if err != nil {
		return fmt.Errorf("recover pack %s: %w", id, err)
	}
	return nil
}

// publish stores the drives' own rows.
func (r *recovering) publish(ctx context.Context, finally []database.Statement) error {
	// Exports from before and after the restore of a backup can give two drives one name. The newer keeps it.
	slices.SortFunc(r.drives, func(a, b recoveredRow) int {
		return cmp.Or(cmp.Compare(a.Owner, b.Owner), cmp.Compare(a.Name, b.Name), b.report.ExportedAt.Compare(a.report.ExportedAt))
	})
	for i := len(r.drives) - 1; i > 0; i-- {
		if d, newer := &r.drives[i], r.drives[i-1]; d.Owner == newer.Owner && d.Name == newer.Name {
			d.FormerName, d.Name, d.DeletedAt, d.report.Deleted = d.Name, "/"+d.ID, r.now().UnixNano(), true
			r.problemf("two drives of %q are named %q, so the older one is back as a deleted drive", d.Owner, d.FormerName)
		}
	}
	columns := append(slices.Clone(driveColumns), "files", "file_bytes")
	batch := []database.Statement{guard("overtaken").Require("NOT EXISTS (SELECT 1 FROM drive)")}
	for rows := range slices.Chunk(r.drives, 500) {
		batch = append(batch, database.Stmt("INSERT INTO drive (counted_to, "+strings.Join(columns, ", ")+") SELECT value->>'seq', value->>'"+
			strings.Join(columns, "', value->>'")+"' FROM json_each(?)", database.JSON{Value: rows}))
	}
	_, err := r.db.Batch(ctx, slices.Concat(batch, finally, []database.Statement{
		database.Stmt("UPDATE drive_total SET bytes = (SELECT coalesce(sum(size), 0) FROM drive_pack)"),
		database.Stmt("DELETE FROM meta WHERE key = 'recovering'"),
	})...)
	if guard("overtaken").Failed(err) {
		return errors.New("a drive was made in this database meanwhile; stop its servers, and recover into a new one")
	} else if err != nil {
		return fmt.Errorf("finish the recovery: %w", err)
	}
	for _, d := range r.drives {
		if d.Removal == 0 {
			r.Drives = append(r.Drives, d.report)
		}
	}
	owners, err := r.damaged(ctx)
	for _, owner := range owners {
		r.problemf("some content of the owner %q is in no pack; `tidemark check` names the files, and devices that have them send them again", owner)
	}
	return err
}
