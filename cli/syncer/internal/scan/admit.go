package scan

import (
	"fmt"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
)

// listing is a folder whose entries are being put into the tree.
type listing struct {
	node          *tree.Local
	path, spelled string
	rules         *ignore.Rules
	// twins has another name for each that differs from it only in Unicode form.
	twins map[string]string
	// sideFiles says how each name that belongs to a database is skipped, and journals has the state of
	// each database's.
	sideFiles map[string]tree.Skip
	journals  map[string]disk.Stat
	deep      bool
}

// findSideFiles finds what belongs to the SQLite databases in a folder.
func (w *walker) findSideFiles(dir string, found []disk.Entry) (sideFiles map[string]tree.Skip, journals map[string]disk.Stat) {
	for _, e := range found {
		database, ok := snapshot.DatabaseOf(e.Name)
		if !ok || !e.Stat.IsFile() || !snapshot.IsSideFile(w.Root, tree.Join(dir, e.Name)) {
			continue
		}
		if sideFiles == nil {
			sideFiles, journals = map[string]tree.Skip{}, map[string]disk.Stat{}
		}
		sideFiles[e.Name] = tree.SideFile
		if !holds(found, database) {
			sideFiles[e.Name] = tree.Ignored
		}
		if snapshot.LiveJournal(w.Root, tree.Join(dir, database)) == tree.Join(dir, e.Name) {
			journals[database] = e.Stat
		}
	}
	return sideFiles, journals
}

// admit returns the node of one entry: the old one if that still describes it, or else a new one.
func (w *walker) admit(dir listing, e disk.Entry) (l *tree.Local, isNew bool) {
	key := tree.Key(e.Name)
	path := tree.Join(dir.path, key)
	skip, problem := w.classify(dir, path, e)
	if skip == tree.Special {
		w.mu.Lock()
		w.result.Special = append(w.result.Special, path)
		w.mu.Unlock()
	}
	old := dir.node.Kid(key)
	if old != nil && problem == nil && old.Val.Skip() == skip && old.Name() == e.Name && w.stillDescribes(dir, old.Val, e) {
		if tree.IsFolder(old) && old.Val.Stat.Mode != e.Stat.Mode {
			old.Set(tree.Entry{File: &tree.File{Stat: e.Stat}, Extras: old.Val.Extras})
		}
		return old, false
	}
	_, journaled := dir.journals[e.Name]
	l = dir.node.Add(e.Name, tree.NewEntry(&tree.File{Stat: e.Stat, Journaled: journaled}, skip))
	if problem != nil {
		w.fail(l, problem)
	}
	return l, true
}

// classify says whether an entry is skipped, and why if that is a failure.
func (w *walker) classify(dir listing, path string, e disk.Entry) (tree.Skip, error) {
	switch {
	case dir.sideFiles[e.Name] != 0:
		return dir.sideFiles[e.Name], nil
	case dir.rules.Match(path, e.Stat.IsDir()), w.IsOutput != nil && w.IsOutput(dir.spelled, e):
		return tree.Ignored, nil
	case dir.twins[e.Name] != "":
		return tree.Failed, fmt.Errorf("%+q and %+q differ only in Unicode form, so neither syncs: rename one", dir.twins[e.Name], e.Name)
	case e.Err != nil:
		return tree.Failed, e.Err
	case !e.Stat.IsFile() && !e.Stat.IsDir() && !e.Stat.IsLink():
		return tree.Special, nil
	}
	if err := tree.CheckPath(path, e.Name); err != nil {
		return tree.Failed, fmt.Errorf("%w: rename it, or list it in %s", err, ignore.FileName)
	}
	return 0, nil
}

func (w *walker) stillDescribes(dir listing, old tree.Entry, e disk.Entry) bool {
	journal, journaled := dir.journals[e.Name]
	switch {
	case e.Stat.IsDir():
		return sameFolder(e.Stat, old.Stat)
	case old.Skipped():
		return !old.Stat.IsDir()
	case old.Busy:
		// Its times prove nothing, but to read a large file again for each edit beside it would cost too
		// much. While it is open it cannot be replaced, and a full scan reads it.
		const large = 16 << 20
		return !dir.deep && e.Stat.Size > large && old.Stat == e.Stat && old.Parts != nil && old.Parts.Journal == journal &&
			w.Root.InUse(tree.Join(dir.spelled, e.Name))
	default:
		return !journaled && old.Describes(e.Stat)
	}
}
