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

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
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

// MarkRecovering returns the statement that keeps cleanups off a new database until [Service.Recover] has filled it.
func MarkRecovering() database.Statement {
	return database.Stmt("INSERT OR IGNORE INTO meta VALUES ('recovering', 1)")
}

// ErrNoExport means that no drive has been exported to a part of a store.
var ErrNoExport = errors.New("there is no export")

// ExportedOwner returns the owner of the first drive whose export can be read, or "" if none can.
func ExportedOwner(ctx context.Context, store objects.Store) (owner string, err error) {
	found, errFound := false, errors.New("found")
	err = eachPage(ctx, store, exportPrefix, func(page []objects.Info) error {
		for _, object := range page {
			if path.Base(path.Dir(object.Key)) == manifestFolder {
				continue
			}
			found = true
			if header, err := readSegment(ctx, store, object.Key, func(segmentEntry) {}); err == nil && header.Drive != nil {
				owner = header.Drive.Owner
				return errFound
			} else if err != nil && !errors.Is(err, errDamagedExport) {
				return fmt.Errorf("read %s: %w", object.Key, err)
			}
		}
		return nil
	})
	if errors.Is(err, errFound) {
		return owner, nil
	} else if err == nil && !found {
		return "", ErrNoExport
	}
	return "", err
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
	if err := r.recoverPacks(ctx, folders); err != nil {
		return r.Recovery, err
	}
	for _, id := range slices.Sorted(maps.Keys(folders)) {
		if err := r.recoverDrive(ctx, id, folders[id]); err != nil {
			return r.Recovery, err
		}
	}
	err = r.publish(ctx, append(finally, cleanup.StorePeriods(keep)))
	return r.Recovery, err
}

// empty marks the database as being recovered, and deletes what an earlier try has left.
func (r *recovering) empty(ctx context.Context) error {
	_, err := database.Repeat(ctx, r.db,
		guard("overtaken").Require("NOT EXISTS (SELECT 1 FROM drive) AND (? OR NOT EXISTS (SELECT 1 FROM drive_pack))", isRecovering()),
		MarkRecovering())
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
