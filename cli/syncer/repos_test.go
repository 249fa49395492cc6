//go:build linux || darwin

package syncer

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

// inRepo runs git in the device's folder "repo".
func (d *device) inRepo(args ...string) string {
	d.t.Helper()
	out, err := gitCommand(d.path("repo"), strings.Join(args, " ")).CombinedOutput()
	if err != nil {
		d.t.Fatalf("git %v in %s: %v\n%s", args, filepath.Base(d.dir), err, out)
	}
	return strings.TrimSpace(string(out))
}

// commitInRepo returns the new commit.
func (d *device) commitInRepo(name, content string) string {
	d.put(layout{"repo/" + name: content})
	d.inRepo("add", name)
	d.inRepo("commit", "-qm", name+"="+content)
	return d.inRepo("rev-parse", "HEAD")
}

func repoPair(t *testing.T, initArgs ...string) (a, b *device) {
	a, b = newWorld(t).pair(layout{"repo": "/"})
	for _, d := range []*device{a, b} {
		d.blockSize, d.packSize, d.pageSize = 1<<20, 1<<20, 100
	}
	a.inRepo(append([]string{"init", "-q", "-b", "main", "--template="}, initArgs...)...)
	a.commitInRepo("first", "1")
	a.commitInRepo("second", "2")
	a.sync()
	b.sync()
	return a, b
}

// requireWhole syncs first, second and first, and requires sound repositories that reach these commits.
func requireWhole(first, second *device, commits ...string) {
	t := first.t
	t.Helper()
	first.sync()
	second.sync()
	first.sync()
	for _, d := range []*device{first, second} {
		testkit.Equal(t, "fsck", d.inRepo("fsck", "--strict", "--no-dangling", "--no-progress"), "")
		reachable := d.inRepo("rev-list", "--all")
		for _, commit := range commits {
			if !strings.Contains(reachable, commit) {
				t.Fatalf("%s is on no ref of %s:\n%s", commit, filepath.Base(d.dir), d.inRepo("show-ref"))
			}
		}
		testkit.Equal(t, "further changes", d.sync().Changes(), 0)
	}
	testkit.Equal(t, "refs", first.inRepo("show-ref"), second.inRepo("show-ref"))
}

func TestADeviceThatOnlyLooksChangesNothing(t *testing.T) {
	for name, c := range map[string]struct{ init, index []string }{
		"plain":     {nil, []string{"--index-version", "2"}},
		"version 4": {nil, []string{"--index-version", "4", "--untracked-cache"}},
		"extended":  {nil, []string{"--skip-worktree", "first"}},
		"SHA-256":   {[]string{"--object-format=sha256"}, []string{"--index-version", "2"}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := repoPair(t, c.init...)
			a.inRepo(append([]string{"update-index"}, c.index...)...)
			requireWhole(a, b)
			testkit.Equal(t, "status", b.inRepo("status", "--porcelain"), "")
			b.inRepo("log", "-p")
			b.inRepo("add", "second")
			commit := a.commitInRepo("third", "3")
			testkit.Equal(t, "changes after looking", b.sync().Changes(), 0)
			requireWhole(a, b, commit)
			testkit.Equal(t, "status", a.inRepo("status", "--porcelain")+b.inRepo("status", "--porcelain"), "")
		})
	}
}

