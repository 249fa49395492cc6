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
type Past = tree.Node[drive.Version]

// Query picks a path at a version, at a time, or with neither as it was before a delete.
type Query struct {
	// Dir is the synced folder, for messages.
	Dir     string
	Path    string
	Version int64
	At      time.Time
	// Deleted picks what is at the path now, together with all that has been deleted from it.
	Deleted bool
	// OrPresent picks what is at the path now, in place of a delete, if anything is.
	OrPresent bool
	// Depth is how many levels of a folder to read. Zero means all.
	Depth int
}

// Found is what a query has picked.
type Found struct {
	*Past
	// Recreated says that it is a deleted folder whose path has a folder again.
	Recreated bool
	// LeftOut counts the files that had been deleted from a deleted folder before it.
	LeftOut int
	// Expired are the folders that lack some of what was deleted together with them.
	Expired []fault.Failure
	// Hidden are, for a query of all that is deleted, the files whose name a folder has taken, and the reverse.
	Hidden []Hidden
}

// Hidden is something deleted, at a path that something of the other kind has.
type Hidden struct {
	Path string
	*Past
}

// Failures are the paths that cannot be restored in full.
func (f Found) Failures() []fault.Failure {
	failures := slices.Clone(f.Expired)
	for _, h := range f.Hidden {
		failures = append(failures, fault.Failure{Path: h.Path, Err: fmt.Errorf(
			"a deleted %s also had this name, and was not restored: restore it with --version %d and --to DIR", h.Val.Type, h.Val.Version)})
	}
	return failures
}

// present is a time after all others.
var present = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

var everDeleted = drive.ChildrenRequest{At: time.Unix(0, 0), Deleted: true}

// Find returns what a query picks.
func Find(ctx context.Context, conn remote.Conn, q Query) (Found, error) {
	f := &finder{conn: conn, query: q, states: map[string][]drive.Version{}}
	now, err := f.stateAt(ctx, q.Path, present)
	switch {
	case err != nil:
		return Found{}, err
	case !q.At.IsZero():
		return f.findAt(ctx)
	case q.Deleted:
		return f.findWithDeleted(ctx, now)
	case q.Version == 0 && q.OrPresent && now != nil:
		past, err := f.withContent(ctx, *now, nil, f.childrenAt(present))
		return Found{Past: past}, err
	default:
		return f.findVersion(ctx, now)
	}
}

type finder struct {
	conn  remote.Conn
	query Query
	// states remembers those of each path.
	states map[string][]drive.Version
	hidden []Hidden
}

func (f *finder) statesOf(ctx context.Context, path string) (all []drive.Version, err error) {
	if path == "" {
		return []drive.Version{{Item: tree.NewRemoteFolder(drive.RootID).At("", "")}}, nil
	}
	all, known := f.states[path]
	if !known {
		all, err = f.conn.States(ctx, path)
		f.states[path] = all
	}
	return all, err
}

func heldAt(v drive.Version, at time.Time) bool {
	return !v.Kept && !v.ChangedAt.After(at) && (v.ReplacedAt.IsZero() || v.ReplacedAt.After(at))
}

// stateAt returns what was at path at a time, or nil. If nothing was, it returns the state then of what is
// there now, which had another name.
func (f *finder) stateAt(ctx context.Context, path string, at time.Time) (*drive.Version, error) {
	all, err := f.statesOf(ctx, path)
	if err != nil || len(all) == 0 {
		return nil, err
	} else if path == "" {
		return &all[0], nil
	}
	dir, key := tree.Split(path)
	parent, err := f.stateAt(ctx, dir, at)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(all, func(v drive.Version) bool {
		return heldAt(v, at) && parent != nil && v.ParentID == parent.ID && tree.Key(v.Name) == key
	})
	if i < 0 && at != present {
		now, err := f.stateAt(ctx, path, present)
		if err != nil || now == nil {
			return nil, err
		}
		i = slices.IndexFunc(all, func(v drive.Version) bool { return heldAt(v, at) && v.ID == now.ID })
	}
	if i < 0 {
		return nil, nil
	}
	return &all[i], nil
}

func (f *finder) findAt(ctx context.Context) (Found, error) {
	q := f.query
	top, err := f.stateAt(ctx, q.Path, q.At)
	if err != nil {
		return Found{}, err
	} else if top == nil {
		return Found{}, fmt.Errorf("the drive has nothing at %s for %s, or that version has expired: `tidemark versions` shows what it has", q.Path, human.Time(q.At))
	}
	past, err := f.withContent(ctx, *top, nil, f.childrenAt(q.At))
	if err == nil && q.Path == "" && past.Len() == 0 {
		err = fmt.Errorf("the drive has nothing for %s: that is before its first sync, or it was empty", human.Time(q.At))
	}
	return Found{Past: past}, err
}

// lastNamed returns the states that had the name of the query's path, newest first. What was moved away from
// the path is not deleted, but its last state there is what the user means.
func (f *finder) lastNamed(ctx context.Context) ([]drive.Version, error) {
	all, err := f.statesOf(ctx, f.query.Path)
	_, key := tree.Split(f.query.Path)
	return slices.DeleteFunc(slices.Clone(all), func(v drive.Version) bool { return tree.Key(v.Name) != key }), err
}

