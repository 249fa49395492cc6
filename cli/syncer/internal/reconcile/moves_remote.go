package reconcile

import (
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// followRemote finds, by item id, what the drive has moved into the folder r.
func (m *mover) followRemote(r *tree.Remote, b *tree.Base) {
	mayHaveMoved := func(kid *tree.Remote) bool {
		return m.displaced[kid.Val.ID] != nil || (kid.Len() > 0 && (!kid.Clean() || !b.Kid(kid.Key).Clean()))
	}
	for _, kid := range r.SortedWhere(mayHaveMoved) {
		row := b.Kid(kid.Key)
		if old := m.displaced[kid.Val.ID]; row == nil && old != nil && m.moveHere(old, kid) {
			row, b = old, old.Parent
		}
		if kid.Len() > 0 && drive.CheckName(kid.Name()) == nil {
			m.followRemote(kid, row)
		}
	}
}

// moveHere plans to move b's file, in the folder, to where r is.
func (m *mover) moveHere(b *tree.Base, r *tree.Remote) bool {
	from, to := b.Path(), r.Path()
	if checkItem(to, r) != nil || !m.mayMove(b, from, to) || m.HoldsPrivate(from) {
		return false
	}
	step := Move{Kind: MoveLocal, ItemID: r.Val.ID, From: from, To: to, Local: m.Local.Find(from)}
	switch there := m.Local.Find(to); {
	case step.Local == nil:
		// Moved here as well, or by a run that crashed before it could say so.
		l := m.withInode(b.Val.Local.Stat.Inode)
		if l == nil || (there != nil && there != l) || !tree.SameThing(l, b) {
			return false
		}
		step.Kind = MoveBaseline
	case there != nil || step.Local.Val.Type() != b.Val.Type() || !m.canHold(tree.Dir(to), m.localHolds):
		return false
	case m.HoldsRules(from) || m.WouldExpose(step.Local, to) != "" || m.dropsRules(step.Local, b, tree.Dir(to)):
		// What is ignored stays where its rule is. The rest of its folder moves piece by piece.
		return false
	default:
		parent := m.makeLocal(r.Parent, r.Val.ID)
		step.DiskFrom = step.Local.Spelled()
		step.Local.MoveTo(parent, r.Name())
		step.DiskTo = step.Local.Spelled()
	}
	m.moveRow(b, to)
	m.moves = append(m.moves, step)
	return true
}

func (m *mover) withInode(inode uint64) *tree.Local {
	if m.byInode == nil {
		m.byInode = map[uint64]*tree.Local{}
		for l := range m.Local.Unclean() {
			m.byInode[l.Val.Stat.Inode] = l
		}
	}
	return m.byInode[inode]
}

// makeLocal returns the local twin of a folder in the drive, and plans to make it if need be.
func (m *mover) makeLocal(r *tree.Remote, itemID string) *tree.Local {
	if l := m.Local.Find(r.Path()); l != nil {
		return l
	}
	l := m.makeLocal(r.Parent, itemID).Add(r.Name(), tree.NewFolder())
	m.moves = append(m.moves, Move{Kind: MkdirLocal, ItemID: itemID, DiskTo: l.Spelled(), Local: l, Privacy: r.Val.Privacy})
	return l
}
