// Package repos keeps git repositories whole when both sides have changed one. File by file, a merge
// can leave a commit on no ref, or without its objects. This stage corrects the views before they are
// planned, and names the refs that must be written first.
package repos

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Config gives access to both sides.
type Config struct {
	// Key is nil for a plain drive.
	Key   *crypt.Key
	Trees tree.Trees
	Root  *disk.Root
	// Fetch returns the content of a small file of the drive, past or present.
	Fetch func(ctx context.Context, item *tree.Item) ([]byte, error)
	// Blocked has the repositories in which a rescue has failed, and why. Nothing in them syncs.
	Blocked map[string]error
}

// Result is the changes as corrected. If there are rescues, those come first, and the cycle starts again.
type Result struct {
	Changes reconcile.Changes
	Rescues []Rescue
}

// repo is the changes in one repository's data.
type repo struct {
	// dir is the repository's folder, and views are by path within it.
	dir   string
	views map[string]*reconcile.View
}

// Protect corrects the changes that lie in repositories.
func Protect(ctx context.Context, config Config, changes reconcile.Changes) Result {
	result := Result{Changes: changes}
	dropped := map[string]bool{}
	var waiting []string
	for _, r := range group(config.Trees, changes.Views) {
		for name, v := range r.views {
			// Git touches what it only uses, so a time alone is no change.
			if v.OnlyTouched() {
				result.Changes.Outdated = append(result.Changes.Outdated, reconcile.Pair{Local: config.Trees.Local.Find(v.Path), Remote: config.Trees.Remote(v.Path)})
				dropped[v.Path] = true
				delete(r.views, name)
			}
		}
		if workTree, name := tree.Split(r.dir); name == ignore.GitName && r.inRebase() {
			waiting = append(waiting, workTree)
		}
		rescues, err := r.merge(ctx, config, &result.Changes)
		result.Rescues = append(result.Rescues, rescues...)
		if err != nil {
			result.Changes.Failures = append(result.Changes.Failures, fault.Failure{Path: r.dir, Err: err})
			for _, v := range r.views {
				dropped[v.Path] = true
			}
		}
	}
	if len(dropped) > 0 {
		result.Changes.Views = slices.DeleteFunc(changes.Views, func(v reconcile.View) bool { return dropped[v.Path] })
	}
	for _, workTree := range waiting {
		result.Changes.Views = reconcile.WithoutFolder(result.Changes.Views, workTree)
	}
	return result
}

// group sorts the views of files by the repository that they are in, of those that are not new here.
func group(trees tree.Trees, views []reconcile.View) []repo {
	type location struct {
		dir   string
		found bool
	}
	known := map[string]location{}
	var locate func(dir string) location
	locate = func(dir string) location {
		at, ok := known[dir]
		if ok {
			return at
		}
		if git.IsDir(trees.Local.Find(dir)) || git.IsDir(trees.Base.Find(dir)) {
			at = location{dir, true}
		} else if dir != "" {
			at = locate(tree.Dir(dir))
		}
		known[dir] = at
		return at
	}
	byDir := map[string]repo{}
	for i := range views {
		v := &views[i]
		at := locate(tree.Dir(v.Path))
		if !at.found {
			continue
		}
		if byDir[at.dir].views == nil {
			byDir[at.dir] = repo{dir: at.dir, views: map[string]*reconcile.View{}}
		}
		byDir[at.dir].views[strings.TrimPrefix(v.Path[len(at.dir):], "/")] = v
	}
	return slices.SortedFunc(maps.Values(byDir), func(a, b repo) int { return strings.Compare(a.dir, b.dir) })
}

func anywhere(string) bool { return true }

func isObject(name string) bool { return strings.HasPrefix(name, "objects/") }

// isHead is true for what says which commit is checked out.
func isHead(name string) bool {
	return name == "HEAD" || name == packedRefs || strings.HasPrefix(name, "refs/heads/")
}

// changes reports whether a side has changed any file whose name passes a test.
func (r repo) changes(test func(name string) bool, changed func(*reconcile.View) bool) bool {
	for name, v := range r.views {
		if test(name) && changed(v) {
			return true
		}
	}
	return false
}

func writtenHere(v *reconcile.View) bool {
	return v.Local != nil && !v.Local.Stat.IsDir() && v.ChangedHere() && !v.SidesAgree()
}

func writtenThere(v *reconcile.View) bool {
	return v.Remote != nil && v.Remote.Type != syncplan.Folder && v.ChangedThere() && !v.SidesAgree()
}

