//go:build unix

package ownership

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const (
	root = 0
	// unknown is the owner of a path that is missing or out of reach.
	unknown = -1
)

func advise(places []string) string {
	me := os.Geteuid()
	if me == root {
		return ""
	}
	var targets []string
	for _, place := range places {
		path, whole := nearestVisible(place)
		switch owner := ownerOf(path); {
		case owner == me && (!whole || !holdsRoots(path)):
		case owner == me:
			targets = append(targets, path)
		case owner == root:
			if target := mendable(path, whole, me); target != "" {
				targets = append(targets, target)
			}
		case owner != unknown:
			return fmt.Sprintf("%s belongs to the user with id %d. Run the command as that user, or set HOME or TIDEMARK_HOME to a folder of your own.", path, owner)
		}
	}
	if len(targets) == 0 {
		return ""
	}
	return fmt.Sprintf("Some of this state belongs to root, as an earlier release left it after sudo or su. If it is meant to be yours, run: sudo chown -R %d:%d %s",
		me, os.Getegid(), strings.Join(quoteOutermost(targets), " "))
}

// nearestVisible returns as much of path as this user can see, without links, and whether that is all of it.
func nearestVisible(path string) (visible string, whole bool) {
	for dir := path; ; dir = filepath.Dir(dir) {
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return resolved, dir == path
		} else if dir == filepath.Dir(dir) {
			return dir, false
		}
	}
}

// mendable returns what to change the owner of, given a path of root's, or "" if that is not
// the user's to take. In a folder of the user's it includes the parents that root has made.
// Elsewhere it is only ever the state itself, and never /root or /tmp.
func mendable(path string, isState bool, me int) string {
	top := path
	for top != filepath.Dir(top) && ownerOf(filepath.Dir(top)) == root {
		top = filepath.Dir(top)
	}
	if ownerOf(filepath.Dir(top)) == me {
		return top
	}
	info, err := os.Stat(path)
	if !isState || err != nil || info.Mode()&fs.ModeSticky != 0 {
		return ""
	}
	// Tidemark makes its folders private. Any other is known by its database.
	if !info.IsDir() || info.Mode().Perm() == 0o700 || ownerOf(filepath.Join(path, "tidemark.db")) == root {
		return path
	}
	return ""
}

func holdsRoots(dir string) (found bool) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if found = ownerOf(path) == root; found {
			return fs.SkipAll
		}
		return nil
	})
	return found
}

func ownerOf(path string) int {
	var st syscall.Stat_t
	if syscall.Lstat(path, &st) != nil {
		return unknown
	}
	return int(st.Uid)
}

// quoteOutermost returns the paths that lie in no other, as words of a shell.
func quoteOutermost(paths []string) (words []string) {
	slices.Sort(paths)
	paths = slices.Compact(paths)
	for _, path := range paths {
		if !slices.ContainsFunc(paths, func(other string) bool { return strings.HasPrefix(path, other+"/") }) {
			words = append(words, "'"+strings.ReplaceAll(path, "'", `'\''`)+"'")
		}
	}
	return words
}
