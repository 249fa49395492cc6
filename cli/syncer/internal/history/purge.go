package history

import (
	"context"
	"maps"
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Placed is a state, and the path by which a user knows it.
type Placed struct {
	Path string
	drive.Version
}

// Purgeable is what a drive has of a path.
type Purgeable struct {
	// Past is what a purge deletes, and Present the files that it leaves.
	Past, Present []Placed
}

// FindPurgeable returns the past of a path, of its conflict copies, and of all below them. Of a file that has been moved elsewhere that is
// only what it held here. A folder that has been moved elsewhere has taken its past along.
func FindPurgeable(ctx context.Context, conn remote.Conn, path string) (found Purgeable, err error) {
	folders := map[string]string{drive.RootID: ""}
	if path != "" {
		if folders, err = found.addNamed(ctx, conn, path); err != nil {
			return found, err
		}
	}
	queue := slices.Collect(maps.Keys(folders))
	var below []Placed
	for len(queue) > 0 {
		kids, err := conn.Children(ctx, queue, drive.ChildrenRequest{All: true})
		if err != nil {
			return found, err
		}
		queue = nil
		for _, v := range kids {
			dir, asked := folders[v.ParentID]
			if !asked {
				continue
			}
			at := tree.Join(dir, v.Name)
			if _, known := folders[v.ID]; v.Type == syncplan.Folder && !known && isLast(v) {
				folders[v.ID], queue = at, append(queue, v.ID)
			}
			below = append(below, Placed{at, v})
		}
	}
	found.add(below)
	return found, nil
}

// isLast reports whether an item has had no later state.
func isLast(v drive.Version) bool { return v.Deleted || v.ReplacedAt.IsZero() }

// addNamed adds the states of the items that have had a path, and returns the folders among them that ended there.
func (p *Purgeable) addNamed(ctx context.Context, conn remote.Conn, path string) (folders map[string]string, err error) {
	f := &finder{conn: conn, states: map[string][]drive.Version{}}
	dir, key := tree.Split(path)
	parents, err := f.statesOf(ctx, dir)
	if err != nil {
		return nil, err
	}
	all, err := f.statesOf(ctx, path)
	if err != nil {
		return nil, err
	}
	isParent := map[string]bool{}
	for _, v := range parents {
		isParent[v.ID] = true
	}
	endedHere, folders := map[string]bool{}, map[string]string{}
	var states []Placed
	for _, v := range all {
		here := isParent[v.ParentID] && tree.Key(v.Name) == key
		if _, seen := endedHere[v.ID]; !seen {
			endedHere[v.ID] = here
		}
		if v.Type == syncplan.Folder && endedHere[v.ID] {
			folders[v.ID] = path
		}
		if here || endedHere[v.ID] {
			states = append(states, Placed{path, v})
		}
	}
	// What lost a conflict is a version of the file too, under a name of its own.
	siblings, err := conn.Children(ctx, slices.Collect(maps.Keys(isParent)), drive.ChildrenRequest{All: true})
	for _, v := range siblings {
		if original, _, ok := ignore.ParseConflictName(tree.Key(v.Name)); ok && original == key && !endedHere[v.ID] {
			states = append(states, Placed{tree.Join(dir, v.Name), v})
			if v.Type == syncplan.Folder && isLast(v) {
				folders[v.ID] = tree.Join(dir, v.Name)
			}
		}
	}
	p.add(states)
	return folders, err
}

// add leaves out the past of a folder that still exists, which the past of its other content hangs from.
func (p *Purgeable) add(states []Placed) {
	deleted := map[string]bool{}
	for _, s := range states {
		deleted[s.ID] = deleted[s.ID] || s.Deleted
	}
	for _, s := range slices.DeleteFunc(states, func(s Placed) bool { return s.Type == syncplan.Folder && !deleted[s.ID] }) {
		if s.ReplacedAt.IsZero() {
			p.Present = append(p.Present, s)
		} else {
			p.Past = append(p.Past, s)
		}
	}
}
