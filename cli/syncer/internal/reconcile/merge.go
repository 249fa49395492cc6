package reconcile

import (
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// MergeBaseline returns what replaces a baseline that the drive no longer backs, so that the cycle
// deletes and reverts nothing. A row is kept only for a file that is on both sides, where the drive's
// copy is no newer than the one this device last had: the local file then counts as an edit of it.
// Every other path is new to both sides, and is copied, adopted or kept twice.
func MergeBaseline(trees tree.Trees) *tree.Base {
	merged := tree.NewBase()
	var walk func(l *tree.Local, b *tree.Base, r *tree.Remote)
	walk = func(l *tree.Local, b *tree.Base, r *tree.Remote) {
		for row := range b.Kids() {
			here, there := l.Kid(row.Key), r.Kid(row.Key)
			if here == nil || there == nil {
				continue
			}
			walk(here, row, there)
			item := there.Val
			if here.Val.Stat.IsDir() || item.Type == syncplan.Folder || item.ID != row.Val.ItemID() || item.ChangedAt > row.Val.Remote.ChangedAt {
				continue
			}
			// The row says that the folder once held just what the drive holds.
			file := &tree.File{Hash: item.Hash, Stat: disk.Stat{Mtime: item.Mtime, Mode: disk.WithExecutable(disk.ModeFile|0o644, item.Executable)}}
			merged.Ensure(row.Path()).Set(tree.Row{Local: file, Remote: item})
		}
	}
	walk(trees.Local, trees.Base, trees.Drive.Root)
	return merged
}
