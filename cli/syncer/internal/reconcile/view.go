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

// ChangedHere reports whether the folder's content differs from its row's, be it by a delete.
func (v View) ChangedHere() bool {
	if v.Local == nil || v.Row.Remote == nil {
		return v.Local != nil || v.Row.Remote != nil
	}
	return v.Local.Type() != v.Row.Type() || v.Local.Hash != v.Row.Local.Hash
}

// ChangedThere is ChangedHere for the drive.
func (v View) ChangedThere() bool {
	if v.Remote == nil || v.Row.Remote == nil {
		return v.Remote != v.Row.Remote
	}
	return v.Remote.Type != v.Row.Type() || v.Remote.Hash != v.Row.Remote.Hash
}

// SidesAgree reports whether both sides have the same content.
func (v View) SidesAgree() bool {
	return v.Local != nil && v.Remote != nil && v.Local.Type() == v.Remote.Type && v.Local.Hash == v.Remote.Hash
}

// OnlyTouched reports whether nothing but a time has changed.
func (v View) OnlyTouched() bool {
	return v.Row.Remote != nil && !v.ChangedHere() && !v.ChangedThere() &&
		v.Local.Stat.Executable() == v.Row.Local.Stat.Executable() && v.Remote.Executable == v.Row.Remote.Executable
}

// PreferDrive turns a clash of two files into a download. The local content is lost, so it must be of
// no worth, or be in the drive.
func (v *View) PreferDrive() {
	v.Row = tree.Row{Local: v.Local, Remote: &tree.Item{Type: v.Local.Type(), Executable: v.Remote.Executable}}
}

// PreferLocal turns a clash of two files into an upload. The drive's content stays as a version.
func (v *View) PreferLocal() {
	v.Row = tree.Row{Local: &tree.File{Stat: v.Local.Stat}, Remote: v.Remote}
}

// localIsSynced reports whether the local file is as the drive last had it.
func (v View) localIsSynced() bool { return v.Local != nil && !v.ChangedHere() }

// MayBeGivenUp reports whether the drive's change would take from the folder a state that the drive once had.
func (v View) MayBeGivenUp() bool {
	return v.localIsSynced() && v.Row.Remote.ETag != "" && v.ChangedThere() && !v.SidesAgree()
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
