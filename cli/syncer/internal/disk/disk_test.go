//go:build linux || darwin

package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// scene is a folder with real/file, and link pointing at real.
func scene(t *testing.T) (*Root, string) {
	t.Helper()
	dir := t.TempDir()
	err := errors.Join(
		os.Mkdir(filepath.Join(dir, "real"), 0o700), os.WriteFile(filepath.Join(dir, "real", "file"), []byte("kept"), 0o600),
		os.WriteFile(filepath.Join(dir, "other"), []byte("other"), 0o600),
		os.Symlink("real", filepath.Join(dir, "link")), os.Symlink("real/file", filepath.Join(dir, "filelink")))
	root, openErr := Open(dir)
	if err = errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(root.Close)
	return root, dir
}

func TestNothingGoesThroughALinkOrOutside(t *testing.T) {
	root, dir := scene(t)
	for _, path := range []string{"link/file", "../" + filepath.Base(dir) + "/real/file", dir + "/real/file"} {
		_, readErr := root.Read(path)
		_, updateErr := root.Update(path)
		_, createErr := root.Create(path+"2", 0o600)
		_, statErr := root.Lstat(path)
		_, listErr := root.List(filepath.Dir(path))
		_, stepErr := openByStep(root.fd, path, unix.O_RDONLY, 0)
		for i, err := range []error{
			readErr, updateErr, createErr, statErr, listErr, stepErr, root.Remove(path), root.Mkdir(path+"2", 0o777), root.SetMtime(path, 1),
			root.Symlink("x", path+"2"), root.Replace("other", path), root.Rename(path, "taken"),
		} {
			if err == nil {
				t.Errorf("operation %d went through %s", i, path)
			}
		}
	}
	if _, err := root.Update("filelink"); err == nil {
		t.Error("a link to a file was opened")
	}
	if data, err := root.ReadFile("real/file", 10); string(data) != "kept" {
		t.Errorf("the file holds %q, %v", data, err)
	}
}

func TestAHeldFolderIsNoWayThroughALink(t *testing.T) {
	root, _ := scene(t)
	for _, dir := range []string{"link", "real", ""} {
		root.Holding(dir, func(held *Root) {
			for path, want := range map[string]bool{"link/file": false, "real/file": true, "other": true} {
				if _, err := held.Lstat(path); (err == nil) != want {
					t.Errorf("holding %q, %s gave %v", dir, path, err)
				}
			}
		})
	}
}

func TestRenameRefusesATakenName(t *testing.T) {
	root, _ := scene(t)
	if err := root.Rename("other", "real/file"); !errors.Is(err, fs.ErrExist) {
		t.Fatalf("got %v", err)
	}
}

func TestAPipeIsNotWaitedFor(t *testing.T) {
	root, dir := scene(t)
	if err := unix.Mkfifo(filepath.Join(dir, "pipe"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := root.Read("pipe"); !Gone(err) {
		t.Fatalf("got %v", err)
	}
}

func TestSettled(t *testing.T) {
	const second, milli = int64(time.Second), int64(time.Millisecond)
	for _, c := range []struct {
		ctime, after int64
		want         bool
	}{{5*second + 1, 20 * milli, false}, {5*second + 1, 21 * milli, true}, {5 * second, 2 * second, false}, {5 * second, 2*second + 1, true}} {
		if got := (Stat{Ctime: c.ctime}).Settled(c.ctime + c.after); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestListTellsMountsFromFolders(t *testing.T) {
	root, err := Open("/")
	if err != nil {
		t.Fatal(err)
	}
	defer root.Close()
	entries, err := root.List("")
	mounts := map[string]bool{}
	for _, e := range entries {
		mounts[e.Name] = e.Stat.Mount
	}
	if err != nil || !mounts["dev"] || mounts["etc"] {
		t.Errorf("got %v, %v", mounts, err)
	}
}
