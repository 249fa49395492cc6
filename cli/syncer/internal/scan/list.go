package scan

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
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

	extras, err := w.readExtras(spelled, found, v.rules)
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
	folder := listing{node: v.dir, path: path, spelled: spelled, rules: rules, twins: twins, deep: v.deep}
	folder.sideFiles, folder.journals = w.findSideFiles(spelled, found)

	var next []visit
	for _, e := range found {
		l, isNew := w.admit(folder, e)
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

// readExtras looks at the files in a folder that mean something to Tidemark. outer are the rules above.
func (w *walker) readExtras(dir string, found []disk.Entry, outer *ignore.Rules) (extras tree.Extras, err error) {
	var gitignores []disk.Entry
	extras.Rules = w.standIn(dir, found, ignore.FileName)
	for _, e := range found {
		switch {
		case (e.Name == ignore.MarkerName || e.Name == ignore.GitName) && dir != "" && w.CheckNested != nil:
			if err := w.CheckNested(dir); err != nil {
				return tree.Extras{}, err
			}
		case isTemp(e):
			extras.Temps = append(extras.Temps, e.Name)
		case e.Stat.IsDir(), w.previews(dir, e.Name):
		case ignore.IsGitignore(e.Name):
			gitignores = append(gitignores, e)
		case ignore.HoldsRules(e.Name):
			file, err := w.readRules(tree.Join(dir, e.Name), e.Stat)
			if err != nil {
				return tree.Extras{}, fmt.Errorf("%s: %w", tree.Join(dir, e.Name), err)
			}
			extras.Rules = extras.Rules.Or(file)
		}
	}
	if !outer.With("", extras.Rules).ReadsGitignore() {
		return extras, nil
	}
	gitRules := w.standIn(dir, found, ignore.GitignoreName)
	for _, e := range gitignores {
		file, err := w.readRules(tree.Join(dir, e.Name), e.Stat)
		if err != nil {
			return tree.Extras{}, fmt.Errorf("%s: %w", tree.Join(dir, e.Name), err)
		}
		gitRules = gitRules.Or(file)
	}
	extras.Rules = extras.Rules.Over(gitRules)
	return extras, nil
}

func (w *walker) standIn(dir string, found []disk.Entry, name string) (rules ignore.File) {
	if len(w.StandIns) > 0 && !holds(found, name) && !w.previews(dir, name) {
		rules = slices.Clone(w.StandIns[tree.Key(tree.Join(dir, name))])
	}
	// A conflict copy's name begins with that of its file.
	for path, file := range w.Preview {
		if at, key := tree.Split(path); at == tree.Key(dir) && strings.HasPrefix(key, name) {
			rules = rules.Or(file)
		}
	}
	return rules
}

func (w *walker) previews(dir, name string) bool {
	if len(w.Preview) == 0 {
		return false
	}
	_, ok := w.Preview[tree.Key(tree.Join(dir, name))]
	return ok
}

func (w *walker) readRules(path string, st disk.Stat) (ignore.File, error) {
	if st.IsLink() {
		return nil, errors.New("it is a symlink, and no link is followed: put a copy in its place")
	}
	// A file that is half written lacks rules. It may be opened, or closed, while it is read.
	busy := w.Root.InUse(path)
	data, err := w.Root.ReadFile(path, 1<<20)
	if err != nil {
		return nil, err
	} else if busy || w.Root.InUse(path) {
		return nil, fault.InUsef("a program is writing it; its folder syncs once it is closed")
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

// holds reports whether a folder's entries, which are sorted, have this name.
func holds(found []disk.Entry, name string) bool {
	_, ok := slices.BinarySearchFunc(found, name, func(e disk.Entry, name string) int { return strings.Compare(e.Name, name) })
	return ok
}

// dropMissing removes the nodes that have no entry.
func dropMissing(dir *tree.Local, found []disk.Entry) {
	for kid := range dir.Kids() {
		if !holds(found, kid.Name()) {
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
