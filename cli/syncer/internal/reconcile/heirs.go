package reconcile

import (
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
)

// An ignore file that is on the disk goes wherever its folder goes. A missing one has only its row, which
// stays behind unless the folder's move is recognised. So each new folder that may be the old one, or a
// copy of it, either gets the row by a move, or does not sync while it holds what the rules keep back.

// Heir is a new folder that resembles one whose ignore file is missing.
type Heir struct {
	Folder *tree.Local
	// Row is that of the missing file.
	Row *tree.Base
	// AtRisk says that the file's rules would keep back something in the folder. The caller sets it.
	AtRisk bool
}

// trait is something that a folder keeps when it is renamed or copied. One of its fields is set, or none
// for the trait that every folder has.
type trait struct {
	inode            uint64
	name, kid, holds string
}

func traitsOf[T any](dir *tree.Node[T], file func(T) *tree.File) []trait {
	traits := []trait{{inode: file(dir.Val).Stat.Inode}, {name: dir.Key}}
	for kid := range dir.Kids() {
		if f := file(kid.Val); f != nil && !isRulesName(kid.Key) {
			traits = append(traits, trait{kid: kid.Key}, trait{inode: f.Stat.Inode})
			if f.Hash != "" && f.Stat.Size > 0 {
				traits = append(traits, trait{holds: f.Hash})
			}
		}
	}
	return traits
}

// Heirs is called before [Reconcile]. allInWorkTree says that the whole folder lies in a git work tree.
func Heirs(trees tree.Trees, allInWorkTree bool) (heirs []Heir) {
	rows := absentRules(nil, trees.Base, trees.Local)
	if len(rows) == 0 {
		return nil
	}
	var folders []*tree.Local
	byInode := map[uint64]*tree.Local{}
	for l := range trees.Local.Unclean() {
		if tree.IsFolder(l) && isNewFolder(trees, l) {
			folders, byInode[l.Val.Stat.Inode] = append(folders, l), l
		}
	}
	byTrait := map[trait][]*tree.Base{}
	for _, row := range rows {
		dir := row.Parent
		if !tree.HasRow(dir) || isRowsFile(byInode[dir.Val.Local.Stat.Inode].Kid(row.Key), row) {
			continue // The file has moved along with its folder.
		}
		traits := traitsOf(dir, func(r tree.Row) *tree.File { return r.Local })
		if hasLeft(trees, dir) && !slices.ContainsFunc(traits, func(t trait) bool { return t.kid != "" }) {
			traits = append(traits, trait{}) // It had nothing to be known by.
		}
		for _, t := range traits {
			byTrait[t] = append(byTrait[t], row)
		}
	}
	for _, l := range folders {
		seen := map[*tree.Base]bool{}
		for _, t := range append(traitsOf(l, func(e tree.Entry) *tree.File { return e.File }), trait{}) {
			for _, row := range byTrait[t] {
				if !seen[row] && mayInherit(trees, l, row) && (allInWorkTree || inWorkTree(l) || wasInWorkTree(trees, row.Parent)) {
					heirs = append(heirs, Heir{Folder: l, Row: row})
				}
				seen[row] = true
			}
		}
	}
	return heirs
}

// absentRules appends the rows of ignore files that have rules, and are not at their path.
func absentRules(rows []*tree.Base, b *tree.Base, l *tree.Local) []*tree.Base {
	if (l != nil && l.Val.Skipped()) || (b.Clean() && l.Clean()) {
		return rows
	}
	for row := range b.Kids() {
		here := l.Kid(row.Key)
		if row.Len() > 0 {
			rows = absentRules(rows, row, here)
		} else if hasRules(row) && (here == nil || (!isFolderOf(l, b) && !isRowsFile(here, row))) {
			rows = append(rows, row)
		}
	}
	return rows
}

func isRowsFile(l *tree.Local, row *tree.Base) bool {
	return l != nil && l.Val.Hash == row.Val.Local.Hash
}

func isFolderOf(l *tree.Local, b *tree.Base) bool {
	return l != nil && tree.HasRow(b) && (b.Parent == nil || l.Val.Stat.Inode == b.Val.Local.Stat.Inode)
}

func isNewFolder(trees tree.Trees, l *tree.Local) bool {
	return !isFolderOf(l, trees.Base.Find(l.Path()))
}

