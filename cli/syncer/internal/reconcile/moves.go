package reconcile

import (
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// MoveKind names a step of a move.
type MoveKind string

// The steps. Those in the folder all come before those in the drive.
const (
	MoveLocal  MoveKind = "move_local"
	MoveRemote MoveKind = "move_remote"
	// MoveBaseline follows a move that the folder has made too.
	MoveBaseline MoveKind = "move_baseline"
	MkdirLocal   MoveKind = "mkdir_local"
	MkdirRemote  MoveKind = "mkdir_remote"
)

// Move is one step of carrying a move across. Its paths are right after the steps before it.
type Move struct {
	Kind MoveKind
	// ItemID is the moved item that this step is for.
	ItemID string
	// From and To are in the baseline; DiskFrom and DiskTo are spelled as on the disk.
	From, To         string
	DiskFrom, DiskTo string
	// Local is what the step moves or makes in the folder, and Remote in the drive.
	Local  *tree.Local
	Remote *tree.Remote
	// Privacy is that of a folder to make here.
	Privacy disk.Privacy
}

// mover finds moves and applies them to the three trees, which can then be compared path by path.
// It pairs only what is plainly safe. A move that it passes over, such as a swap, becomes a copy and
// a delete, which costs no transfer either because the content is on both sides already.
type mover struct {
	tree.Trees
	Config
	moves []Move
	// movedRows are the rows of the items that move in the drive.
	movedRows map[*tree.Base]bool
	// left are the folders of the baseline that a row has moved out of.
	left []*tree.Base
	// displaced finds the row of an item that is no longer at its path, and byInode a local node.
	displaced map[string]*tree.Base
	byInode   map[uint64]*tree.Local
}

func pairMoves(trees tree.Trees, config Config, c *comparer) ([]Move, map[*tree.Base]bool) {
	m := &mover{Trees: trees, Config: config, movedRows: map[*tree.Base]bool{}, displaced: trees.Displaced()}
	// One move can free the name that another needs.
	for before := -1; before < len(m.moves) && len(m.displaced) > 0; {
		before = len(m.moves)
		m.followRemote(m.Drive.Root, m.Base)
	}
	// Folders come first, so that one moves whole, or is left out, before its files can be claimed.
	anyGone := m.pairByInode(true)
	m.holdHeirs(c)
	if anyGone && m.pairByInode(false) {
		m.pairByContent()
	}
	for _, b := range m.left {
		tree.Prune(b)
	}
	return m.moves, m.movedRows
}

func (m *mover) moveRow(b *tree.Base, to string) {
	dir, key := tree.Split(to)
	m.left = append(m.left, b.Parent)
	b.MoveTo(m.Base.Ensure(dir), key)
}

func (m *mover) localHolds(path string) (exists, folder bool) {
	l := m.Local.Find(path)
	return l != nil, tree.IsFolder(l)
}

func (m *mover) remoteHolds(path string) (exists, folder bool) {
	r := m.Remote(path)
	return r != nil, isRemoteFolder(r)
}

// canHold reports whether one side has the folder dir, or can be given it without undoing a delete.
func (m *mover) canHold(dir string, holds func(string) (exists, folder bool)) bool {
	if exists, folder := holds(dir); exists {
		return folder
	}
	return !tree.HasRow(m.Base.Find(dir)) && m.canHold(tree.Dir(dir), holds)
}

// mayMove has the conditions that hold for a move in either direction.
func (m *mover) mayMove(b *tree.Base, from, to string) bool {
	// Git's files mean what their names say, and many of them have equal content.
	if git.Inside(from) || git.Inside(to) {
		return false
	}
	if m.inRebase(from) || m.inRebase(to) {
		return false
	}
	isDir := b.Val.Type() == syncplan.Folder
	return !m.Unmovable[b.Val.ItemID()] && !tree.Below(to, from) && m.Base.Find(to) == nil && m.Visible(from, isDir) && m.Visible(to, isDir)
}

// inRebase reports whether a path lies in a work tree in which a rebase has begun here. All in it waits.
func (m *mover) inRebase(path string) bool {
	for dir := nearest(m.Local, tree.Dir(path)); dir != nil; dir = dir.Parent {
		for _, name := range git.RebaseFolders() {
			if l := dir.Kid(ignore.GitName).Kid(name); l != nil && !tree.HasRow(m.Base.Find(l.Path())) {
				return true
			}
		}
	}
	return false
}
