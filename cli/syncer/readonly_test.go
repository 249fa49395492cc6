//go:build linux || darwin

package syncer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

// rerunUnprivileged runs the test again as nobody if this is root, whom no permission stops, and
// reports whether it did.
func rerunUnprivileged(t *testing.T) bool {
	t.Helper()
	if os.Geteuid() != 0 {
		return false
	}
	const nobody = 65534
	// The test binary lies where only root can reach it.
	dir := testkit.Must(os.MkdirTemp("", "tidemark-test-"))
	defer func() { testkit.Check(t, os.RemoveAll(dir)) }()
	binary := filepath.Join(dir, "test")
	testkit.Check(t, os.WriteFile(binary, testkit.Must(os.ReadFile(testkit.Must(os.Executable()))), 0o755))
	testkit.Check(t, errors.Join(os.Chown(dir, nobody, nobody), os.Chown(binary, nobody, nobody)))
	cmd := exec.CommandContext(t.Context(), binary, "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("as nobody: %v\n%s", err, out)
	}
	return true
}

// setFolderModes gives the folders a mode until the test ends.
func (d *device) setFolderModes(mode fs.FileMode, names ...string) {
	d.t.Helper()
	for _, name := range names {
		dir := testkit.Must(os.Open(d.path(name)))
		testkit.Check(d.t, dir.Chmod(mode))
		d.t.Cleanup(func() { testkit.Check(d.t, errors.Join(dir.Chmod(0o755), dir.Close())) })
	}
}

func (d *device) foldersHaveMode(mode fs.FileMode, names ...string) {
	d.t.Helper()
	for _, name := range names {
		testkit.Equal(d.t, "mode of /"+name, d.stat(name).Mode()&^fs.ModeDir, mode)
	}
}

func TestChangesArriveInReadOnlyFolders(t *testing.T) {
	if rerunUnprivileged(t) {
		return
	}
	for name, c := range map[string]struct {
		change func(a *device)
		moved  int
		stay   []string
	}{
		"delete":        {func(a *device) { a.rm("mod/pkg") }, 0, nil},
		"edit":          {func(a *device) { a.put(layout{"mod/pkg/f": "edited"}) }, 0, []string{"mod/pkg"}},
		"create":        {func(a *device) { a.put(layout{"mod/g": "3", "mod/d/h": "4", "mod/link": "-> g"}) }, 0, nil},
		"create many":   {func(a *device) { a.put(numbered("mod/pkg", 200)) }, 0, []string{"mod/pkg"}},
		"rename":        {func(a *device) { a.mv("mod/pkg/f", "mod/pkg/g") }, 1, []string{"mod/pkg"}},
		"move a file":   {func(a *device) { a.mv("mod/pkg/f", "other/f") }, 1, []string{"mod/pkg"}},
		"move a folder": {func(a *device) { a.mv("mod/pkg", "other/pkg") }, 1, []string{"other/pkg"}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"mod/pkg/f": "the first file", "mod/pkg/e": "the second", "mod/keep": "1", "other/keep": "2"})
			b.setFolderModes(0o555, "", "mod", "mod/pkg", "other")
			testkit.Check(t, os.Chmod(b.path("mod/pkg/f"), 0o444))
			c.change(a)
			a.sync()
			testkit.Equal(t, "moved", b.sync().Moved, c.moved)
			meet(a, b, a.files(""))
			b.foldersHaveMode(0o555, append(c.stay, "", "mod", "other")...)
		})
	}
}

func TestAReadOnlyTopFolderGetsItsMarker(t *testing.T) {
	if rerunUnprivileged(t) {
		return
	}
	w := newWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{"f": "1"})
	a.setFolderModes(0o500, "")
	a.sync()
	first := testkit.Must(os.ReadFile(a.path(ignore.MarkerName)))
	b.put(layout{"g": "2"})
	meet(b, a, layout{"f": "1", "g": "2"})
	if string(first) == string(testkit.Must(os.ReadFile(a.path(ignore.MarkerName)))) {
		t.Error("the marker has no new generation")
	}
	a.foldersHaveMode(0o500, "")
}

func TestAReadOnlyFolderKeepsItsModeUnderParallelChanges(t *testing.T) {
	if rerunUnprivileged(t) {
		return
	}
	const mode = 0o575 | fs.ModeSticky
	a := newWorld(t).device("a")
	a.put(layout{"d": "/", "link": "-> d"})
	a.setFolderModes(mode, "d")
	root := testkit.Must(disk.Open(a.dir))
	defer root.Close()
	var group errgroup.Group
	for i := range 8 {
		group.Go(func() (err error) {
			from, to := fmt.Sprintf("d/from%d", i), fmt.Sprintf("d/to%d", i)
			root.Holding("d", func(held *disk.Root) {
				for range 200 {
					err = errors.Join(err, held.Mkdir(from, 0o700), root.Rename(from, to), held.Rmdir(to))
				}
			})
			return err
		})
	}
	testkit.Check(t, group.Wait())
	if _, err := root.Create("link/f", 0o600); err == nil {
		t.Error("a file was made through a link")
	}
	if err := root.Remove("d/missing"); !disk.Gone(err) {
		t.Errorf("got %v", err)
	}
	a.has(layout{"d": "/", "link": "-> d"})
	a.foldersHaveMode(mode, "d")
}
