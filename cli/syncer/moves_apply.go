package syncer

import (
	"context"
	"slices"

	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// performMoves makes the folder and the drive match the trees. Unless it reports done they do not,
// and the cycle must end.
func (c *cycle) performMoves(ctx context.Context, moves []move) (done bool, err error) {
	split := slices.IndexFunc(moves, func(m move) bool { return m.remote != nil })
	if split < 0 {
		split = len(moves)
	}
	for _, m := range moves[:split] {
		if c.moveOnDisk(m) != nil {
			// The next cycle copies the item instead, and reports whatever is in the way of that.
			c.unmovable[m.itemID], c.again = true, true
			if len(c.unmovable) >= 3 {
				for _, rest := range moves[:split] {
					c.unmovable[rest.itemID] = true
				}
			}
			return false, c.commit(ctx)
		}
	}
	for _, page := range pages(moves[split:], c.pageSize, func(m *move) (int, int) { return weighChange(&m.remote.Val.Entry) }) {
		changes := make([]drive.Change, len(page))
		for i, m := range page {
			changes[i] = restate(&m.remote.Val)
		}
		items, err := c.commitChanges(ctx, changes)
		if items == nil {
			return false, firstError(err, c.commit(ctx))
		}
		for i, m := range page {
			if m.remote.Val = items[i]; m.kind == moveRemote {
				c.pending.Moves = append(c.pending.Moves, state.Move{From: m.from, To: m.to})
				c.report.Moved++
			}
		}
		if err := c.commit(ctx); err != nil {
			return false, err
		}
	}
	return true, c.commit(ctx)
}

func (c *cycle) moveOnDisk(m move) (err error) {
	switch m.kind {
	case mkdirLocal:
		return c.mkdir(m.diskTo, &m.local.Val)
	case moveLocal:
		if st, err := c.root.Lstat(m.diskFrom); err != nil || st.Inode != m.local.Val.stat.Inode {
			return errChanged
		}
		if err := c.root.Rename(m.diskFrom, m.diskTo); err != nil {
			return err
		}
		c.touchParent(m.diskFrom)
		c.touchParent(m.diskTo)
		c.report.Moved++
	default:
	}
	c.pending.Moves = append(c.pending.Moves, state.Move{From: m.from, To: m.to})
	return nil
}

func (c *cycle) mkdir(path string, l *local) (err error) {
	if err := c.root.Mkdir(path); err != nil {
		return err
	}
	c.touchParent(path)
	l.stat, err = c.root.Lstat(path)
	return err
}

func (c *cycle) touchParent(path string) {
	dir, _ := tree.Split(path)
	c.touch(dir)
}
