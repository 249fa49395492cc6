package remote

import (
	"context"
	"slices"
	"strconv"
	"time"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

// States returns every state of what is or was at a path, newest first.
func (c Conn) States(ctx context.Context, path string) ([]drive.Version, error) {
	asked := path
	if c.Key != nil {
		asked = c.Key.Path(path)
	}
	all, err := c.allPages(func(before int64) (drive.Versions, error) {
		return c.Client.DriveVersions(ctx, drive.VersionsRequest{DriveID: c.Drive.ID, Path: asked, Before: before})
	})
	if err != nil || c.Key == nil || len(all) == 0 {
		return all, err
	}
	return all, c.checkWereAt(ctx, path, all)
}

// checkWereAt keeps a server from answering with true versions of another file. Each item must have had the
// path's name, in a folder that has been at its place.
func (c Conn) checkWereAt(ctx context.Context, path string, all []drive.Version) error {
	dir, key := tree.Split(tree.Key(path))
	folders := map[string]bool{drive.RootID: dir == ""}
	if dir != "" {
		above, err := c.States(ctx, dir)
		if err != nil {
			return err
		}
		for _, v := range above {
			folders[v.ID] = true
		}
	}
	wasThere := map[string]bool{}
	for _, v := range all {
		wasThere[v.ID] = wasThere[v.ID] || (folders[v.ParentID] && tree.Key(v.Name) == key)
	}
	if slices.ContainsFunc(all, func(v drive.Version) bool { return !wasThere[v.ID] }) {
		return c.errTampered("it lists another file among the versions of " + strconv.Quote(path))
	}
	return nil
}

// Children returns what some folders held at a time, or what has been deleted from them since.
func (c Conn) Children(ctx context.Context, folders []string, at time.Time, deleted bool) (all []drive.Version, err error) {
	for parents := range slices.Chunk(folders, drive.MaxPageParents) {
		kids, err := c.allPages(func(before int64) (drive.Versions, error) {
			return c.Client.DriveChildren(ctx, drive.ChildrenRequest{DriveID: c.Drive.ID, Parents: parents, At: at, Deleted: deleted, Before: before})
		})
		if err != nil {
			return nil, err
		}
		all = append(all, kids...)
	}
	return all, nil
}

func (c Conn) allPages(get func(before int64) (drive.Versions, error)) ([]drive.Version, error) {
	var all []drive.Version
	for before := int64(0); ; before = all[len(all)-1].Version {
		page, err := get(before)
		if err != nil {
			return nil, err
		}
		for _, v := range page.Versions {
			if err := c.open(&v.Item); err != nil {
				return nil, err
			}
			all = append(all, v)
		}
		if !page.More || len(page.Versions) == 0 {
			return all, nil
		}
	}
}

// Blocks returns the blocks of a version that has several, or nil if the server cannot say.
func (c Conn) Blocks(ctx context.Context, item *tree.Item) ([]drive.Block, error) {
	list, err := c.Client.DriveBlocks(ctx, drive.BlocksRequest{DriveID: c.Drive.ID, Version: item.Version})
	if api.HasCode(err, api.CodeNotFound) {
		return nil, nil // The version has just expired, or the server is older than the route.
	} else if err != nil {
		return nil, err
	}
	if blocks := c.openList(list).Blocks; drive.ContentHash(blocks) == item.Hash {
		return blocks, nil
	}
	return nil, nil
}
