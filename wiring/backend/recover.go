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
	"tidemark/wiring/deployment"
)

// Recover rebuilds the drives of a deployment from its objects, into a migrated database that has none. That
// database then is the deployment. The id may be empty if the store has only one.
func Recover(ctx context.Context, db database.DB, config Config, deploymentID string) (drive.Recovery, error) {
	name, dir := config.Getenv("TIDEMARK_BUCKET"), filepath.Join(config.DataDir, "objects")
	usesBucket := name != "" && name != folderStore
	var store objects.Store = disk.New(disk.Config{Dir: dir, Now: config.Now})
	where := dir + " (set TIDEMARK_BUCKET if the objects are in a bucket)"
	own, err := deployment.Read(ctx, db)
	if err == nil && usesBucket {
		store, err = bucket.Open(ctx, config.Getenv, "")
		where = "the bucket " + name
	}
	if err != nil {
		return drive.Recovery{}, err
	}
	// They would be lost with the database's own id.
	if page, err := store.List(ctx, objects.ListParams{Prefix: own.Prefix, Limit: 1}); err != nil {
		return drive.Recovery{}, err
	} else if len(page.Objects) > 0 {
		return drive.Recovery{}, errors.New("this database is in use, so nothing was changed; recover into a new one: move its file away, or set TIDEMARK_DB_URL")
	}
	ids, err := exportedDeployments(ctx, store)
	switch {
	case err != nil:
		return drive.Recovery{}, err
	case len(ids) == 0:
		return drive.Recovery{}, fmt.Errorf("there is no export in %s; one is written by each cleanup", where)
	case deploymentID == "" && len(ids) == 1:
		deploymentID = ids[0]
	case !slices.Contains(ids, deploymentID):
		return drive.Recovery{}, fmt.Errorf("choose the deployment with --deployment; the store has exports of %s", strings.Join(ids, ", "))
	}
	service := drive.New(drive.Config{DB: db, Objects: objects.WithPrefix(store, deploymentID+"/"), Now: config.Now})
	return service.Recover(ctx, deployment.Become(deploymentID, usesBucket))
}

// exportedDeployments returns the ids of the deployments that have an export in a whole store.
func exportedDeployments(ctx context.Context, store objects.Store) (ids []string, err error) {
	for after := ""; ; {
		page, err := store.List(ctx, objects.ListParams{After: after, Limit: 100})
		if err != nil || len(page.Objects) == 0 {
			return ids, err
		}
		for _, object := range page.Objects {
			id, _, isFolder := strings.Cut(object.Key, "/")
			after = object.Key
			if !isFolder {
				continue
			}
			if _, notHex := hex.DecodeString(id); notHex == nil && id != "" {
				has, err := drive.HasExport(ctx, objects.WithPrefix(store, id+"/"))
				if err != nil {
					return nil, err
				} else if has {
					ids = append(ids, id)
				}
			}
			after = id + "0" // The byte after a slash, so the rest of the folder is passed over.
			break
		}
	}
}
