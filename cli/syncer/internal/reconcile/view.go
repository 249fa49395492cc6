package reconcile

import (
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// View is what each side holds at a path, or nil. It only points into the trees, since a first sync
// has one for every file.
type View struct {
	Path   string
	Local  *tree.File
	Row    tree.Row
	Remote *tree.Item
	// Pinned says that the folder holds something that is left out of the sync, so it cannot be deleted.
	Pinned bool
}

func viewOf(path string, l *tree.Local, b *tree.Base, r *tree.Remote, pinned bool) View {
	v := View{Path: path, Pinned: pinned && (!tree.IsFolder(l) || !isRemoteFolder(r))}
	if l != nil {
		v.Local = l.Val.File
	}
	if b != nil {
		v.Row = b.Val
	}
	if r != nil {
		v.Remote = r.Val
	}
	return v
}

// localIsSynced reports whether the local file is as the drive last had it.
func (v View) localIsSynced() bool {
	return v.Local != nil && v.Local.Type() == v.Row.Type() && v.Local.Hash == v.Row.Local.Hash
}

// Wire returns the view as the planner takes it.
func (v View) Wire() drive.PlanView {
	wire := drive.PlanView{PathView: syncplan.PathView{Path: v.Path, Pinned: v.Pinned}}
	was, hasRow := v.Row, v.Row.Remote != nil
	if hasRow {
		wire.Baseline = &syncplan.Baseline{
			Type: was.Type(), LocalHash: was.Local.Hash, RemoteHash: was.Remote.Hash,
			LocalExecutable: was.Local.Stat.Executable(), RemoteExecutable: was.Remote.Executable,
		}
	}
	if l := v.Local; l != nil {
		wire.Local = &syncplan.State{Type: l.Type(), Hash: l.Hash, Executable: l.Stat.Executable()}
		wire.Local.Touched = hasRow && !l.Stat.IsDir() && l.Stat.Mtime != was.Local.Stat.Mtime
		for _, block := range l.Blocks() {
			wire.Blocks = append(wire.Blocks, block.Hash)
		}
	}
	if r := v.Remote; r != nil {
		wire.Remote = &syncplan.State{Type: r.Type, Hash: r.Hash, Executable: r.Executable, Touched: hasRow && r.Mtime != was.Remote.Mtime}
		// A folder that a move is about to make has no etag, and there is nothing to check.
		if r.ETag != "" {
			wire.ItemID, wire.ETag = r.ID, r.ETag
		}
	}
	return wire
}
