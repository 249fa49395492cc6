package reconcile

import (
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// identity is what a moved thing can be recognised by. Two with an equal one may be the same thing.
type identity struct {
	inode      uint64
	hash, name string
}

// clue gives a thing's identity, or reports that this way of recognising does not apply to it.
type clue func(typ syncplan.Type, file *tree.File, name string) (identity, bool)

// clues are tried in order, so that a folder moves whole before its files can be claimed by copies.
var clues = [...]clue{
	func(typ syncplan.Type, file *tree.File, _ string) (identity, bool) {
		return identity{inode: file.Stat.Inode}, typ == syncplan.Folder
	},
	func(typ syncplan.Type, file *tree.File, _ string) (identity, bool) {
		return identity{inode: file.Stat.Inode}, typ != syncplan.Folder
	},
	func(typ syncplan.Type, file *tree.File, name string) (identity, bool) {
		return identity{hash: file.Hash, name: name}, typ != syncplan.Folder
	},
	func(typ syncplan.Type, file *tree.File, _ string) (identity, bool) {
		return identity{hash: file.Hash}, typ != syncplan.Folder && file.Stat.Size > 0
	},
}

// followLocal pairs what has appeared in the folder with what has gone from it.
func (m *mover) followLocal() {
	for _, identify := range clues {
		gone, anyGone := map[identity][]*tree.Base{}, false
		m.WalkGone(func(b *tree.Base) {
			anyGone = true
			if id, ok := identify(b.Val.Type(), b.Val.Local, b.Key); ok {
				gone[id] = append(gone[id], b)
			}
		})
		if !anyGone {
			return
		}
		m.walkNew(m.Local, m.Base, func(l *tree.Local) bool {
			id, ok := identify(l.Val.Type(), l.Val.File, l.Key)
			for ok && len(gone[id]) > 0 {
				b := gone[id][0]
				gone[id] = gone[id][1:]
				if tree.SameThing(l, b) && m.moveThere(b, l) {
					return true
				}
			}
			return false
		})
	}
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
	if !m.mayMove(b, from, to) || m.Remote(to) != nil || !m.canHold(tree.Dir(to), m.remoteHolds) {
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
	r := m.Drive.Add(m.makeRemote(l.Parent, itemID), l.Name(), tree.NewRemoteFolder(m.NewID()))
	m.moves = append(m.moves, Move{Kind: MkdirRemote, ItemID: itemID, Remote: r})
	return r
}
