package repos

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
)

// CheckOuterRebase returns an error that matches [fault.ErrInUse] while a rebase is under way in a repository
// that lies outside the synced folder dir, and tracks files in it. Its end would undo what has arrived
// meanwhile, and the next sync would undo that on every device.
func CheckOuterRebase(dir string) error {
	workTree, gitDir := findWorkTree(dir)
	if _, inside := tree.Relative(dir, gitDir); gitDir == "" || inside {
		return nil
	}
	if !slices.ContainsFunc(git.RebaseFolders(), func(name string) bool { return isFolder(filepath.Join(gitDir, name)) }) {
		return nil
	}
	// A home folder may be a work tree, most of which git does not touch.
	below, _ := tree.Relative(workTree, dir)
	if index, err := os.ReadFile(filepath.Join(gitDir, "index")); err == nil && !git.MayTrack(index, below) { //nolint:gosec // It is the user's repository.
		return nil
	}
	return fault.InUsef("a rebase is under way in %s; this folder syncs once that is finished or aborted", workTree)
}

// findWorkTree returns the closest work tree at or above dir, and the folder with its repository's data.
// Both are empty if there is none.
func findWorkTree(dir string) (workTree, gitDir string) {
	for ; ; dir = filepath.Dir(dir) {
		gitDir = filepath.Join(dir, ignore.GitName)
		if isFolder(gitDir) {
			return dir, gitDir
		}
		// In a further work tree, or a submodule, .git is a file that names the folder.
		link, _ := os.ReadFile(gitDir) //nolint:gosec // It is the user's repository.
		if target, ok := strings.CutPrefix(strings.TrimSpace(string(link)), "gitdir: "); ok {
			if !filepath.IsAbs(target) {
				target = filepath.Join(dir, target)
			}
			return dir, target
		}
		if dir == filepath.Dir(dir) {
			return "", ""
		}
	}
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