func clashes(v *reconcile.View) bool { return v != nil && writtenHere(v) && writtenThere(v) }

// inRebase reports whether a rebase has begun here. To finish or abort it resets the branch and the work
// tree, whatever has arrived in them meanwhile.
func (r repo) inRebase() bool {
	return slices.ContainsFunc(git.RebaseFolders(), func(name string) bool {
		v := r.views[name]
		return v != nil && v.Local != nil && v.Row.Remote == nil
	})
}

// merge handles one repository. After an error none of it may sync.
func (r repo) merge(ctx context.Context, config Config, changes *reconcile.Changes) ([]Rescue, error) {
	if r.inRebase() {
		return nil, errors.New("waiting: a rebase is under way here; the repository and its work tree sync once that is finished or aborted")
	}
	if err := config.Blocked[r.dir]; err != nil || !r.changes(anywhere, (*reconcile.View).ChangedThere) {
		return nil, err
	}
	// What arrives while git collects garbage could be taken for garbage. Git itself gives up on this
	// file after half a day.
	pid := config.Trees.Local.Find(tree.Join(r.dir, "gc.pid"))
	if pid != nil && time.Since(time.Unix(0, pid.Val.Stat.Mtime)) < 12*time.Hour {
		return nil, fault.InUsef("git is collecting garbage here; if no git is running, remove %s", pid.Spelled())
	}
	changes.Forget = append(changes.Forget, r.keepWorktrees(config)...)
	if !r.changes(anywhere, (*reconcile.View).ChangedHere) {
		return nil, nil
	}
	rescues, err := r.rescueRefs(ctx, config)
	if err != nil || len(rescues) > 0 {
		return rescues, err
	}
	changes.Forget = append(changes.Forget, r.cancelDeletes()...)
	r.settleClashes()
	return nil, nil
}

// keepWorktrees keeps the records of the work trees that exist on this device. Git prunes them on every
// other, where their paths lead nowhere. It returns the paths whose rows must go.
func (r repo) keepWorktrees(config Config) (forget []string) {
	for name, v := range r.views {
		parts := strings.SplitN(name, "/", 3)
		if len(parts) < 3 || parts[0] != "worktrees" || v.Remote != nil || v.Local == nil || v.Row.Remote == nil {
			continue
		}
		link, err := config.Root.ReadFile(config.Trees.Spell(tree.Join(r.dir, "worktrees/"+parts[1]+"/gitdir")), 4096)
		if err != nil {
			continue
		}
		if _, err := os.Lstat(strings.TrimSuffix(string(link), "\n")); err == nil {
			v.Row, forget = tree.Row{}, append(forget, v.Path)
		}
	}
	slices.Sort(forget)
	return forget
}

// cancelDeletes keeps the objects that one side has deleted while the other was at work, since that
// work may need them. If one side has deleted the whole repository, it keeps it all. It returns the
// paths whose rows must go, so that they sync as new files.
func (r repo) cancelDeletes() (forget []string) {
	head := r.views["HEAD"]
	wholeDeleted := head != nil && (head.Local == nil || head.Remote == nil)
	workedHere, workedThere := r.changes(anywhere, writtenHere), r.changes(anywhere, writtenThere)
	for name, v := range r.views {
		deletedThere, deletedHere := v.Remote == nil && v.Local != nil, v.Local == nil && v.Remote != nil
		if v.Row.Remote == nil || v.Row.Type() == syncplan.Folder {
			continue
		}
		needed := (isObject(name) || wholeDeleted) && ((deletedThere && workedHere) || (deletedHere && workedThere))
		// A ref that moved here and was packed there is no conflict either.
		if needed || (deletedThere && writtenHere(v)) {
			v.Row, forget = tree.Row{}, append(forget, v.Path)
		}
	}
	slices.Sort(forget)
	return forget
}

// settleClashes picks a side for the files of which a conflict copy would be wrong or useless.
func (r repo) settleClashes() {
	movedHere, movedThere := r.changes(isHead, writtenHere), r.changes(isHead, writtenThere)
	for name, v := range r.views {
		switch {
		case !clashes(v):
		case name == "index" && movedHere && !movedThere:
			// An index from before a commit would stage that commit's undoing.
			v.PreferLocal()
		case isObject(name) || slices.Contains([]string{packedRefs, "info/refs", "COMMIT_EDITMSG", "FETCH_HEAD", "ORIG_HEAD"}, name):
			// An object's name says what it holds, the refs have been rescued, and git writes the rest anew.
			v.PreferDrive()
		}
	}
}