func hasLeft(trees tree.Trees, b *tree.Base) bool { return !isFolderOf(trees.Local.Find(b.Path()), b) }

func mayInherit(trees tree.Trees, l *tree.Local, row *tree.Base) bool {
	path := tree.Join(l.Path(), row.Key)
	return l.Kid(row.Key) == nil && path != row.Path() && trees.HoldsRules(path)
}

// Covered reports whether rules would keep back anything in the heir that is about to sync for the first time.
func (h Heir) Covered(trees tree.Trees, file ignore.File) bool {
	dir := h.Folder.Path()
	rules := ignore.New().With(dir, file)
	if rules.ReadsGitignore() && !trees.HoldsRules(tree.Join(dir, ignore.GitignoreName)) {
		return true // They would turn on files that the scan has not read.
	}
	for l := range h.Folder.All() {
		if !l.Val.Skipped() && rules.Match(l.Path(), l.Val.Stat.IsDir()) && !tree.HasRow(trees.Base.Find(l.Path())) {
			return true
		}
	}
	return false
}

// inherits reports whether l, which has the inode of the folder b, must be taken for it although none of its
// files is as it was. An inode is soon given out again, so there must be a second reason.
func (m *mover) inherits(l *tree.Local, b *tree.Base) bool {
	return slices.ContainsFunc(m.Heirs, func(h Heir) bool {
		if h.Folder != l || h.Row.Parent != b {
			return false
		}
		return h.AtRisk || slices.ContainsFunc(l.Sorted(), func(kid *tree.Local) bool { return b.Kid(kid.Key) != nil })
	})
}

// dropsRules reports whether moving the folder l, whose row is b, into the folder at the path dir would take
// a missing ignore file out of its work tree. There it would count as deleted.
func (m *mover) dropsRules(l *tree.Local, b *tree.Base, dir string) bool {
	if m.AllInWorkTree || b.Len() == 0 || l.Kid(ignore.GitName) != nil || inWorkTree(nearest(m.Local, dir)) {
		return false
	}
	return wasInWorkTree(m.Trees, b.Parent) && slices.ContainsFunc(absentRules(nil, b, l), func(row *tree.Base) bool {
		return m.HoldsRules(row.Path())
	})
}

// mustWait reports whether an heir is at risk, and no move has brought the rules to it.
func (m *mover) mustWait(h Heir) bool {
	return h.AtRisk && isNewFolder(m.Trees, h.Folder) && !tree.Below(h.Row.Path(), h.Folder.Path())
}

// inHeldHeir reports whether l lies in an heir that waits, and would still if the row b moved to l.
func (m *mover) inHeldHeir(l *tree.Local, b *tree.Base) bool {
	return slices.ContainsFunc(m.Heirs, func(h Heir) bool { return l.Parent.Within(h.Folder) && !h.Row.Within(b) && m.mustWait(h) })
}

// holdHeirs leaves out each heir at risk that no move has accounted for. The rows of the folder that it
// resembles stay as they are, so that the next cycle finds the same.
func (m *mover) holdHeirs(c *comparer) {
	unsettled := slices.DeleteFunc(slices.Clone(m.Heirs), func(h Heir) bool { return !m.mustWait(h) })
	slices.SortFunc(unsettled, compareHeirs)
	for _, h := range unsettled {
		if old := h.Row.Parent; hasLeft(m.Trees, old) && !c.held[old] {
			c.held[old] = true
			if l := m.Local.Find(old.Path()); l != nil && l != h.Folder {
				c.fail(l.Spelled(), fmt.Errorf("it waits for %q, which may be the folder that had this name", h.Folder.Spelled()))
			}
		}
		if h.Folder.Val.Skipped() || !h.Folder.Within(m.Local) {
			continue
		}
		c.fail(h.Folder.Spelled(), fmt.Errorf("it may have come from the folder of %q, which is missing and whose rules could keep back files in it; "+
			"put a %s in it with the rules that you want, or an empty one", h.Row.Path(), h.Row.Key))
		tree.LeaveOut(h.Folder)
	}
}

// compareHeirs puts parents first.
func compareHeirs(a, b Heir) int {
	return slices.Compare([]string{a.Folder.Path(), a.Row.Path()}, []string{b.Folder.Path(), b.Row.Path()})
}
