//go:build linux || darwin

package syncer

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/testkit"
)

const markerInGit = ".git/" + ignore.MarkerName

// gitCommands runs git in a folder, once for each command, and returns the last one's output.
func gitCommands(t testing.TB, dir string, commands ...string) (out string) {
	t.Helper()
	letCtimeTick()
	for _, command := range commands {
		output, err := gitCommand(dir, command).CombinedOutput()
		if err != nil {
			t.Fatalf("git %s: %v\n%s", command, err, output)
		}
		out = string(output)
	}
	return out
}

func gitCommand(dir, command string) *exec.Cmd {
	cmd := exec.Command("git", append([]string{"-c", "user.name=T", "-c", "user.email=t@example.com"}, strings.Fields(command)...)...)
	cmd.Dir = dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1"}
	return cmd
}

func letCtimeTick() { time.Sleep(25 * time.Millisecond) }

// commitFile makes the folder a repository whose one commit has the file f. It leaves out the sample hooks.
func (d *device) commitFile() {
	d.t.Helper()
	gitCommands(d.t, d.dir, "init --template= -b main", "add f", "commit -m first")
}

func (d *device) markerIsAt(want ...string) {
	d.t.Helper()
	var got []string
	for _, place := range []string{ignore.MarkerName, markerInGit} {
		if exists(d.path(place)) {
			got = append(got, place)
		}
	}
	testkit.Equal(d.t, "markers", got, want)
}

// sendsAnEdit requires that a new file gets from d to other.
func (d *device) sendsAnEdit(other *device, name string) {
	d.t.Helper()
	d.put(layout{name: "sent"})
	d.sync()
	other.sync()
	testkit.Equal(d.t, "the edit", other.files(name), layout{name: "sent"})
}

// bindOnly binds the folder as a sync does, on a root that stays open until the test ends.
func (d *device) bindOnly(opts Options) (*disk.Root, bind.Result, error) {
	root := testkit.Must(disk.Open(d.dir))
	d.t.Cleanup(root.Close)
	root.Fault, d.store.Fault = d.beforeWrite, d.beforeWrite
	result, err := bind.Bind(d.t.Context(), bind.Config{
		Dir: d.config.Dir, Root: root, StateDir: d.config.StateDir, Store: d.store, Client: d.config.Client, Drive: opts.Drive, DryRun: opts.DryRun,
	})
	return root, result, err
}

// verifyOnly scans the folder and makes the checks that follow a scan.
func (d *device) verifyOnly(root *disk.Root, bound bind.Result) error {
	trees, _ := d.stored()
	trees.Local = scan.NewTree()
	testkit.Must(scan.Walk(d.t.Context(), scan.Config{Root: root, Rules: d.rules, Workers: 1}, trees.Local, scan.Everything()))
	_, err := bound.Verify(root, bound.Binding, trees, false)
	return err
}

// syncedSubfolder returns a synced folder that lies inside a repository, and a device that is in sync with it.
func syncedSubfolder(t *testing.T) (a, b *device) {
	w := newWorld(t)
	a, b = w.device("repo/sub"), w.device("b")
	a.put(layout{"f": "1"})
	gitCommands(t, filepath.Dir(a.dir), "init --template= -b main", "add sub/f", "commit -m first")
	a.sync()
	b.sync()
	a.markerIsAt(ignore.MarkerName)
	return a, b
}

func TestGitDoesNotSeeTheMarkerOfARepository(t *testing.T) {
	w := newWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{"f": "1"})
	a.commitFile()
	a.sync()
	a.markerIsAt(markerInGit)
	testkit.Equal(t, "git status", gitCommands(t, a.dir, "status --porcelain --ignored"), "")
	for _, command := range []string{"clean -fd", "clean -fdx", "stash -u", "stash -a"} {
		gitCommands(t, a.dir, command)
		a.markerIsAt(markerInGit)
		a.sendsAnEdit(b, "after "+command)
	}
	b.sync()
	b.markerIsAt(markerInGit)
}

func TestTheMarkerFollowsARepositoryThatComesAndGoes(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	a.commitFile()
	a.syncWith(Options{DryRun: true})
	a.markerIsAt(ignore.MarkerName)
	a.sync()
	a.markerIsAt(markerInGit)
	b.sync()
	b.sync()
	b.markerIsAt(markerInGit)

	a.rm(".git")
	a.sync()
	b.sync()
	meet(a, b, layout{"f": "1"})
	a.markerIsAt(ignore.MarkerName)
	b.markerIsAt(ignore.MarkerName)
}

