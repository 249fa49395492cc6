package syncer

import (
	"context"
	"fmt"
	"path/filepath"

	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/syncplan"
)

// A file can be absent without anybody having deleted it. These checks find the other reasons.

// checkAbsences stops a cycle whose folder, or a part of it, is not the one that the baseline describes.
func (c *cycle) checkAbsences(ctx context.Context) error {
	m, err := readMarker(c.root)
	if err != nil {
		return err
	}
	if !c.opts.Force {
		if err := c.checkMounts(c.local, c.base); err != nil {
			return err
		}
		// A marker that is a generation ahead was written by a sync that ended before it could say so.
		if m.ctime != c.bound.MarkerCtime && m.Generation == c.bound.Generation {
			if err := c.checkCopy(); err != nil {
				return err
			}
		}
	}
	if inode := c.local.Val.stat.Inode; m.ctime != c.bound.MarkerCtime || inode != c.bound.Inode {
		c.bound.MarkerCtime, c.bound.Generation, c.bound.Inode = m.ctime, m.Generation, inode
		// A drive that was made anew may be stored only together with the baseline of its merge.
		if !c.mustMerge {
			return c.save(ctx, state.Update{Binding: &c.bound})
		}
	}
	return nil
}

// checkMounts looks for a disk that has left a folder inside the synced one, or has come to cover it.
func (c *cycle) checkMounts(l *localNode, b *baseNode) error {
	for key, row := range b.Kids {
		here := l.Kid(key)
		if len(row.Kids) == 0 || (here != nil && here.Val.opaque) {
			continue
		}
		if why := c.remounted(here, row); why != "" && c.visible(row.Path(), true) && !intact(here, row) {
			return unsafef("%s %s. Nothing was changed. Put the disk back as it was, or list the folder in %s. "+
				"To take it as it is now, deleting from the drive what it lacks, run `tidemark sync --force`",
				filepath.Join(c.config.Dir, row.Path()), why, ignoreName)
		}
		if err := c.checkMounts(here, row); err != nil {
			return err
		}
	}
	return nil
}

// remounted says how the disk at a folder has changed, if it has.
func (c *cycle) remounted(l *localNode, b *baseNode) string {
	switch mounted := l != nil && l.Val.mount; {
	case mounted && !b.Val.Mount:
		return "has had a disk mounted over it"
	case !b.Val.Mount:
	case mounted && !sharesName(l, b):
		return "has none of its files, so another disk may be mounted there"
	case !mounted:
		moved := false
		c.local.Walk(func(other *localNode) {
			moved = moved || (other.Val.mount && other.Val.stat.Inode == b.Val.Stat.Inode && c.base.Find(other.Path()) == nil && sameThing(other, b))
		})
		if !moved {
			return "had a disk mounted on it, and has none now"
		}
	}
	return ""
}

func sharesName(l *localNode, b *baseNode) bool {
	for key := range b.Kids {
		if l.Kid(key) != nil {
			return true
		}
	}
	return false
}

// intact reports whether all that the baseline has below a folder is there, unchanged.
func intact(l *localNode, b *baseNode) bool {
	for key, row := range b.Kids {
		here := l.Kid(key)
		if here == nil || (!here.Val.opaque && (here.Val.hash != row.Val.LocalHash || !intact(here, row))) {
			return false
		}
	}
	return true
}

// checkCopy stops at a copy that has taken the folder's place and lacks files, since copying can be
// cut short or leave things out. No copy can keep a ctime.
func (c *cycle) checkCopy() error {
	original, present := false, map[string]bool{}
	c.local.Walk(func(l *localNode) {
		if l.Val.typ != syncplan.Folder {
			b := c.base.Find(l.Path())
			original, present[l.Val.hash] = original || (b != nil && b.Val.Stat.Ctime == l.Val.stat.Ctime), true
		}
	})
	if original {
		return nil
	}
	var missing []string
	walkGone(c.base, c.local, func(b *baseNode) {
		if b.Val.Type != syncplan.Folder && !present[b.Val.LocalHash] && c.visible(b.Path(), false) {
			missing = append(missing, b.Path())
		}
	})
	if len(missing) == 0 {
		return nil
	}
	return unsafef("%s looks like a copy of the synced folder, and lacks %d of its files, such as %q. Nothing was changed. "+
		"Run `tidemark sync --reset` on it to get them back, or `tidemark sync --force` if you deleted them", c.config.Dir, len(missing), missing[0])
}

// findStrays notes what has been renamed to something that cannot sync. Deleting the old name would
// leave this disk with the only copy.
func (c *cycle) findStrays() {
	if len(c.report.Failures) == 0 {
		return
	}
	failed := map[uint64]*localNode{}
	c.local.Walk(func(l *localNode) {
		if l.Val.failed && c.base.Find(l.Path()) == nil {
			failed[l.Val.stat.Inode] = l
		}
	})
	c.strays = map[*baseNode]bool{}
	walkGone(c.base, c.local, func(b *baseNode) {
		l, was := failed[b.Val.Stat.Inode], b.Val.Stat
		if l == nil || l.Val.typ != b.Val.Type || c.local.Find(b.Path()) != nil {
			return
		}
		if l.Val.typ == syncplan.Folder || (l.Val.stat.Size == was.Size && l.Val.stat.Mtime == was.Mtime) {
			c.strays[b] = true
			c.fail(b.Path(), fmt.Errorf("it seems to have become %q, so it stays in the drive until that syncs", l.Spelled()))
		}
	})
}
