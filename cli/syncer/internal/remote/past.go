package remote

import (
	"cmp"
	"context"
	"slices"
	"strconv"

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
	all, err := c.allPages(func(before int64, _ string) (drive.Versions, error) {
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

// Children returns the states in some folders that a request selects, newest first.
func (c Conn) Children(ctx context.Context, folders []string, req drive.ChildrenRequest) (all []drive.Version, err error) {
	req.DriveID = c.Drive.ID
	for req.Parents = range slices.Chunk(folders, drive.MaxPageParents) {
		kids, err := c.allPages(func(before int64, next string) (drive.Versions, error) {
			if c.Care {
				req.After = cmp.Or(next, drive.FirstPage)
			} else {
				req.Before = before
			}
			return c.Client.DriveChildren(ctx, req)
		})
		if err != nil {
			return nil, err
		}
		all = append(all, kids...)
	}
	return all, nil
}

// allPages gives get the last version and the next of each page. A kept copy takes the place in time of the
// state that it is a copy of.
func (c Conn) allPages(get func(before int64, next string) (drive.Versions, error)) ([]drive.Version, error) {
	var all []drive.Version
	for before, next, more := int64(0), "", true; more; {
		page, err := get(before, next)
		if err != nil {
			return nil, err
		}
		for _, v := range page.Versions {
			if err := c.Open(&v.Item); err != nil {
				return nil, err
			}
			all, before = append(all, v), v.Version
		}
		next, more = page.Next, page.More && (len(page.Versions) > 0 || page.Next != "")
	}
	slices.SortFunc(all, func(a, b drive.Version) int {
		return cmp.Or(b.ChangedAt.Compare(a.ChangedAt), cmp.Compare(b.Version, a.Version), b.ReplacedAt.Compare(a.ReplacedAt))
	})
	// A state that was replaced between two pages has come twice.
	return slices.CompactFunc(all, func(a, b drive.Version) bool { return a.Version == b.Version }), nil
}

// Keep has the drive make versions of some states. If it lacks blocks for that, it keeps none and returns those.
func (c Conn) Keep(ctx context.Context, stamp string, states []drive.HeldState) (missing []string, err error) {
	if c.Key != nil {
		states = slices.Clone(states)
		for i, state := range states {
			sealed := c.Key.SealChange(drive.Change{Entry: state.Entry, Blocks: state.Blocks})
			states[i].Entry, states[i].Blocks = sealed.Entry, sealed.Blocks
		}
	}
	kept, err := c.Client.KeepStates(ctx, drive.KeepRequest{DriveID: c.Drive.ID, Stamp: stamp, States: states})
	return kept.Missing, err
}

// Content returns the blocks of a file, past or present. They are nil if the server cannot say.
func (c Conn) Content(ctx context.Context, item *tree.Item) (list []drive.Block, err error) {
	if drive.IsList(item.Hash) {
		list, err = c.Blocks(ctx, item)
	}
	return item.Content(list), err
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