func TestARenamedGitFolderStopsNoDevice(t *testing.T) {
	for _, name := range []string{"git.old", "old/git"} {
		a, b := newWorld(t).pair(layout{"f": "1"})
		a.commitFile()
		a.sync()
		b.sync()
		b.sync()
		a.mv(".git", name)
		a.sendsAnEdit(b, "g")
		b.sendsAnEdit(a, "h")
		b.markerIsAt(ignore.MarkerName)
		b.mv(name, ".git")
		b.sync()
		b.markerIsAt(markerInGit)
		a.sync()
		a.sendsAnEdit(b, "i")
		a.markerIsAt(markerInGit)
	}
}

func TestAGitFolderThatIsTakenOutAndPutBackStopsNothing(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	a.commitFile()
	a.sync()
	a.mv(".git", "../away")
	a.sendsAnEdit(b, "g")
	a.mv("../away", ".git")
	root, bound, err := a.bindOnly(Options{DryRun: true})
	testkit.Check(t, err)
	testkit.Check(t, a.verifyOnly(root, bound))
	a.markerIsAt(ignore.MarkerName, markerInGit)
	a.sendsAnEdit(b, "h")
	a.markerIsAt(markerInGit)
}

func TestRemovingAnIgnoredGitFolderDoesNotStopTheSync(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1", ignore.FileName: ".git/"})
	a.commitFile()
	a.sync()
	a.markerIsAt(markerInGit)
	a.rm(".git")
	a.sendsAnEdit(b, "g")
}

func TestAMarkerThatGitRemovesIsWrittenAgain(t *testing.T) {
	for _, command := range []string{"clean -fd", "clean -fdx", "stash -u"} {
		a, b := syncedSubfolder(t)
		gitCommands(t, a.dir, command)
		a.markerIsAt()
		a.sendsAnEdit(b, "g")
		a.markerIsAt(ignore.MarkerName)
	}

	a, b := newWorld(t).pair(layout{"f": "1"})
	a.commitFile()
	gitCommands(t, a.dir, "clean -fd")
	a.markerIsAt()
	a.sendsAnEdit(b, "g")
	a.markerIsAt(markerInGit)

	w := newWorld(t)
	repo := w.device("repo")
	repo.put(layout{"f": "1"})
	repo.commitFile()
	gitCommands(t, repo.dir, "worktree add ../worktree")
	a, b = w.device("worktree"), w.device("b")
	a.sync()
	gitCommands(t, a.dir, "clean -fd")
	a.markerIsAt()
	a.sendsAnEdit(b, "g")
	a.markerIsAt(ignore.MarkerName)
}

func TestAMarkerThatGitOverwritesIsWrittenAgain(t *testing.T) {
	a, b := syncedSubfolder(t)
	gitCommands(t, a.dir, "add -A", "commit -m marker")
	a.sendsAnEdit(b, "g")
	gitCommands(t, a.dir, "checkout .")
	a.sendsAnEdit(b, "after an older one")

	gitCommands(t, a.dir, "checkout -b other")
	a.put(layout{ignore.MarkerName: string(testkit.Must(os.ReadFile(b.path(ignore.MarkerName))))})
	gitCommands(t, a.dir, "commit -am foreign")
	a.sendsAnEdit(b, "after another device's")

	gitCommands(t, a.dir, "checkout -f main")
	a.sync()
	gitCommands(t, a.dir, "commit -am newer")
	if out, _ := gitCommand(a.dir, "merge other").CombinedOutput(); !strings.Contains(string(out), "CONFLICT") {
		t.Fatalf("the merge gave %s", out)
	}
	a.sendsAnEdit(b, "after a merge conflict")
}

func TestACommittedMarkerIsLeftToGit(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	gitCommands(t, a.dir, "init --template=", "add -A", "commit -m all")
	a.sync()
	gitCommands(t, a.dir, "checkout .")
	a.sendsAnEdit(b, "g")
	testkit.Equal(t, "git status", gitCommands(t, a.dir, "status --porcelain"), "?? g\n")
}

