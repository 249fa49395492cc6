package tree

import (
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/ignore"
)

// Trees is the three trees of one folder. Where a folder is clean in two of them, they agree on all
// that is in it.
type Trees struct {
	Local *Local
	Base  *Base
	Drive *Drive
	// Rules are in force above the top of the folder.
	Rules *ignore.Rules
}

// Remote returns the drive's node at a path, or nil.
func (t Trees) Remote(path string) *Remote { return t.Drive.Root.Find(path) }

// Visible reports whether the sync knows what the folder holds at path, even if that is nothing.
func (t Trees) Visible(path string, isDir bool) bool {
	_, ok := t.rulesIn(path, isDir)
	return ok
}

// rulesIn returns the rules inside path, and whether path is visible.
func (t Trees) rulesIn(path string, isDir bool) (*ignore.Rules, bool) {
	l, rules := t.Local.Find(path), t.Rules
	if path != "" {
		var ok bool
		rules, ok = t.rulesIn(Dir(path), true)
		if !ok || rules.Match(path, isDir) || (l != nil && l.Val.Skipped()) {
			return nil, false
		}
	}
	if l != nil {
		rules = rules.With(path, l.Val.Rules())
	}
	return rules, true
}

// HoldsRules reports whether the file at path is read for ignore rules.
func (t Trees) HoldsRules(path string) bool {
	dir, name := Split(path)
	if !ignore.IsGitignore(name) {
		return ignore.HoldsRules(name)
	}
	rules, ok := t.rulesIn(dir, true)
	return ok && rules.ReadsGitignore()
}

// WouldExpose returns a path below l that is ignored now, and would not be if l were at another path. That
// may also be a folder that has not been listed, and would lose rules. It returns "" if there is none.
func (t Trees) WouldExpose(l *Local, to string) string {
	will, ok := t.rulesIn(Dir(to), true)
	if !ok || will.Match(to, true) {
		return ""
	}
	was, ok := t.rulesIn(l.Parent.Path(), true)
	if !ok {
		return l.Path()
	}
	return exposed(l, to, was, will)
}

func exposed(dir *Local, path string, was, will *ignore.Rules) string {
	was, will = was.With(dir.Path(), dir.Val.Rules()), will.With(path, dir.Val.Rules())
	for _, l := range dir.SortedWhere(func(l *Local) bool { return l.Val.Skipped() || l.Len() > 0 }) {
		to := Join(path, l.Key)
		if !l.Val.Skipped() {
			if found := exposed(l, to, was, will); found != "" {
				return found
			}
		} else if losesRules(l, to, was, will) {
			return l.Path()
		}
	}
	return ""
}

// losesRules is for something that is skipped. That a folder is left out, or ignored as a whole, may end, so
// neither makes up for a rule about what is in it.
func losesRules(l *Local, to string, was, will *ignore.Rules) bool {
	from, isDir := l.Path(), l.Val.Stat.IsDir()
	return (l.Val.Skip() == Ignored && !will.Match(to, isDir)) ||
		(was.MatchOnceTakenIn(from, isDir) && !will.MatchOnceTakenIn(to, isDir)) ||
		(isDir && !will.KeepsBackAll(to, was, from))
}

// HoldsPrivate reports whether renaming a folder could carry off Tidemark's own data.
func (t Trees) HoldsPrivate(dir string) bool {
	return slices.ContainsFunc(t.Rules.Private(), func(own string) bool {
		if !Below(own, dir) {
			return false
		}
		l := t.Local
		for key := range strings.SplitSeq(own, "/") {
			l = l.Kid(key)
			if l != nil && l.Val.Skipped() {
				return true
			}
		}
		return false
	})
}

// Spell returns the disk path for a path of keys, of which the last ones need not exist.
func (t Trees) Spell(path string) string {
	if l := t.Local.Find(path); l != nil {
		return l.Spelled()
	}
	dir, name := Split(path)
	return Join(t.Spell(dir), name)
}

// DirtyFolders returns the folders on the disk whose entries are dirty in any of the trees.
func (t Trees) DirtyFolders() (paths []string) {
	var walk func(l *Local, b *Base, r *Remote)
	walk = func(l *Local, b *Base, r *Remote) {
		if !IsFolder(l) || (l.Clean() && b.Clean() && r.Clean()) {
			return
		}
		if l.Dirty() || b.Dirty() || r.Dirty() {
			paths = append(paths, l.Path())
		}
		for kid := range l.Kids() {
			if IsFolder(kid) {
				walk(kid, b.Kid(kid.Key), r.Kid(kid.Key))
			}
		}
	}
	walk(t.Local, t.Base, t.Drive.Root)
	return paths
}

// WalkGone visits the rows of what has left its place in the folder, by path.
func (t Trees) WalkGone(visit func(*Base)) { walkGone(t.Base, t.Local, visit) }

func walkGone(b *Base, l *Local, visit func(*Base)) {
	mayBeGone := func(row *Base) bool {
		here := l.Kid(row.Key)
		if here != nil && here.Val.Skipped() {
			return false
		}
		return Vacated(row, here) || (row.Len() > 0 && (!row.Clean() || !here.Clean()))
	}
	for _, row := range b.SortedWhere(mayBeGone) {
		here := l.Kid(row.Key)
		if Vacated(row, here) {
			visit(row)
		}
		walkGone(row, here, visit)
	}
}

// Displaced returns, by item id, the rows whose item is not at their path in the drive.
func (t Trees) Displaced() map[string]*Base {
	rows := map[string]*Base{}
	var walk func(b *Base, r *Remote)
	walk = func(b *Base, r *Remote) {
		if b.Len() == 0 || (b.Clean() && r.Clean()) {
			return
		}
		for row := range b.Kids() {
			there := r.Kid(row.Key)
			if HasRow(row) && (there == nil || there.Val.ID != row.Val.ItemID()) {
				rows[row.Val.ItemID()] = row
			}
			walk(row, there)
		}
	}
	walk(t.Base, t.Drive.Root)
	return rows
}
