package syncer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// Versions returns what a path holds and has held, newest first. States that differ only in name,
// mode or time count as one version.
func (f *Folder) Versions(ctx context.Context, path string) ([]drive.Version, error) {
	bound, _, err := f.binding(ctx, false)
	if err != nil {
		return nil, err
	}
	if path == "" {
		return nil, usagef("%s is the synced folder itself: name a file in it", f.config.Dir)
	}
	all, err := f.history(ctx, bound.Drive.ID, path)
	if err != nil {
		return nil, err
	}
	if len(all) == 0 {
		return nil, errNoVersions(path)
	}
	var out []drive.Version
	newer := map[string]int{}
	for _, v := range all {
		if i, ok := newer[v.ID]; ok && out[i].Hash == v.Hash {
			out[i].ChangedAt = v.ChangedAt
			continue
		}
		newer[v.ID] = len(out)
		out = append(out, v)
	}
	return out, nil
}

func errNoVersions(path string) error {
	return fmt.Errorf("the drive has no version of %s: it has not been synced, or its versions have expired", path)
}

func (f *Folder) history(ctx context.Context, driveID, path string) ([]drive.Version, error) {
	return allPages(func(before int64) (drive.Versions, error) {
		return f.config.Client.DriveVersions(ctx, drive.VersionsRequest{DriveID: driveID, Path: path, Before: before})
	})
}

func allPages(get func(before int64) (drive.Versions, error)) ([]drive.Version, error) {
	var all []drive.Version
	for before := int64(0); ; before = all[len(all)-1].Version {
		page, err := get(before)
		if all = append(all, page.Versions...); err != nil || !page.More || len(page.Versions) == 0 {
			return all, err
		}
	}
}

func heldAt(v drive.Version, at time.Time) bool {
	return !v.ChangedAt.After(at) && (v.ReplacedAt.IsZero() || v.ReplacedAt.After(at))
}

// stateAt returns what was at path at a time. If nothing was, it returns the state then of what is
// there now, which had another name.
func (c *cycle) stateAt(ctx context.Context, path string, at time.Time) (*drive.Version, error) {
	if path == "" {
		return &drive.Version{Item: c.remote.Val}, nil
	}
	dir, key := tree.Split(path)
	parent, err := c.stateAt(ctx, dir, at)
	if err != nil {
		return nil, err
	}
	all, err := c.history(ctx, c.bound.Drive.ID, path)
	if err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(all, func(v drive.Version) bool { return !heldAt(v, at) })
	i := slices.IndexFunc(all, func(v drive.Version) bool { return parent != nil && v.ParentID == parent.ID && tree.Key(v.Name) == key })
	if now := c.remote.Find(path); i < 0 && now != nil {
		i = slices.IndexFunc(all, func(v drive.Version) bool { return v.ID == now.Val.ID })
	}
	if i < 0 {
		return nil, nil
	}
	return &all[i], nil
}

// descend fills a past folder with what it held, level by level.
func (c *cycle) descend(ctx context.Context, top *remoteNode, at time.Time, deleted bool) error {
	folders := map[string]*remoteNode{top.Val.ID: top}
	for queue := []string{top.Val.ID}; len(queue) > 0; {
		parents := queue[:min(len(queue), drive.MaxPageParents)]
		queue = queue[len(parents):]
		kids, err := allPages(func(before int64) (drive.Versions, error) {
			return c.config.Client.DriveChildren(ctx, drive.ChildrenRequest{DriveID: c.bound.Drive.ID, Parents: parents, At: at, Deleted: deleted, Before: before})
		})
		if err != nil {
			return err
		}
		for _, v := range kids {
			if parent := folders[v.ParentID]; parent != nil && folders[v.ID] == nil && parent.Kid(tree.Key(v.Name)) == nil {
				if kid := parent.Add(v.Name, v.Item); v.Hash == "" {
					folders[v.ID], queue = kid, append(queue, v.ID)
				}
			}
		}
	}
	return nil
}
