package history

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// SkipOldCopies is for a folder that joins a drive. Where a file differs from the drive's, and the drive
// has its content as a past version of that file, the drive's is preferred and there is no conflict.
// With undoMayBeMeant, a file that was written after that version was replaced is left to conflict.
// joins says which paths to look at, and recut whether the file at a path has an item's content under another hash.
func SkipOldCopies(ctx context.Context, conn remote.Conn, views []reconcile.View, undoMayBeMeant bool,
	joins func(path string) bool, recut func(path string, item *tree.Item) bool,
) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(conn.Workers)
	for i := range views {
		v := &views[i]
		if v.Row.Remote != nil || v.Local == nil || v.Remote == nil || v.SidesAgree() || v.Local.Stat.IsDir() || v.Remote.Type == syncplan.Folder || !joins(v.Path) {
			continue
		}
		group.Go(func() error {
			all, err := conn.States(ctx, v.Path)
			known := slices.IndexFunc(all, func(past drive.Version) bool {
				undone := undoMayBeMeant && v.Local.Stat.Mtime > past.ReplacedAt.UnixNano()
				return past.ID == v.Remote.ID && past.Type == v.Local.Type() && !undone && (past.Hash == v.Local.Hash || recut(v.Path, tree.ItemOf(&past.Item)))
			})
			if known >= 0 {
				v.PreferDrive()
				// With these the drive can be asked to keep that version.
				was := v.Row.Remote
				was.ID, was.ETag, was.ChangedAt = all[known].ID, all[known].ETag, all[known].ChangedAt.UnixNano()
			}
			return err
		})
	}
	return group.Wait()
}
