// Package leftout keeps the list of the drive's folders that one device leaves out. To the other stages
// they are ignored paths. It does no I/O, and changes no list in place.
package leftout

import (
	"maps"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/human"
	"tidemark/shared/syncplan"
)

// List has, by path, the item id of each folder. The id is empty for an old copy: what the disk still has
// under a name that the folder has given up.
type List map[string]string

const oldCopy = ""

// Paths returns the paths, sorted.
func (l List) Paths() []string { return slices.Sorted(maps.Keys(l)) }

// Differences returns the paths that only one of two lists has.
func (l List) Differences(other List) (paths []string) {
	for _, path := range slices.Concat(l.Paths(), other.Paths()) {
		if l.has(path) != other.has(path) {
			paths = append(paths, path)
		}
	}
	return paths
}

func (l List) has(path string) bool {
	_, ok := l[path]
	return ok
}

// Holder returns the outermost folder of the list that is at or above path, or "".
func (l List) Holder(path string) (holder string) {
	for ; path != ""; path = tree.Dir(path) {
		if l.has(path) {
			holder = path
		}
	}
	return holder
}

// HasBelow reports whether any folder of the list lies inside dir.
func (l List) HasBelow(dir string) bool {
	for path := range l {
		if tree.Below(path, dir) {
			return true
		}
	}
	return false
}

func isFolder(r *tree.Remote) bool { return r != nil && r.Val.Type == syncplan.Folder }

// Follow returns the list with each folder at the path that it has in the drive now. One that the drive has
// deleted keeps its path, so that it stays out if it is restored. An old copy stays out until it is removed,
// or it would go up as a new folder.
func (l List) Follow(trees tree.Trees) List {
	next, found := List{}, List{}
	for path, id := range l {
		r := trees.Drive.ByID(id)
		switch {
		case isFolder(r) && r.Parent != nil:
			found[r.Path()] = id
		case id != oldCopy:
			if successor := trees.Remote(path); isFolder(successor) {
				id = successor.Val.ID
			}
			next[path] = id
			continue
		}
		if mayBeOnDisk(trees.Local, path) {
			next[path] = oldCopy
		}
	}
	maps.Copy(next, found)
	return next
}

// mayBeOnDisk is true below a folder that the scan has not listed, too.
func mayBeOnDisk(l *tree.Local, path string) bool {
	for key := range strings.SplitSeq(path, "/") {
		if l = l.Kid(key); l == nil || l.Val.Skipped() {
			break
		}
	}
	return l != nil
}

// Moved returns the list after a folder has been moved on this device. The paths that it had stay as old copies,
// until [List.Follow] finds nothing there.
func (l List) Moved(from, to string) List {
	next := maps.Clone(l)
	for path, id := range l {
		if moved := to + strings.TrimPrefix(path, from); tree.Below(path, from) && next[moved] == oldCopy {
			next[path], next[moved] = oldCopy, id
		}
	}
	return next
}

// LeaveOut adds a folder of the drive. It refuses one that has changes which the drive lacks, since the
// user's next step may be to remove the local copy.
func (l List) LeaveOut(trees tree.Trees, path string) (List, error) {
	r := trees.Remote(path)
	switch {
	case l.has(path):
		return l, nil
	case git.Inside(path + "/"):
		return nil, fault.Usagef("%q is git's own data, and a repository works only with all of it: leave out the folder that holds it", path)
	case r == nil && trees.Local.Find(path) != nil:
		return nil, fault.Usagef("%q is not in the drive, so nothing was left out. Sync it first, or list it in .tidemarkignore to keep it out of the drive", path)
	case r == nil:
		return nil, fault.Usagef("the drive has no folder %q, so nothing was left out%s", path, suggest(trees.Drive.Root, path))
	case !isFolder(r):
		return nil, fault.Usagef("%q is a %s, and only folders can be left out", path, r.Val.Type)
	}
	if unsent := findUnsent(trees, trees.Local.Find(path)); unsent != nil {
		return nil, fault.Unsafef("%q is not in the drive as it is here, so %q was not left out. Sync first, or move that out of the folder", unsent.Spelled(), path)
	}
	next := maps.Clone(l)
	next[path] = r.Val.ID
	return next, nil
}

// suggest names the folder that is most like path, among those beside the first name that is not found.
func suggest(r *tree.Remote, path string) string {
	for key := range strings.SplitSeq(path, "/") {
		if r.Kid(key) == nil {
			break
		}
		r = r.Kid(key)
	}
	var folders []string
	for _, kid := range r.SortedWhere(isFolder) {
		folders = append(folders, kid.Path())
	}
	if len(folders) == 0 {
		return ""
	}
	return `; did you mean "` + human.Nearest(path, folders) + `"?`
}

// findUnsent returns something at or below l that may be on this disk alone, and is not ignored.
func findUnsent(trees tree.Trees, l *tree.Local) *tree.Local {
	switch {
	case l == nil:
		return nil
	case l.Val.Skip() == tree.Failed:
		return l
	case l.Val.Skipped():
		return nil
	case l.Val.Stat.IsDir():
		for _, kid := range l.Sorted() {
			if unsent := findUnsent(trees, kid); unsent != nil {
				return unsent
			}
		}
		return nil
	}
	b, r := trees.Base.Find(l.Path()), trees.Remote(l.Path())
	if (tree.HasRow(b) && b.Val.Local.Hash == l.Val.Hash) || (r != nil && r.Val.Hash == l.Val.Hash) {
		return nil
	}
	return l
}

// TakeIn removes a folder.
func (l List) TakeIn(path string) (List, error) {
	paths := l.Paths()
	inside := slices.IndexFunc(paths, func(other string) bool { return tree.Below(other, path) })
	switch holder := l.Holder(path); {
	case holder == "" && inside >= 0:
		return nil, fault.Usagef("%q is not left out; did you mean %q, which lies in it?", path, paths[inside])
	case holder == "" && len(l) == 0:
		return nil, fault.Usagef("%q is not left out, and nor is any other folder", path)
	case holder == "":
		return nil, fault.Usagef("%q is not left out; did you mean %q?", path, human.Nearest(path, paths))
	case holder != path:
		return nil, fault.Usagef("%q lies in %q, which is left out as a whole: take that in, and leave out those of its folders that you do not want", path, holder)
	}
	next := maps.Clone(l)
	delete(next, path)
	return next, nil
}
