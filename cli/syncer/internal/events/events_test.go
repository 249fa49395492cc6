package events

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fsnotify/fsnotify"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/testkit"
)

// watched is a real folder under a watcher.
type watched struct {
	*Watcher
	t     *testing.T
	local *tree.Local
}

func watchFolder(t *testing.T) *watched {
	w := &watched{Watcher: New(t.TempDir(), t.TempDir()), t: t, local: scan.NewTree()}
	t.Cleanup(w.Close)
	w.write(ignore.FileName, "*.log\nbuild/")
	for _, path := range []string{ignore.MarkerName, "a/b/f", "a/c/f", "a/old.log", "build/f", "z/f"} {
		w.write(path, "")
	}
	w.scan()
	return w
}

func (w *watched) path(name string) string { return filepath.Join(w.dir, name) }

func (w *watched) write(name, content string) {
	testkit.Check(w.t, os.MkdirAll(filepath.Dir(w.path(name)), 0o755))
	testkit.Check(w.t, os.WriteFile(w.path(name), []byte(content), 0o644))
}

func (w *watched) rename(from, to string) { testkit.Check(w.t, os.Rename(w.path(from), w.path(to))) }

// scan reports whether a sync was called for, and returns the folders that its scan lists.
func (w *watched) scan() (woke bool, listed []string) {
	w.catchUp(w.t.Context())
	woke = len(w.Wake()) > 0
	root := testkit.Must(disk.Open(w.dir))
	defer root.Close()
	root.Fault = func(op, path string) error {
		if op == "list" {
			listed = append(listed, "/"+path)
		}
		return nil
	}
	testkit.Must(scan.Walk(w.t.Context(), scan.Config{Root: root, Rules: ignore.New(), Workers: 1, Observer: w.Watcher}, w.local, w.Take(w.t.Context())))
	slices.Sort(listed)
	return woke, listed
}

func TestWhatAnEventCosts(t *testing.T) {
	all := []string{"/", "/a", "/a/b", "/a/c", "/z"}
	for name, c := range map[string]struct {
		do     func(*watched)
		wakes  bool
		listed []string
	}{
		"nothing":                {func(*watched) {}, false, nil},
		"an edit":                {func(w *watched) { w.write("a/b/f", "new") }, true, []string{"/a/b"}},
		"a move":                 {func(w *watched) { w.rename("a/b/f", "z/g") }, true, []string{"/a/b", "/z"}},
		"a new tree":             {func(w *watched) { w.write("z/n/m/f", "") }, true, []string{"/z", "/z/n", "/z/n/m"}},
		"a moved tree":           {func(w *watched) { w.rename("a", "z/a") }, true, []string{"/", "/z", "/z/a", "/z/a/b", "/z/a/c"}},
		"new rules":              {func(w *watched) { w.write("a/"+ignore.FileName, "c") }, true, []string{"/a", "/a/b"}},
		"an ignored file grows":  {func(w *watched) { w.write("a/old.log", "more") }, false, nil},
		"an ignored file is new": {func(w *watched) { w.write("z/new.log", "") }, false, []string{"/z"}},
		"a database's journal":   {func(w *watched) { w.write("z/app.db-wal", "") }, true, []string{"/z"}},
		"a swap file":            {func(w *watched) { w.write("z/.f.swp", "") }, false, []string{"/z"}},
		"in an ignored folder":   {func(w *watched) { w.write("build/d/g", "") }, false, nil},
		"a file named as one":    {func(w *watched) { w.write("z/build", "") }, true, []string{"/z"}},
		"the marker is rewritten": {func(w *watched) {
			w.write(ignore.TempName(ignore.MarkerName), "new")
			w.rename(ignore.TempName(ignore.MarkerName), ignore.MarkerName)
		}, false, nil},
		"the marker goes": {func(w *watched) { testkit.Check(w.t, os.Remove(w.path(ignore.MarkerName))) }, true, []string{"/"}},
		"an overflow":     {func(w *watched) { w.system.Errors <- fsnotify.ErrEventOverflow }, true, all},
		"a rescan":        {func(w *watched) { w.Rescan() }, false, all},
	} {
		t.Run(name, func(t *testing.T) {
			w := watchFolder(t)
			c.do(w)
			woke, listed := w.scan()
			testkit.Equal(t, "woke", woke, c.wakes)
			testkit.Equal(t, "listed", listed, c.listed)
		})
	}
}

func TestWatchesFollowTheirFolders(t *testing.T) {
	for name, c := range map[string]struct {
		do  func(*watched)
		dir string
	}{
		"moved":          {func(w *watched) { w.rename("a", "y") }, "y/b"},
		"moved and back": {func(w *watched) { w.rename("a", "y"); w.rename("y", "a") }, "a/b"},
		"swapped":        {func(w *watched) { w.rename("a/b", "t"); w.rename("a/c", "a/b"); w.rename("t", "a/c") }, "a/b"},
		"made again":     {func(w *watched) { testkit.Check(w.t, os.RemoveAll(w.path("a"))); w.write("a/b/f", "") }, "a/b"},
		"unignored":      {func(w *watched) { w.write(ignore.FileName, "") }, "build"},
	} {
		t.Run(name, func(t *testing.T) {
			w := watchFolder(t)
			c.do(w)
			w.scan()
			w.write(c.dir+"/f", "edited")
			woke, listed := w.scan()
			testkit.Equal(t, "woke", woke, true)
			testkit.Equal(t, "listed", listed, []string{"/" + c.dir})
		})
	}
}

func TestAFolderThatLeavesOrBecomesIgnoredIsNoLongerWatched(t *testing.T) {
	w, outside := watchFolder(t), filepath.Join(t.TempDir(), "a")
	testkit.Check(t, os.Rename(w.path("a"), outside))
	w.write(ignore.FileName, "z\nbuild")
	w.scan()
	testkit.Check(t, os.WriteFile(filepath.Join(outside, "b", "f"), nil, 0o644))
	w.write("z/f", "edited")
	woke, listed := w.scan()
	testkit.Equal(t, "woke", woke, false)
	testkit.Equal(t, "listed", listed, nil)
}

func TestAMoveAfterTheScopeWasTakenIsNoticed(t *testing.T) {
	w := watchFolder(t)
	w.write("z/f", "edited")
	testkit.Equal(t, "after an edit", w.MayHaveMoved(t.Context()), false)
	w.rename("a/b/f", "z/g")
	testkit.Equal(t, "after a move", w.MayHaveMoved(t.Context()), true)
}

func TestAnIgnoreFileIsAwayUntilItselfComesBack(t *testing.T) {
	w, start := watchFolder(t), time.Now()
	away := func(since time.Time) bool {
		w.catchUp(t.Context())
		return w.RulesAway(since)
	}
	testkit.Equal(t, "at first", away(start), false)
	w.rename(ignore.FileName, "backup")
	testkit.Equal(t, "renamed", away(start), true)
	w.write("a/"+ignore.GitignoreName, "other")
	testkit.Equal(t, "with another that has come", away(start), true)
	w.rename("backup", ignore.FileName)
	testkit.Equal(t, "back", away(start), false)
	w.rename(ignore.FileName, "backup")
	testkit.Equal(t, "past its time", away(time.Now().Add(time.Hour)), false)
}