func TestWorkOnBothSidesKeepsEveryCommit(t *testing.T) {
	commit := func(d *device) []string { return []string{d.commitInRepo(filepath.Base(d.dir), "work")} }
	collect := func(d *device) []string { d.inRepo("gc", "-q", "--prune=now"); return nil }
	both := func(first, then func(*device) []string) func(*device) []string {
		return func(d *device) []string { return append(first(d), then(d)...) }
	}
	in := func(args ...string) func(*device) []string {
		return func(d *device) []string { d.inRepo(args...); return nil }
	}
	branch := func(d *device) []string { d.inRepo("checkout", "-qb", "topic/"+filepath.Base(d.dir)); return nil }
	for name, c := range map[string]struct {
		mine, theirs func(*device) []string
		// branches is how many there are at the end.
		branches int
	}{
		"both commit":                 {commit, commit, 2},
		"one also collects":           {both(commit, collect), commit, 2},
		"both also collect":           {both(commit, collect), both(commit, collect), 2},
		"one only collects":           {collect, commit, 1},
		"one collects, one does both": {collect, both(commit, collect), 1},
		"branches of their own":       {both(both(branch, commit), collect), both(both(branch, commit), collect), 3},
		"one is detached":             {both(in("checkout", "-q", "--detach"), commit), both(branch, commit), 0},
		"one prunes the other's base": {
			both(both(in("reset", "-q", "--hard", "HEAD~"), in("reflog", "expire", "--expire=now", "--all")), collect), both(branch, commit), 2,
		},
		"one deletes the repository": {func(d *device) []string { d.rm("repo/.git"); return nil }, commit, 1},
	} {
		for _, packed := range []bool{false, true} {
			for _, order := range []string{"mine first", "theirs first"} {
				t.Run(name+"/"+order, func(t *testing.T) {
					a, b := repoPair(t)
					if packed {
						collect(a)
						requireWhole(a, b)
					}
					commits := append(c.mine(a), c.theirs(b)...)
					if order == "theirs first" {
						a, b = b, a
					}
					a.syncWith(Options{Force: true})
					b.syncWith(Options{Force: true})
					requireWhole(a, b, commits...)
					if got := a.inRepo("show-ref", "--heads"); c.branches > 0 && strings.Count(got, "refs/") != c.branches {
						t.Errorf("packed %v: got\n%s", packed, got)
					}
				})
			}
		}
	}
}

func TestACommitIsNotUndoneByAnIndexFromBeforeIt(t *testing.T) {
	a, b := repoPair(t)
	b.put(layout{"repo/staged": "1"})
	b.inRepo("add", "staged")
	commit := a.commitInRepo("third", "3")
	requireWhole(b, a, commit)
	testkit.Equal(t, "status", a.inRepo("status", "--porcelain"), "?? staged")
}

func TestCollectingGarbageIsNoMassDelete(t *testing.T) {
	a, b := repoPair(t)
	for _, content := range strings.Fields("a b c d e f g h i j") {
		a.commitInRepo("first", content)
	}
	requireWhole(a, b)
	a.inRepo("gc", "-q")
	requireWhole(a, b)
	testkit.Equal(t, "loose objects", b.inRepo("count-objects"), "0 objects, 0 kilobytes")
}

func TestGitsLocksStayAndAreRespected(t *testing.T) {
	for lock, waiting := range map[string]string{"index.lock": "/index", "refs/heads/main.lock": "/refs/heads/main", "gc.pid": ""} {
		a, b := repoPair(t)
		b.put(layout{"repo/.git/" + lock: ""})
		testkit.Equal(t, "changes for "+lock, b.sync().Changes(), 0)
		commit := a.commitInRepo("third", "3")
		a.sync()
		b.waitsFor("repo/.git" + waiting)
		b.rm("repo/.git/" + lock)
		requireWhole(a, b, commit)
	}
}

func TestLockAndSwapFilesStayAtHome(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	travel := layout{"Cargo.lock": "1", "r/.git/refs/heads/tmp_x": "2", "notes~": "3", "movie.swf": "4", ignore.FileName: "!.kept.swp", ".kept.swp": "5"}
	a.put(travel)
	a.put(layout{
		".f.swp": "", ".f.swo": "", ".#f": "-> me@host", "#f#": "", "~$f.docx": "", ".~lock.f.odt#": "", "f___jb_tmp___": "",
		"r/.git/HEAD.lock": "", "app.sqlite-shm": "",
	})
	a.sync()
	b.sync()
	b.has(travel)
}

func TestOneLineHonoursGitignoreFiles(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	travel := layout{
		ignore.FileName: "#include .gitignore\n!.env.example", "p/.gitignore": "logs/\n.env*\n!.env.public", "p/.git/logs/HEAD": "1",
		"p/.env.public": "2", "q/.env": "3", "q/" + ignore.FileName: "!dist", "q/.gitignore": "dist\nbuild", "q/dist": "4",
	}
	a.put(travel)
	a.put(layout{"p/logs/x": "5", "p/sub/.env": "6", "q/build": "7"})
	b.put(layout{"p/.env": "mine"})
	a.sync()
	b.sync()
	travel["p/.env"], travel["p/sub"] = "mine", "/"
	b.has(travel)
	if a.sync(); exists(a.path("p/.env")) {
		t.Error("the secret went up before the rules came down")
	}
}

