package history

import (
	"context"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/human"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Past is something as it once was, with all that was below it.
type Past = tree.Node[drive.Item]

// Query picks a path at a version, at a time, or with neither as it was before a delete.
type Query struct {
	// Dir is the synced folder, for messages.
	Dir     string
	Path    string
	Version int64
	At      time.Time
}

// Find returns what a query picks. now is the drive as it is.
func Find(ctx context.Context, conn remote.Conn, now *tree.Drive, q Query) (*Past, error) {
	f := finder{conn: conn, now: now}
	if q.At.IsZero() {
		return f.findVersion(ctx, q)
	}
	top, err := f.stateAt(ctx, q.Path, q.At)
	if err != nil {
		return nil, err
	} else if top == nil {
		return nil, fmt.Errorf("the drive has nothing at %s for %s: `tidemark versions` shows what it has", q.Path, human.Time(q.At))
	}
	past, err := f.withContent(ctx, top.Item, q.At, false)
	if err == nil && q.Path == "" && past.Len() == 0 {
		err = fmt.Errorf("the drive has nothing for %s: that is before its first sync, or the versions have expired", human.Time(q.At))
	}
	return past, err
}

type finder struct {
	conn remote.Conn
	now  *tree.Drive
}

func (f finder) findVersion(ctx context.Context, q Query) (*Past, error) {
	if q.Path == "" || (q.Version == 0 && f.now.Root.Find(q.Path) != nil) {
		return nil, fault.Usagef("%s is not deleted: say what to go back to with --at TIME, or for a file --version ID", tree.Join(q.Dir, q.Path))
	}
	all, err := f.conn.States(ctx, q.Path)
	if err != nil {
		return nil, err
	}
	// What was moved away from the path is not deleted, but its last state there is what the user means.
	_, key := tree.Split(q.Path)
	i := slices.IndexFunc(all, func(v drive.Version) bool {
		return v.Version == q.Version || (q.Version == 0 && tree.Key(v.Name) == key)
	})
	switch {
	case i < 0 && q.Version != 0:
		return nil, fmt.Errorf("%s has no version %d: `tidemark versions` lists those it has", q.Path, q.Version)
	case i < 0:
		return nil, errNoVersions(q.Path)
	case all[i].Type == syncplan.Folder && !all[i].Deleted:
		return nil, fault.Usagef("%s is a folder: choose a time with --at", q.Path)
	}
	// A large folder is deleted in several commits, its content first.
	return f.withContent(ctx, all[i].Item, all[i].ReplacedAt.Add(-time.Minute), true)
}

func heldAt(v drive.Version, at time.Time) bool {
	return !v.ChangedAt.After(at) && (v.ReplacedAt.IsZero() || v.ReplacedAt.After(at))
}

// stateAt returns what was at path at a time. If nothing was, it returns the state then of what is
// there now, which had another name.
func (f finder) stateAt(ctx context.Context, path string, at time.Time) (*drive.Version, error) {
	if path == "" {
		return &drive.Version{Item: f.now.Root.Val.At("", "")}, nil
	}
	dir, key := tree.Split(path)
	parent, err := f.stateAt(ctx, dir, at)
	if err != nil {
		return nil, err
	}
	all, err := f.conn.States(ctx, path)
	if err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(all, func(v drive.Version) bool { return !heldAt(v, at) })
	i := slices.IndexFunc(all, func(v drive.Version) bool { return parent != nil && v.ParentID == parent.ID && tree.Key(v.Name) == key })
	if now := f.now.Root.Find(path); i < 0 && now != nil {
		i = slices.IndexFunc(all, func(v drive.Version) bool { return v.ID == now.Val.ID })
	}
	if i < 0 {
		return nil, nil
	}
	return &all[i], nil
}

// withContent fills a past folder, level by level, with what it held at a time, or with what has been
// deleted from it since.
func (f finder) withContent(ctx context.Context, item drive.Item, at time.Time, deleted bool) (*Past, error) {
	top := &Past{Val: item}
	if item.Type != syncplan.Folder {
		return top, nil
	}
	folders := map[string]*Past{item.ID: top}
	for queue := []string{item.ID}; len(queue) > 0; {
		kids, err := f.conn.Children(ctx, queue, at, deleted)
		queue = nil
		if err != nil {
			return nil, err
		}
		for _, v := range kids {
			parent := folders[v.ParentID]
			if parent == nil || folders[v.ID] != nil || parent.Kid(tree.Key(v.Name)) != nil {
				continue
			}
			kid := parent.Add(v.Name, v.Item)
			if v.Type == syncplan.Folder {
				folders[v.ID], queue = kid, append(queue, v.ID)
			}
		}
	}
	return top, nil
}
