package backend

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/objects/bucket"
	"tidemark/shared/objects/disk"
	"tidemark/shared/owners"
	"tidemark/wiring/deployment"
)

// Recover rebuilds the drives of a deployment from its objects, into a migrated database that has none. That
// database then is the deployment. The id may be empty if the store has only one.
func Recover(ctx context.Context, db database.DB, config Config, deploymentID string) (Recovered, error) {
	result := newRecovered()
	name, dir := config.Getenv("TIDEMARK_BUCKET"), filepath.Join(config.DataDir, "objects")
	usesBucket := name != "" && name != folderStore
	var store objects.Store = disk.New(disk.Config{Dir: dir, Now: config.Now})
	where := dir + " (set TIDEMARK_BUCKET if the objects are in a bucket)"
	directory, err := Owners(db, config)
	if err == nil && usesBucket {
		store, err = bucket.Open(ctx, config.Getenv, "")
		where = "the bucket " + name
	}
	if err == nil {
		err = requireUnused(ctx, db, store)
	}
	if err == nil {
		deploymentID, err = chooseDeployment(ctx, store, where, deploymentID, directory.Creates())
	}
	if err != nil {
		return result, err
	}
	store = objects.WithPrefix(store, deploymentID+"/")
	// The owners go first: once the database has become the deployment, a recovery cannot be repeated.
	ofOwners := ownerRecovery{db: db, directory: directory, store: store, deployment: deploymentID, config: config, result: &result}
	recovered, err := ofOwners.recoverAll(ctx)
	if err != nil {
		return result, err
	}
	become := deployment.Become(deploymentID, usesBucket)
	exported, err := drive.HasExport(ctx, store)
	if exported {
		var part drive.Recovery
		part, err = drive.New(drive.Config{DB: db, Objects: store, Now: config.Now}).Recover(ctx, become)
		result.add(part)
	} else if err == nil {
		_, err = database.Repeat(ctx, db, become)
	}
	if err != nil {
		return result, err
	}
	return result, ofOwners.reportOldCopies(ctx, recovered...)
}

// requireUnused refuses a database that has objects or owners' databases, which would be lost with its own id.
func requireUnused(ctx context.Context, db database.DB, store objects.Store) error {
	own, err := deployment.Read(ctx, db)
	if err != nil {
		return err
	}
	page, err := store.List(ctx, objects.ListParams{Prefix: own.Prefix, Limit: 1})
	if err != nil {
		return err
	}
	databases, err := database.Query(ctx, db, database.Stmt("SELECT 1 FROM owner_database WHERE instr(address, ?) LIMIT 1", strings.TrimSuffix(own.Prefix, "/")))
	if err == nil && len(page.Objects)+len(databases) > 0 {
		return errors.New("this database is in use, so nothing was changed; recover into a new one: move its file away, or set TIDEMARK_DB_URL. " +
			"If only one owner's own database is lost, add --owner")
	}
	return err
}

// chooseDeployment checks the id that was given, or finds the only one. Where owners have databases, those can have
// outlived a deployment that has nothing in the store.
func chooseDeployment(ctx context.Context, store objects.Store, where, given string, hasOwners bool) (string, error) {
	switch ids, err := exportedDeployments(ctx, store); {
	case err != nil:
		return "", err
	case len(ids) == 0 && hasOwners && isDeploymentID(given):
		return given, nil
	case len(ids) == 0 && hasOwners:
		return "", fmt.Errorf("there is no export in %s; to take up owners' databases named tm-ID-..., add --deployment ID", where)
	case len(ids) == 0:
		return "", fmt.Errorf("there is no export in %s; one is written by each cleanup", where)
	case given == "" && len(ids) == 1:
		return ids[0], nil
	case !slices.Contains(ids, given):
		return "", fmt.Errorf("choose the deployment with --deployment; the store has exports of %s", strings.Join(ids, ", "))
	}
	return given, nil
}

func isDeploymentID(text string) bool {
	_, err := hex.DecodeString(text)
	return err == nil && text != ""
}

// exportedDeployments returns the ids of the deployments that have an export, or folders of owners, in a whole store.
func exportedDeployments(ctx context.Context, store objects.Store) (ids []string, err error) {
	folders, err := foldersIn(ctx, store, "")
	if err != nil {
		return nil, err
	}
	for _, folder := range folders {
		id := strings.TrimSuffix(folder, "/")
		if !isDeploymentID(id) {
			continue
		}
		exported, err := drive.HasExport(ctx, objects.WithPrefix(store, folder))
		if err != nil {
			return nil, err
		}
		ofOwners, err := store.List(ctx, objects.ListParams{Prefix: folder + owners.Folders, Limit: 1})
		if err != nil {
			return nil, err
		} else if exported || len(ofOwners.Objects) > 0 {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// foldersIn returns the folders just below a prefix, each with that and a last slash.
func foldersIn(ctx context.Context, store objects.Store, prefix string) (folders []string, err error) {
	for after := ""; ; {
		page, err := store.List(ctx, objects.ListParams{Prefix: prefix, After: after, Limit: 100})
		if err != nil || len(page.Objects) == 0 {
			return folders, err
		}
		for _, object := range page.Objects {
			after = object.Key
			if name, _, isFolder := strings.Cut(strings.TrimPrefix(object.Key, prefix), "/"); isFolder {
				// A zero is the byte after a slash, so the rest of the folder is passed over.
				folders, after = append(folders, prefix+name+"/"), prefix+name+"0"
				break
			}
		}
	}
}