func isDeletedFolder(v drive.Version) bool { return v.Type == syncplan.Folder && v.Deleted }

// ErrNotDeleted refuses to undo the delete of what is there.
func ErrNotDeleted(q Query) error {
	return fault.Usagef("%s is not deleted: say what to go back to with --at TIME, or for a file --version ID; for a folder, --deleted brings back all that was deleted from it",
		tree.Join(q.Dir, q.Path))
}

func (f *finder) findVersion(ctx context.Context, now *drive.Version) (Found, error) {
	q := f.query
	candidates, err := f.lastNamed(ctx)
	switch {
	case err != nil:
		return Found{}, err
	case q.Path == "":
		return Found{}, ErrNotDeleted(q)
	case q.Version != 0:
		candidates = slices.DeleteFunc(slices.Clone(f.states[q.Path]), func(v drive.Version) bool { return v.Version != q.Version })
		if len(candidates) == 0 {
			return Found{}, fmt.Errorf("%s has no version %d: `tidemark versions` lists those it has", q.Path, q.Version)
		}
	case now != nil:
		// A restore that was interrupted has made the folder again.
		candidates = slices.DeleteFunc(candidates, func(v drive.Version) bool { return !isDeletedFolder(v) || now.Type != syncplan.Folder })
		if len(candidates) == 0 {
			return Found{}, ErrNotDeleted(q)
		}
	case len(candidates) == 0:
		return Found{}, errNoVersions(q.Path)
	}
	top := candidates[0]
	if top.Type == syncplan.Folder && !top.Deleted {
		return Found{}, fault.Usagef("%s is a folder: choose a time with --at", q.Path)
	}
	past, err := f.withContent(ctx, top, nil, f.deletedChildren)
	if err != nil {
		return Found{}, err
	}
	found := deletedTogether(q.Path, past)
	found.Recreated = q.Version == 0 && now != nil
	return found, nil
}

func (f *finder) findWithDeleted(ctx context.Context, now *drive.Version) (Found, error) {
	named, err := f.lastNamed(ctx)
	if err != nil {
		return Found{}, err
	}
	named = slices.DeleteFunc(named, func(v drive.Version) bool { return !v.Deleted })
	if now == nil && len(named) == 0 {
		return Found{}, errNoVersions(f.query.Path)
	} else if now == nil {
		now = &named[0]
	}
	past, err := f.withContent(ctx, *now, named, func(ctx context.Context, folders []string) ([]drive.Version, error) {
		there, err := f.childrenAt(present)(ctx, folders)
		if err != nil {
			return nil, err
		}
		gone, err := f.deletedChildren(ctx, folders)
		return append(there, gone...), err
	})
	return Found{Past: past, Hidden: f.hidden}, err
}

// lister returns states in some folders. Of several with one name, the first counts.
type lister func(ctx context.Context, folders []string) ([]drive.Version, error)

func (f *finder) childrenAt(at time.Time) lister {
	return func(ctx context.Context, folders []string) ([]drive.Version, error) {
		return f.conn.Children(ctx, folders, drive.ChildrenRequest{At: at})
	}
}

func (f *finder) deletedChildren(ctx context.Context, folders []string) ([]drive.Version, error) {
	return f.conn.Children(ctx, folders, everDeleted)
}

// withContent fills a folder, level by level. also are earlier states of its name. For a query of all that is
// deleted, the folders that have had one name count as one, at every level.
func (f *finder) withContent(ctx context.Context, state drive.Version, also []drive.Version, list lister) (*Past, error) {
	type place struct {
		node *Past
		path string
	}
	top, folders, hidden := &Past{Val: state}, map[string]place{}, map[string]*Past{}
	var queue []string
	// meet takes a state whose name node has.
	meet := func(v drive.Version, node *Past, path string) {
		if isFolder := v.Type == syncplan.Folder; f.query.Deleted && isFolder != (node.Val.Type == syncplan.Folder) {
			if hidden[path] == nil {
				hidden[path] = &Past{Val: v}
				f.hidden = append(f.hidden, Hidden{Path: path, Past: hidden[path]})
			}
			node = hidden[path]
		}
		if _, known := folders[v.ID]; v.Type == syncplan.Folder && !known && (node.Val.ID == v.ID || f.query.Deleted) {
			folders[v.ID], queue = place{node, path}, append(queue, v.ID)
		}
	}
	for _, v := range append([]drive.Version{state}, also...) {
		meet(v, top, f.query.Path)
	}
	for depth := 1; len(queue) > 0 && (f.query.Depth == 0 || depth <= f.query.Depth); depth++ {
		kids, err := list(ctx, queue)
		if err != nil {
			return nil, err
		}
		queue = nil
		for _, v := range kids {
			parent, asked := folders[v.ParentID]
			if _, known := folders[v.ID]; !asked || known || drive.CheckName(v.Name) != nil {
				continue
			}
			kid := parent.node.Kid(tree.Key(v.Name))
			if kid == nil {
				kid = parent.node.Add(v.Name, v)
			}
			meet(v, kid, tree.Join(parent.path, kid.Key))
		}
	}
	return top, nil
}
