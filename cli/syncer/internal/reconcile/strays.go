package reconcile

import (
	"fmt"

	"tidemark/cli/syncer/internal/tree"
)

// Stray is something on the disk that does not sync: it has failed, is left out, or lies in a folder that is left out.
type Stray struct {
	Path string
	File *tree.File
	// LeftOut is the folder that is left out, if that is why.
	LeftOut string
}

func findStrays(trees tree.Trees) (strays []Stray) {
	for l := range trees.Local.Unclean() {
		if l.Val.Skip() == tree.Failed && trees.Base.Find(l.Path()) == nil {
			strays = append(strays, Stray{Path: l.Spelled(), File: l.Val.File})
		}
	}
	for _, path := range trees.Rules.LeftOut() {
		if l := trees.Local.Find(path); l != nil {
			strays = append(strays, Stray{Path: l.Spelled(), File: l.Val.File, LeftOut: path})
		}
	}
	return strays
}

// holdRenamed holds the row of what has been renamed to one of the strays. Deleting the old name would leave
// this disk with the only copy.
func (c *comparer) holdRenamed(trees tree.Trees, strays []Stray) {
	if len(strays) == 0 {
		return
	}
	byInode := map[uint64]Stray{}
	for _, stray := range strays {
		byInode[stray.File.Stat.Inode] = stray
	}
	trees.WalkGone(func(b *tree.Base) {
		was := b.Val.Local.Stat
		stray, ok := byInode[was.Inode]
		if !ok || stray.File.Type() != b.Val.Type() || trees.Local.Find(b.Path()) != nil {
			return
		}
		if is := stray.File.Stat; is.IsDir() || (is.Size == was.Size && is.Mtime == was.Mtime) {
			c.held[b] = true
			c.fail(b.Path(), stray.errRenamed())
		}
	})
}

func (s Stray) errRenamed() error {
	if s.LeftOut == "" {
		return fmt.Errorf("it seems to have become %q, so it stays in the drive until that syncs", s.Path)
	}
	return fmt.Errorf("it seems to have become %q, and %q is left out on this device, so it stays in the drive: "+
		"move it to a place that syncs, or sync with --take-in %[2]q", s.Path, s.LeftOut)
}