func TestAMarkerIsNotWrittenAgainWithoutProof(t *testing.T) {
	for name, change := range map[string]func(a *device){
		"no file is as it was": func(a *device) {
			a.put(layout{"f": "1"})
			a.rm(ignore.MarkerName)
		},
		"another folder has the files": func(a *device) {
			a.put(layout{"d/g": "2"})
			a.sync()
			testkit.Check(t, errors.Join(os.Rename(a.dir, a.dir+"-old"), os.Mkdir(a.dir, 0o700), os.Rename(a.dir+"-old/d", a.path("d"))))
		},
		"git is not involved": func(a *device) {
			a.rm("../.git")
			a.rm(ignore.MarkerName)
		},
		"a newer format": func(a *device) { a.put(layout{ignore.MarkerName: `{"format":2}`}) },
		"rolled back to a snapshot": func(a *device) {
			later := testkit.Must(a.store.Head(t.Context())).Binding
			later.Generation++
			later.MarkerCtime++
			testkit.Check(t, a.store.Save(t.Context(), state.Update{Binding: &later}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, _ := syncedSubfolder(t)
			letCtimeTick()
			change(a)
			a.stopped(Options{DryRun: true}, "--reset")
			a.stopped(Options{Force: true}, "--reset")
			if _, _, err := a.bindOnly(Options{}); errors.Is(err, fault.ErrChanged) {
				t.Errorf("%v asks for another try", err)
			}
		})
	}
}

func TestAWrongMarkerInsideGitStopsTheSync(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	foreign := testkit.Must(os.ReadFile(b.path(ignore.MarkerName)))
	a.commitFile()
	a.sync()
	older := testkit.Must(os.ReadFile(a.path(markerInGit)))
	a.sendsAnEdit(b, "g")
	letCtimeTick()
	for hint, content := range map[string][]byte{"out-of-date": older, "another folder": foreign} {
		a.put(layout{markerInGit: string(content)})
		a.stopped(Options{}, hint)
	}
	a.rm(".git/HEAD")
	a.syncWith(Options{Reset: true})
	a.sendsAnEdit(b, "h")
}

func TestADryRunLeavesARemovedMarkerMissing(t *testing.T) {
	a, _ := syncedSubfolder(t)
	gitCommands(t, a.dir, "clean -fd")
	a.beforeWrite = func(op, path string) error {
		if op != "read" && op != "list" {
			t.Errorf("%s %s", op, path)
		}
		return nil
	}
	root, bound, err := a.bindOnly(Options{DryRun: true})
	testkit.Check(t, err)
	testkit.Check(t, a.verifyOnly(root, bound))
	a.markerIsAt()
}

func TestAMarkerRemovedDuringASyncAsksForAnotherTry(t *testing.T) {
	a, _ := syncedSubfolder(t)
	root, bound, err := a.bindOnly(Options{})
	testkit.Check(t, err)
	gitCommands(t, a.dir, "clean -fd")
	if err := a.verifyOnly(root, bound); !errors.Is(err, fault.ErrChanged) {
		t.Fatalf("got %v", err)
	}
	root, bound, err = a.bindOnly(Options{})
	testkit.Check(t, err)
	testkit.Check(t, a.verifyOnly(root, bound))
}

func TestACrashWhileTheMarkerMovesStopsNothing(t *testing.T) {
	for _, place := range []string{markerInGit, ignore.MarkerName} {
		for crashed, step := true, 0; crashed; step++ {
			a, _ := newWorld(t).pair(layout{"f": "1", "g": "2"})
			a.put(layout{".git/HEAD": "ref: refs/heads/main\n"})
			if place == ignore.MarkerName {
				a.sync()
				a.rm(".git/HEAD")
			}
			// No file keeps its ctime and one is gone, so only the marker tells the folder from a copy.
			letCtimeTick()
			a.put(layout{"f": "edited"})
			a.rm("g")
			steps := 0
			a.beforeWrite = func(op, _ string) error {
				if op != "read" {
					steps++
				}
				if steps > step {
					return errCrashed
				}
				return nil
			}
			if _, _, err := a.bindOnly(Options{}); err != nil && steps <= step {
				t.Fatal(err)
			}
			crashed, a.beforeWrite = steps > step, nil
			a.sync()
			a.markerIsAt(place)
		}
	}
}

func TestMovingTheMarkerDoesNotHideAnIncompleteCopy(t *testing.T) {
	a, _ := newWorld(t).pair(layout{"f": "1", "g": "2"})
	a.commitFile()
	testkit.Check(t, errors.Join(os.CopyFS(a.dir+"-copy", os.DirFS(a.dir)), os.RemoveAll(a.dir), os.Rename(a.dir+"-copy", a.dir)))
	a.rm("g")
	a.stopped(Options{}, "looks like a copy")
	a.stopped(Options{}, "looks like a copy")
	a.syncWith(Options{Reset: true})
	a.markerIsAt(markerInGit)
}

func TestARenamedRepositoryKeepsItsBaseline(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"f": "1", "g": "2"})
	a.commitFile()
	a.sync()
	testkit.Check(t, errors.Join(a.Close(), os.Rename(a.dir, filepath.Join(w.dir, "renamed"))))
	renamed := w.device("renamed")
	renamed.shareMachine(a)
	renamed.rm("g")
	testkit.Equal(t, "deleted", renamed.sync().DeletedRemote, 1)
}
