package syncer

import (
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

type moveKind string

const (
	moveLocal  moveKind = "move_local"
	moveRemote moveKind = "move_remote"
	// moveBaseline follows a move that the folder has made too.
	moveBaseline moveKind = "move_baseline"
	mkdirLocal   moveKind = "mkdir_local"
	mkdirRemote  moveKind = "mkdir_remote"
)

// move is one step of carrying a move across. Its paths are right after the steps before it.
type move struct {
	kind moveKind
	// itemID is the moved item that this step is for.
	itemID string
	// from and to are in the baseline; diskFrom and diskTo are spelled as on the disk.
	from, to         string
	diskFrom, diskTo string
	local            *localNode
	remote           *remoteNode
}

// mover finds moves and applies them to the three trees, which can then be compared path by path.
// It pairs only what is plainly safe. A move that it passes over, such as a swap, becomes a copy and
// a delete, which costs no transfer either because the content is on both sides already.
type mover struct {
	*cycle
	moves   []move
	byInode map[uint64]*localNode
}

func (c *cycle) pairMoves() []move {
	m := &mover{cycle: c}
	if len(c.base.Kids) == 0 {
		return nil
	}
	// One move can free the name that another needs.
	for before := -1; before < len(m.moves); {
		before = len(m.moves)
		m.followRemote(c.remote, c.base)
	}
	m.findLocal()
	return m.moves
}

// followRemote finds, by item id, what the drive has moved into the folder r.
func (m *mover) followRemote(r *remoteNode, b *baseNode) {
	displaced := func(kid *remoteNode) bool {
		row := b.Kid(kid.Key)
		return row == nil || row.Val.ItemID != kid.Val.ID
	}
	for _, key := range r.KeysWhere(displaced) {
		kid := r.Kids[key]
		row := b.Kid(key)
		if row == nil {
			if old := m.baseByID[kid.Val.ID]; old != nil && m.moveHere(old, kid) {
				row, b = old, old.Parent
			}
		}
		if len(kid.Kids) > 0 && drive.CheckName(kid.Name) == nil {
			m.followRemote(kid, row)
		}
	}
}

func (m *mover) moveHere(b *baseNode, r *remoteNode) bool {
	from, to, isDir := b.Path(), r.Path(), b.Val.Type == syncplan.Folder
	dir, _ := tree.Split(to)
	if m.unmovable[r.Val.ID] || checkItem(to, &r.Val) != nil || below(to, from) || m.base.Find(to) != nil || m.holdsPrivate(from) ||
		!m.visible(from, isDir) || !m.visible(to, isDir) {
		return false
	}
	step := move{kind: moveLocal, itemID: r.Val.ID, from: from, to: to, local: m.local.Find(from)}
	switch there := m.local.Find(to); {
	case step.local == nil:
		// Moved here as well, or by a run that crashed before it could say so.
		if l := m.withInode(b.Val.Stat.Inode); l == nil || (there != nil && there != l) || !sameThing(l, b) {
			return false
		}
		step.kind = moveBaseline
	case there != nil || step.local.Val.typ != b.Val.Type || !m.canHold(dir, m.localHolds):
		return false
	default:
		parent := m.makeLocal(r.Parent, r.Val.ID)
		step.diskFrom = step.local.Spelled()
		step.local.MoveTo(parent, r.Name)
		step.diskTo = step.local.Spelled()
	}
	b.MoveTo(m.base.Ensure(dir), r.Key)
	m.moves = append(m.moves, step)
	return true
}

func below(path, dir string) bool {
	return len(path) > len(dir) && path[len(dir)] == '/' && path[:len(dir)] == dir
}

func (m *mover) withInode(inode uint64) *localNode {
	if m.byInode == nil {
		m.byInode = map[uint64]*localNode{}
		m.local.Walk(func(l *localNode) { m.byInode[l.Val.stat.Inode] = l })
	}
	return m.byInode[inode]
}

// sameThing asks for more than an equal inode, which a file system hands out again at once.
func sameThing(l *localNode, b *baseNode) bool {
	if l.Val.opaque || l.Val.typ != b.Val.Type {
		return false
	}
	if l.Val.typ != syncplan.Folder {
		return l.Val.hash == b.Val.LocalHash
	}
	for key, kid := range l.Kids {
		if row := b.Kid(key); row != nil && sameThing(kid, row) {
			return true
		}
	}
	return len(b.Kids) == 0
}

func (m *mover) localHolds(path string) (exists, folder bool) {
	l := m.local.Find(path)
	return l != nil, isFolder(l)
}

func (m *mover) remoteHolds(path string) (exists, folder bool) {
	r := m.remote.Find(path)
	return r != nil, r != nil && r.Val.Type == syncplan.Folder
}

// canHold reports whether one side has the folder dir, or can be given it without undoing a delete.
func (m *mover) canHold(dir string, holds func(string) (exists, folder bool)) bool {
	if dir == "" {
		return true
	}
	if exists, folder := holds(dir); exists {
		return folder
	}
	parent, _ := tree.Split(dir)
	b := m.base.Find(dir)
	return (b == nil || b.Val.Type == "") && m.canHold(parent, holds)
}

// makeLocal returns the local twin of a folder in the drive, and plans to make it if need be.
func (m *mover) makeLocal(r *remoteNode, itemID string) *localNode {
	if l := m.local.Find(r.Path()); l != nil {
		return l
	}
	l := m.makeLocal(r.Parent, itemID).Add(r.Name, local{typ: syncplan.Folder})
	m.moves = append(m.moves, move{kind: mkdirLocal, itemID: itemID, diskTo: l.Spelled(), local: l})
	return l
}

// makeRemote is makeLocal for the other direction.
func (m *mover) makeRemote(l *localNode, itemID string) *remoteNode {
	if r := m.remote.Find(l.Path()); r != nil {
		return r
	}
	parent := m.makeRemote(l.Parent, itemID)
	r := parent.Add(l.Name, drive.Item{Entry: drive.Entry{ID: m.newID(), ParentID: parent.Val.ID, Name: l.Name, Type: syncplan.Folder}})
	m.moves = append(m.moves, move{kind: mkdirRemote, itemID: itemID, remote: r})
	return r
}