func TestRulesThatGitRemovesStayInForce(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"repo/.gitignore": ".env"})
	for _, d := range []*device{a, b} {
		d.blockSize, d.packSize = 1<<20, 1<<20
	}
	a.inRepo("init", "-q", "--template=")
	a.commitInRepo(".gitignore", ".env")
	a.put(layout{"repo/" + ignore.FileName: "#include .gitignore", "repo/.env": "secret"})
	watch := a.steppedWatch()

	a.inRepo("clean", "-fd")
	a.put(layout{"repo/new": "1"})
	watch.step()
	a.inRepo("rm", "-q", ".gitignore")
	watch.step()
	if report := a.sync(); len(report.Skipped) != 2 || report.Changes() > 0 {
		t.Errorf("got %+v", report)
	}
	b.sync()
	w.requireNotStored("secret")
	if !exists(b.path("repo/"+ignore.FileName)) || !exists(b.path("repo/new")) {
		t.Errorf("got %v", b.files(""))
	}

	a.syncWith(Options{Force: true})
	w.requireNotStored("secret")

	a.put(layout{"repo/" + ignore.FileName: ""})
	a.sync()
	a.rm("repo/" + ignore.FileName)
	a.sync()
	b.sync()
	testkit.Equal(t, "once it was emptied", b.files("repo/.env"), layout{"repo/.env": "secret"})
	testkit.Equal(t, "the ignore file is there", exists(b.path("repo/"+ignore.FileName)), false)
}

func TestABranchSurvivesWhenBothSidesPackTheirRefs(t *testing.T) {
	a, b := repoPair(t)
	b.inRepo("pack-refs", "--all")
	a.inRepo("checkout", "-qb", "topic")
	commit := a.commitInRepo("third", "3")
	a.sync()
	a.inRepo("pack-refs", "--all")
	requireWhole(b, a, commit)
}

func TestCommitsAtOneMomentDoNotHideEachOther(t *testing.T) {
	a, b := repoPair(t)
	a.inRepo("gc", "-q")
	requireWhole(a, b)
	// Without reflogs and an index that changes, the two have no file in common.
	commit := func(d *device) string {
		id := d.inRepo("commit-tree", "-p", "main", "-m", filepath.Base(d.dir), "main^{tree}")
		d.inRepo("-c", "core.logAllRefUpdates=false", "update-ref", "refs/tags/latest", id)
		return id
	}
	mine, theirs := commit(a), commit(b)
	a.inRepo("pack-refs", "--all")
	b.before("/v1/drives/commit", func() { a.sync() })
	requireWhole(b, a, mine, theirs)
}

func TestAnAbortedRebaseDropsNoCommit(t *testing.T) {
	a, b := repoPair(t)
	if gitCommand(a.path("repo"), "rebase --exec false HEAD~").Run() == nil {
		t.Fatal("the rebase did not stop")
	}
	a.waitsFor("repo/.git")
	b.sync()
	commit := b.commitInRepo("third", "3")
	b.sync()
	a.waitsFor("repo/.git")
	a.inRepo("rebase", "--abort")
	requireWhole(a, b, commit)
}

func TestPruningElsewhereKeepsAWorktree(t *testing.T) {
	a, b := repoPair(t)
	outside := a.dir + "-worktree"
	a.inRepo("worktree", "add", "-q", outside)
	requireWhole(a, b)
	a.mv("../a-worktree", "../hidden")
	b.inRepo("worktree", "prune")
	a.mv("../hidden", "../a-worktree")
	requireWhole(b, a)
	testkit.Equal(t, "status", a.inRepo("-C", outside, "status", "--porcelain"), "")
}

