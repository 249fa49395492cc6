package scan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
)

// list reads one folder into the tree, and returns the subfolders to visit.
func (w *walker) list(v visit) ([]visit, error) {
	spelled, path := v.dir.Spelled(), v.dir.Path()
	if w.Observer != nil {
		w.Observer.Listing(spelled, v.stat.Inode)
	}
	found, err := w.Root.List(spelled)
	if err != nil {
		return nil, err
	}
	w.mu.Lock()
	w.result.listed = append(w.result.listed, listedFolder{spelled, v.stat})
	w.mu.Unlock()

	extras, err := w.readExtras(spelled, found)
	if err != nil {
		return nil, err
	}
	if setExtras(v.dir, extras) {
		v.deep = true
	}
	rules := v.rules.With(path, extras.Rules)
	if w.Observer != nil {
		w.Observer.Listed(spelled, rules)
	}
	found = slices.DeleteFunc(found, isTemp)
	dropMissing(v.dir, found)
	found, twins := findTwins(found)

	var next []visit
	for _, e := range found {
		l, isNew := w.admit(v.dir, path, e, rules, twins[e.Name])
		if !tree.IsFolder(l) {
			continue
		}
		deep := v.deep || isNew || (w.Observer != nil && !w.Observer.Follows(tree.Join(spelled, e.Name)))
		if scope := v.scope.Kid(l.Key); deep || scope != nil {
			next = append(next, visit{dir: l, stat: e.Stat, scope: scope, rules: rules, deep: deep})
		}
	}
	return next, nil
}

func isTemp(e disk.Entry) bool { return ignore.IsTemp(e.Name) && !e.Stat.IsDir() }

// readExtras looks at the files in a folder that mean something to Tidemark.
func (w *walker) readExtras(dir string, found []disk.Entry) (extras tree.Extras, err error) {
	for _, e := range found {
		switch {
		case e.Name == ignore.MarkerName && dir != "" && w.CheckNested != nil:
			if err := w.CheckNested(dir); err != nil {
				return tree.Extras{}, err
			}
		case isTemp(e):
			extras.Temps = append(extras.Temps, e.Name)
		case ignore.HoldsRules(e.Name) && !e.Stat.IsDir():
			file, err := w.readRules(tree.Join(dir, e.Name), e.Stat)
			if err != nil {
				return tree.Extras{}, fmt.Errorf("%s: %w", tree.Join(dir, e.Name), err)
			}
			extras.Rules = extras.Rules.Or(file)
		}
	}
	return extras, nil
}

func (w *walker) readRules(path string, st disk.Stat) (ignore.File, error) {
	if st.IsLink() {
		return nil, errors.New("it is a symlink, and no link is followed: put a copy in its place")
	}
	data, err := w.Root.ReadFile(path, 1<<20)
	if err != nil {
		return nil, err
	}
	return ignore.Parse(data)
}

// setExtras stores a folder's extras, and reports whether its rules have changed.
func setExtras(dir *tree.Local, extras tree.Extras) (rulesChanged bool) {
	rulesChanged = !extras.Rules.Equal(dir.Val.Rules())
	// The folder's own entry is the same, so its parent does not become dirty.
	dir.Val.Extras = nil
	if len(extras.Rules)+len(extras.Temps) > 0 {
		dir.Val.Extras = &extras
	}
	if rulesChanged {
		dir.MarkAllDirty()
	} else if len(extras.Temps) > 0 {
		dir.MarkDirty()
	}
	return rulesChanged
}

// dropMissing removes the nodes that have no entry in found, which is sorted.
func dropMissing(dir *tree.Local, found []disk.Entry) {
	for kid := range dir.Kids() {
		_, ok := slices.BinarySearchFunc(found, kid.Name(), func(e disk.Entry, name string) int { return strings.Compare(e.Name, name) })
		if !ok {
			kid.Detach()
		}
	}
}

// findTwins keeps the last of the names that differ only in Unicode form, and gives one other for it.
func findTwins(found []disk.Entry) (kept []disk.Entry, twins map[string]string) {
	if !slices.ContainsFunc(found, func(e disk.Entry) bool { return tree.Key(e.Name) != e.Name }) {
		return found, nil
	}
	twins = map[string]string{}
	last := map[string]string{}
	for _, e := range found {
		key := tree.Key(e.Name)
		twins[e.Name], last[key] = last[key], e.Name
	}
	return slices.DeleteFunc(found, func(e disk.Entry) bool { return last[tree.Key(e.Name)] != e.Name }), twins
}

// admit returns the node of one entry: the old one if that still describes it, or else a new one.
func (w *walker) admit(dir *tree.Local, dirPath string, e disk.Entry, rules *ignore.Rules, twin string) (l *tree.Local, isNew bool) {
	key := tree.Key(e.Name)
	path := tree.Join(dirPath, key)
	skip, problem := classify(path, e, rules, twin)
	if skip == tree.Special {
		w.mu.Lock()
		w.result.Special = append(w.result.Special, path)
		w.mu.Unlock()
	}
	old := dir.Kid(key)
	if old != nil && problem == nil && old.Val.Skip() == skip && old.Name() == e.Name && stillDescribes(old.Val, e.Stat) {
		return old, false
	}
	l = dir.Add(e.Name, tree.NewEntry(&tree.File{Stat: e.Stat}, skip))
	if problem != nil {
		w.fail(l, problem)
	}
	return l, true
}

// classify says whether an entry is skipped, and why if that is a failure.
func classify(path string, e disk.Entry, rules *ignore.Rules, twin string) (tree.Skip, error) {
	switch {
	case rules.Match(path, e.Stat.IsDir()):
		return tree.Ignored, nil
	case twin != "":
		return tree.Failed, fmt.Errorf("%+q and %+q differ only in Unicode form, so neither syncs: rename one", twin, e.Name)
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

func stillDescribes(old tree.Entry, st disk.Stat) bool {
	switch {
	case st.IsDir():
		return sameFolder(st, old.Stat)
	case old.Skipped():
		return !old.Stat.IsDir()
	default:
		return old.Describes(st)
	}
}
