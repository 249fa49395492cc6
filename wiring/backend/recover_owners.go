package backend

import (
	"context"
	"errors"
	"fmt"
	"path"

	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// Recovered is what a recovery has done.
type Recovered struct {
	drive.Recovery
	// Reattached are the owners whose own database was not lost, and has been taken up as it is.
	Reattached []string `json:"reattached"`
}

func newRecovered() Recovered {
	return Recovered{Recovery: drive.Recovery{Drives: []drive.RecoveredDrive{}, Problems: []string{}}, Reattached: []string{}}
}

func (r *Recovered) add(part drive.Recovery) {
	r.Drives, r.Problems = append(r.Drives, part.Drives...), append(r.Problems, part.Problems...)
}

// ownerRecovery rebuilds owners' databases, or finds them again.
type ownerRecovery struct {
	db        database.DB
	directory *owners.Directory
	// store is the deployment's part.
	store      objects.Store
	deployment string
	config     Config
	result     *Recovered
}

// RecoverOwner rebuilds the drives of one owner whose own database is lost, while the deployment's is not.
func (b *Backend) RecoverOwner(ctx context.Context, config Config, owner string) (Recovered, error) {
	result := newRecovered()
	r := ownerRecovery{db: b.DB, directory: b.Owners, store: b.Objects, config: config, result: &result}
	rows, err := database.Query(ctx, b.DB, database.Stmt("SELECT 1 FROM owner_database WHERE owner = ? AND state = 'own'", owner))
	if err != nil {
		return result, err
	}
	// An export in the owner's folder shows that they had a database, where an old backup of the map does not.
	exported, err := drive.HasExport(ctx, objects.WithPrefix(b.Objects, owners.Folder(owner)))
	if err != nil {
		return result, err
	} else if len(rows) == 0 && !exported {
		return result, fmt.Errorf("%q has no database of their own, so nothing was changed; `tidemark owner list` shows who has", owner)
	}
	if err := r.recover(ctx, owner, exported); err != nil {
		return result, err
	}
	return result, r.reportOldCopies(ctx, owner)
}

// recoverAll returns the owners whose folder has an export. The others have no drive, and find their database
// again by its name when they get a token.
func (r ownerRecovery) recoverAll(ctx context.Context) (recovered []string, err error) {
	folders, err := foldersIn(ctx, r.store, owners.Folders)
	if err != nil {
		return nil, err
	}
	for _, folder := range folders {
		switch owner, err := drive.ExportedOwner(ctx, objects.WithPrefix(r.store, folder)); {
		case errors.Is(err, drive.ErrNoExport):
		case err != nil:
			return nil, err
		case owners.Tag(owner) != path.Base(folder):
			r.result.Problems = append(r.result.Problems, fmt.Sprintf("the export in %s is damaged, or another owner's, so it was not recovered; if you know whose it is, run `tidemark recover --owner OWNER`", folder))
		default:
			if err := r.recover(ctx, owner, true); err != nil {
				return nil, fmt.Errorf("recover the database of %q: %w", owner, err)
			}
			recovered = append(recovered, owner)
		}
	}
	return recovered, nil
}

func (r ownerRecovery) recover(ctx context.Context, owner string, exported bool) error {
	if !r.directory.Creates() {
		return owners.ErrNoHost
	}
	if _, err := database.Repeat(ctx, r.db, database.Stmt("INSERT OR IGNORE INTO owner_database (owner, state) VALUES (?, 'creating')", owner)); err != nil {
		return err
	}
	// Without the mark, a cleanup that met the new database would take the packs for orphans.
	var first []database.Statement
	if exported {
		first = append(first, drive.MarkRecovering())
	}
	db, err := r.directory.Provision(ctx, owner, r.deployment, first...)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	state, err := database.Query(ctx, db, database.Stmt("SELECT EXISTS (SELECT 1 FROM drive), EXISTS (SELECT 1 FROM meta WHERE key = 'recovering')"))
	switch hasDrives, isRecovering := state.First().Bool(0), state.First().Bool(1); {
	case err != nil:
		return err
	case exported && (!hasDrives || isRecovering):
		part, err := drive.New(drive.Config{DB: db, Objects: objects.WithPrefix(r.store, owners.Folder(owner)), Now: r.config.Now}).Recover(ctx)
		if err != nil {
			return err
		}
		r.result.add(part)
	case !db.IsNew:
		r.result.Reattached = append(r.result.Reattached, owner)
	}
	if err := r.directory.AdoptPeriods(ctx, db); err != nil {
		return err
	}
	_, err = database.Repeat(ctx, r.db, db.Publish(owners.Creating), db.Publish(owners.Shared), db.Publish(owners.Own), r.directory.Wake(owner))
	return err
}

// reportOldCopies finds the owners who have data in the deployment's database as well as in their own.
func (r ownerRecovery) reportOldCopies(ctx context.Context, names ...string) error {
	for _, owner := range names {
		results, err := database.Repeat(ctx, r.db, database.Stmt("UPDATE owner_database SET leftovers = 1 WHERE owner = ? AND ? RETURNING 1", owner, owners.HasData(owner)))
		if err != nil {
			return err
		} else if len(results[0]) > 0 {
			r.result.Problems = append(r.result.Problems, fmt.Sprintf(
				"the deployment's database has a copy of %q from before their move; once they have seen that nothing is missing, `tidemark owner move %[1]s` deletes it", owner))
		}
	}
	return nil
}