func TestARestoreLeavesARepositorysHistory(t *testing.T) {
	a, b := repoPair(t)
	then := a.now().Add(time.Millisecond)
	commit := a.commitInRepo("first", "edited")
	a.world.clock.Advance(time.Hour)
	a.restore("repo", Moment{At: then}, 1)
	requireWhole(a, b, commit)
	testkit.Equal(t, "status", a.inRepo("status", "--porcelain"), "M first")
}

func TestGitsFilesDoNotWaterDownTheDeleteGuard(t *testing.T) {
	a, b := repoPair(t)
	a.put(numbered("repo/d", 30))
	a.inRepo("add", "d")
	commit := a.commitInRepo("third", "3")
	requireWhole(a, b, commit)
	a.rm("repo/d")
	a.stopped(Options{}, "30 of 33")
	a.inRepo("commit", "-qam", "removed")
	requireWhole(a, b)
}

func TestABranchIsTheOnlyConflictOfTwoCommits(t *testing.T) {
	a, b := repoPair(t)
	b.config.Device = "laptop"
	requireWhole(a, b, a.commitInRepo("mine", "1"), b.commitInRepo("theirs", "2"))
	a.lists("repo/.git/refs/heads/main edit_edit laptop")
	if err := a.resolve("repo/.git/refs/heads/main", "local", false); err == nil || !strings.Contains(err.Error(), "git merge main.conflict.") {
		t.Errorf("got %v", err)
	}
}

func TestAConflictBranchDoesNotHideAPackedOne(t *testing.T) {
	a, b := repoPair(t)
	frozen := b.now()
	b.now = func() time.Time { return frozen }
	var commits []string
	for _, round := range []string{"1", "2", "3"} {
		commits = append(commits, a.commitInRepo("a"+round, round), b.commitInRepo("b"+round, round))
		requireWhole(a, b, commits...)
		a.inRepo("pack-refs", "--all")
		requireWhole(a, b, commits...)
	}
}

func TestAnAbortedRebaseUndoesNoEdit(t *testing.T) {
	a, b := repoPair(t)
	if gitCommand(a.path("repo"), "rebase --exec false HEAD~").Run() == nil {
		t.Fatal("the rebase did not stop")
	}
	b.put(layout{"repo/first": "edited", "outside": "arrives"})
	b.sync()
	a.waitsFor("repo/.git")
	testkit.Equal(t, "what is outside the work tree has come", exists(a.path("outside")), true)
	a.inRepo("rebase", "--abort")
	requireWhole(a, b)
	testkit.Equal(t, "the edit", a.files("")["repo/first"], "edited")
}

func TestARenameWaitsForARebase(t *testing.T) {
	a, b := repoPair(t)
	if gitCommand(a.path("repo"), "rebase --exec false HEAD~").Run() == nil {
		t.Fatal("the rebase did not stop")
	}
	b.mv("repo/first", "repo/renamed")
	b.sync()
	a.waitsFor("repo/.git")
	testkit.Equal(t, "the work tree", a.inRepo("status", "--porcelain"), "")
	a.inRepo("rebase", "--abort")
	requireWhole(a, b)
	testkit.Equal(t, "the two names", []bool{exists(a.path("repo/first")), exists(a.path("repo/renamed"))}, []bool{false, true})
}

func TestARebaseAroundTheFolderHoldsWhatGitTracks(t *testing.T) {
	w := newWorld(t)
	outer := w.device("outer")
	outer.put(layout{"repo": "/"})
	outer.inRepo("init", "-q", "-b", "main", "--template=")
	outer.commitInRepo("sub/f", "1")
	outer.commitInRepo("sub/f", "2")
	outer.inRepo("worktree", "add", "-q", "../further")
	for folder, waits := range map[string]bool{"repo/sub": true, "further": true, "repo/untracked": false} {
		d, workTree := w.device("outer/"+folder), outer.path(strings.Split(folder, "/")[0])
		if gitCommand(workTree, "rebase --exec false HEAD~").Run() == nil {
			t.Fatal("the rebase did not stop")
		}
		_, err := d.Sync(t.Context(), Options{})
		testkit.Equal(t, folder+" waits", err != nil && strings.Contains(err.Error(), "rebase"), waits)
		testkit.Check(t, gitCommand(workTree, "rebase --abort").Run())
		testkit.Must(d.Sync(t.Context(), Options{}))
	}
}
