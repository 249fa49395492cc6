package reconcile

import (
	"slices"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// pairByInode pairs what was renamed, either folders or the rest. It reports whether anything is gone.
func (m *mover) pairByInode(folders bool) (anyGone bool) {
	gone := map[uint64][]*tree.Base{}
	m.WalkGone(func(b *tree.Base) {
		anyGone = true
		if inode := b.Val.Local.Stat.Inode; (b.Val.Type() == syncplan.Folder) == folders {
			gone[inode] = append(gone[inode], b)
		}
	})
	if len(gone) == 0 {
		return anyGone
	}
	m.walkNew(m.Local, m.Base, func(l *tree.Local) bool {
		// There are several for a file with hard links.
		rows := gone[l.Val.Stat.Inode]
		i := slices.IndexFunc(rows, func(b *tree.Base) bool { return (tree.SameThing(l, b) || m.inherits(l, b)) && m.moveThere(b, l) })
		if i >= 0 {
			gone[l.Val.Stat.Inode] = slices.Delete(rows, i, i+1)
		}
		return i >= 0
	})
	return anyGone
}

// pairByContent pairs what was copied and deleted, as by a move from another file system. The content
// must have gone from one place and come to one, and be too large to be equal by chance, or have kept
// its time.
func (m *mover) pairByContent() {
	const telling = 512
	gone, come := map[string][]*tree.Base{}, map[string]int{}
	m.WalkGone(func(b *tree.Base) {
		if file := b.Val.Local; b.Val.Type() == syncplan.File && file.Stat.Size > 0 {
			gone[file.Hash] = append(gone[file.Hash], b)
		}
	})
	if len(gone) == 0 {
		return
	}
	m.walkNew(m.Local, m.Base, func(l *tree.Local) bool {
		if gone[l.Val.Hash] != nil {
			come[l.Val.Hash]++
		}
		return false
	})
	m.walkNew(m.Local, m.Base, func(l *tree.Local) bool {
		rows, st := gone[l.Val.Hash], l.Val.Stat
		if !st.IsFile() || len(rows) != 1 || come[l.Val.Hash] != 1 {
			return false
		}
		return (st.Size >= telling || st.Mtime == rows[0].Val.Local.Stat.Mtime) && m.moveThere(rows[0], l)
	})
}

// walkNew offers what has no row, parents first. pair reports whether it has given it one.
func (m *mover) walkNew(l *tree.Local, b *tree.Base, pair func(*tree.Local) bool) {
	mayBeNew := func(kid *tree.Local) bool {
		row := b.Kid(kid.Key)
		return !kid.Val.Skipped() && (row == nil || tree.Vacated(row, kid) || (kid.Len() > 0 && (!kid.Clean() || !row.Clean())))
	}
	for _, kid := range l.SortedWhere(mayBeNew) {
		row := b.Kid(kid.Key)
		if row == nil && pair(kid) {
			row = m.Base.Find(kid.Path())
			b = row.Parent
		}
		m.walkNew(kid, row, pair)
	}
}

// moveThere plans to move b's item, in the drive, to where l is.
func (m *mover) moveThere(b *tree.Base, l *tree.Local) bool {
	from, to := b.Path(), l.Path()
	r := m.Remote(from)
	if r == nil || r.Val.ID != b.Val.ItemID() || r.Val.Type != b.Val.Type() || !tree.Vacated(b, m.Local.Find(from)) {
		return false
	}
	if !m.mayMove(b, from, to) || m.Remote(to) != nil || !m.canHold(tree.Dir(to), m.remoteHolds) || m.dropsRules(l, b, tree.Dir(to)) || m.inHeldHeir(l, b) {
		return false
	}
	r.MoveTo(m.makeRemote(l.Parent, r.Val.ID), l.Name())
	m.moveRow(b, to)
	m.movedRows[b] = true
	m.moves = append(m.moves, Move{Kind: MoveRemote, ItemID: r.Val.ID, From: from, To: to, Remote: r})
	return true
}

// makeRemote returns the drive's twin of a local folder, and plans to make it if need be.
func (m *mover) makeRemote(l *tree.Local, itemID string) *tree.Remote {
	if r := m.Remote(l.Path()); r != nil {
		return r
	}
	parent, folder := m.makeRemote(l.Parent, itemID), tree.NewRemoteFolder(m.NewID())
	if m.DriveHasPrivacy {
		folder.Privacy = l.Val.Stat.Privacy()
	}
	r := m.Drive.Add(parent, l.Name(), folder)
	m.moves = append(m.moves, Move{Kind: MkdirRemote, ItemID: itemID, Remote: r})
	return r
}
