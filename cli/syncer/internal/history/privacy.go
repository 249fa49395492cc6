package history

import (
	"context"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// LastPrivacy returns, by path, how private the things that a restore of past would bring back were when
// they were deleted: the path itself, the folders above it, and what is in it.
func LastPrivacy(ctx context.Context, conn remote.Conn, now *tree.Drive, path string, past *Past) (map[string]disk.Privacy, error) {
	least := map[string]disk.Privacy{}
	for above := path; now.Root.Find(above) == nil; above = tree.Dir(above) {
		all, err := conn.States(ctx, above)
		if err != nil {
			return nil, err
		} else if len(all) > 0 {
			least[above] = tree.PrivacyOf(all[0].Privacy)
		}
	}
	paths := map[string]string{past.Val.ID: path}
	var folders []string
	if past.Val.Type == syncplan.Folder {
		folders = append(folders, past.Val.ID)
	}
	for kid := range past.All() {
		paths[kid.Val.ID] = tree.Join(path, kid.Path())
		if kid.Val.Type == syncplan.Folder {
			folders = append(folders, kid.Val.ID)
		}
	}
	deleted, err := conn.Children(ctx, folders, everDeleted)
	for _, v := range deleted {
		if path, ok := paths[v.ID]; ok {
			least[path] = tree.PrivacyOf(v.Privacy)
		}
	}
	return least, err
}
