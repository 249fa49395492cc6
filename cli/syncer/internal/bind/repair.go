package bind

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
)

// Git can remove or overwrite a marker at the top of a folder, and one inside .git goes when that does.
// Such a marker is written again, given other proof that the folder is the same.

// displaced reports whether what readMarker returned could be git's doing: the marker is missing, or
// has been overwritten at the top. A folder that was rolled back to a snapshot has an older ctime there.
func displaced(m Marker, readErr error, b state.Binding) bool {
	if errors.Is(readErr, fs.ErrNotExist) {
		return true
	}
	wrong := errors.Is(readErr, errMergeConflict) || (readErr == nil && (m.ID != b.MarkerID || m.Generation < b.Generation))
	return wrong && m.path == topMarker && m.ctime > b.MarkerCtime
}

// shadowed reports whether a .git that was brought into the folder has an old or foreign marker in it,
// while the folder's own is still at the top.
func shadowed(root *disk.Root, m Marker, readErr error, b state.Binding) bool {
	return readErr == nil && m.path == gitMarker && judgeMarker(m, nil, b) != nil && isRecorded(root, topMarker, b)
}

// repairMarker writes a displaced marker again and saves the binding, unless this is a dry run. It
// reports false if git is not involved, or the folder may be another.
func repairMarker(ctx context.Context, config Config, b state.Binding, inode uint64) (bool, error) {
	if inode != b.Inode {
		return false, nil
	}
	db, err := config.Store.DB(ctx)
	if err != nil {
		return false, err
	}
	hadGit, err := db.HasPath(ctx, gitDir)
	if err != nil {
		return false, err
	}
	carried, err := findCarried(ctx, config.Root, db, b)
	if err != nil {
		return false, err
	}
	if !hadGit && carried == "" && !InRepository(config.Dir) && !ignoresGit(config.Root) {
		return false, nil
	}
	// No copy can keep a file's inode and ctime.
	same, err := db.AnyFile(ctx, func(path string, inode uint64, ctime int64) bool {
		st, err := config.Root.Lstat(path)
		return err == nil && st.Inode == inode && st.Ctime == ctime
	})
	if !same || config.DryRun {
		return same, err
	}
	// As in Relocate, the new generation covers a crash before the save.
	next := b
	next.Generation++
	next, err = placeMarker(config.Root, next)
	if err != nil {
		return false, fmt.Errorf("write %s again: %w", ignore.MarkerName, err)
	}
	if carried != "" {
		removeIfRecorded(config.Root, carried, b) // It would keep its folder from being deleted.
	}
	return true, config.Store.Save(ctx, state.Update{Binding: &next})
}

// findCarried returns the path of the marker if it has gone along with a renamed .git, or else "". The
// user's rename is looked for at the top, and one that a sync has made is in the baseline.
func findCarried(ctx context.Context, root *disk.Root, db *state.DB, b state.Binding) (string, error) {
	dirs, err := db.FoldersWith(ctx, gitHead)
	if err != nil {
		return "", err
	}
	entries, _ := root.List("") // The scan reports a folder that cannot be listed.
	for _, e := range entries {
		if e.Stat.IsDir() && has(root, tree.Join(e.Name, gitHead)) {
			dirs = append(dirs, e.Name)
		}
	}
	i := slices.IndexFunc(dirs, func(dir string) bool { return isRecorded(root, tree.Join(dir, ignore.MarkerName), b) })
	if i < 0 {
		return "", nil
	}
	return tree.Join(dirs[i], ignore.MarkerName), nil
}

// InRepository reports whether there is a .git of any kind in dir or above it.
func InRepository(dir string) bool {
	return slices.ContainsFunc(append(foldersAbove(dir), dir), func(dir string) bool { return exists(filepath.Join(dir, gitDir)) })
}

// ignoresGit reports whether the folder's rules leave out .git. It then has no row to show that it was there.
func ignoresGit(root *disk.Root) bool {
	data, err := root.ReadFile(ignore.FileName, 1<<20)
	if err != nil {
		return false
	}
	file, err := ignore.Parse(data)
	return err == nil && ignore.New().With("", file).Match(gitDir, true)
}
