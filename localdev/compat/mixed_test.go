//go:build unix

package compat

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

// device syncs its working directory with the drive "shared".
type device struct {
	*testkit.User
	name string
	// watcher is nil for a device that is synced by hand.
	watcher *exec.Cmd
}

// watch starts a watcher for the length of the test. Its output shows if the test fails.
func (d *device) watch(t *testing.T) {
	t.Helper()
	var output strings.Builder
	d.watcher = d.Command("sync", ".", "--watch", "--poll", "100ms")
	d.watcher.Stdout, d.watcher.Stderr = &output, &output
	testkit.Check(t, d.watcher.Start())
	t.Cleanup(func() {
		// The end of the test's context kills it, so any other end was its own.
		_ = d.watcher.Wait()
		if d.watcher.ProcessState.Exited() {
			t.Errorf("%s's watcher ended with %v", d.name, d.watcher.ProcessState)
		}
		if t.Failed() {
			t.Logf("%s's watcher said:\n%s", d.name, &output)
		}
	})
}

func (d *device) signal(t *testing.T, signal syscall.Signal) {
	t.Helper()
	if d.watcher != nil {
		testkit.Check(t, d.watcher.Process.Signal(signal))
	}
}

// pair is two devices on one drive, of which from makes the changes.
type pair struct {
	from, to *device
	// model is a folder that gets the same changes, and that no sync touches.
	model string
}

// eventually syncs the devices that do not watch, and waits until check passes.
func (p pair) eventually(t *testing.T, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	if p.from.watcher == nil {
		for _, d := range []*device{p.from, p.to, p.from} {
			d.Run("sync", ".")
		}
		deadline = time.Time{}
	}
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("%s, from %s to %s: %v", what, p.from.name, p.to.name, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// agree checks that the devices hold the same.
func (p pair) agree() (map[string]entry, error) {
	from, fromErr := readTree(p.from.Dir)
	to, toErr := readTree(p.to.Dir)
	if diff := cmp.Diff(from, to); diff != "" {
		return nil, fmt.Errorf("the devices differ (-from +to):\n%s", diff)
	}
	return from, errors.Join(fromErr, toErr)
}

// converge waits until both devices hold what the model does.
func (p pair) converge(t *testing.T, what string) {
	t.Helper()
	want := treeOf(t, p.model)
	p.eventually(t, what, func() error {
		got, err := p.agree()
		if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(entry{}, "Mtime")); err == nil && diff != "" {
			return fmt.Errorf("both devices are wrong (-want +got):\n%s", diff)
		}
		return err
	})
}

// change makes a change on one device, and waits for it on the other.
func (p pair) change(t *testing.T, what string, apply func(dir string) error) {
	t.Helper()
	testkit.Check(t, errors.Join(apply(p.model), apply(p.from.Dir)))
	p.converge(t, what)
}

// writing returns the change that writes files, given as names and contents in turn.
func writing(files ...string) func(dir string) error {
	return func(dir string) error {
		var errs []error
		for file := range slices.Chunk(files, 2) {
			path := filepath.Join(dir, file[0])
			errs = append(errs, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(file[1]), 0o644))
		}
		return errors.Join(errs...)
	}
}

// exercise makes every kind of change, and leaves the folders nearly empty. The seed keeps
// its large file apart from those that the drive has.
func (p pair) exercise(t *testing.T, seed byte) {
	t.Helper()
	large := threeBlocks(seed)
	p.change(t, "new files", func(dir string) error {
		return errors.Join(
			writing("w/note", "first", "w/empty", "", "w/both", "base", "w/sub/größe", "nested", "w/run", "#!/bin/sh", "w/large", large)(dir),
			os.Mkdir(dir+"/w/hollow", 0o755), os.Symlink("note", dir+"/w/link"))
	})
	p.change(t, "edits", writing("w/note", "second", "w/large", large[:5<<20]+"!"+large[5<<20+1:]))
	p.change(t, "a mode, a time and a link", func(dir string) error {
		then := time.Date(2020, 2, 3, 4, 5, 6, 7, time.UTC)
		return errors.Join(os.Chmod(dir+"/w/run", 0o755), os.Chtimes(dir+"/w/empty", then, then), os.Remove(dir+"/w/link"), os.Symlink("run", dir+"/w/link"))
	})
	p.change(t, "moves", func(dir string) error {
		return errors.Join(os.Rename(dir+"/w/sub", dir+"/w/hollow/moved"), os.Rename(dir+"/w/large", dir+"/w/renamed"))
	})
	p.change(t, "deletes", func(dir string) error {
		return errors.Join(os.Remove(dir+"/w/renamed"), os.RemoveAll(dir+"/w/hollow"), os.Chmod(dir+"/w/run", 0o644))
	})

	// Each restores what the other has deleted or replaced.
	p.to.Run("restore", "w/hollow/moved/größe")
	p.to.Run("restore", "w/note", "--version", versionID(t, p.to.User, "w/note", "first"))
	testkit.Check(t, writing("w/hollow/moved/größe", "nested", "w/note", "first")(p.model))
	p.converge(t, "restores")

	p.conflict(t, "w/both")
	p.change(t, "a deleted tree", func(dir string) error { return os.RemoveAll(dir + "/w") })
}

// conflict edits a file on both devices. Between watchers, either edit may keep the name.
func (p pair) conflict(t *testing.T, name string) {
	t.Helper()
	devices := []*device{p.from, p.to}
	for _, d := range devices {
		d.signal(t, syscall.SIGSTOP)
	}
	for _, d := range devices {
		write(t, d.Dir, name, d.name)
	}
	for _, d := range devices {
		d.signal(t, syscall.SIGCONT)
	}
	p.eventually(t, "a conflict", func() error {
		tree, err := p.agree()
		if err != nil {
			return err
		}
		maps.DeleteFunc(tree, func(path string, _ entry) bool { return !strings.HasPrefix(path, name) })
		var contents []string
		for _, file := range tree {
			contents = append(contents, file.Content)
		}
		if len(contents) != 2 || !slices.Contains(contents, p.from.name) || !slices.Contains(contents, p.to.name) {
			return fmt.Errorf("want both edits, got %+v", tree)
		}
		return nil
	})
}

// requireRest passes new folders back and forth, each of which takes a sync on both
// devices. The drive must see no change but those.
func (p pair) requireRest(t *testing.T, c *client.Client) {
	t.Helper()
	shared, err := c.Drive(t.Context(), drive.DriveRequest{Name: "shared"})
	testkit.Check(t, err)
	var token string
	for round := range 5 {
		name := fmt.Sprint("round-", round)
		p.change(t, name, func(dir string) error { return os.Mkdir(filepath.Join(dir, name), 0o755) })
		delta, err := c.DriveDelta(t.Context(), drive.DeltaRequest{DriveID: shared.ID, Token: token})
		testkit.Check(t, err)
		if round > 0 && (len(delta.Items) != 1 || delta.Items[0].Name != name) {
			t.Errorf("with %s came %+v", name, delta.Items)
		}
		token, p.from, p.to = delta.Token, p.to, p.from
	}
}

func syncTogether(t *testing.T, server, released version, watch bool) {
	t.Parallel()
	_, env := server.user(t, testkit.RemoteEnv(t)...).Serve()
	older := &device{User: released.user(t, env...), name: "the release"}
	newer := &device{User: today(t).user(t, env...), name: "today's command"}
	for _, d := range []*device{older, newer} {
		d.Run("sync", ".", "--drive", "shared")
		if watch {
			d.watch(t)
		}
	}
	model := t.TempDir()
	forth, back := pair{from: older, to: newer, model: model}, pair{from: newer, to: older, model: model}
	// These stay, for the devices to disagree about if they can.
	forth.change(t, "lasting files", writing("older/file", "text", "older/empty", ""))
	back.change(t, "lasting files", func(dir string) error {
		return errors.Join(writing("newer/größe", "text")(dir), os.Chmod(dir+"/newer/größe", 0o755), os.Symlink("größe", dir+"/newer/link"))
	})
	forth.exercise(t, 1)
	back.exercise(t, 2)

	getenv := apptest.Getenv(env)
	forth.requireRest(t, testkit.Must(client.New(client.Config{URL: getenv("TIDEMARK_URL"), Token: getenv("TIDEMARK_TOKEN")})))
	if !watch {
		for _, d := range []*device{older, newer} {
			testkit.Equal(t, "a last sync by "+d.name, runJSON[report](t, d.User, "sync ."), report{})
		}
	}
}

func TestAReleaseSyncsBesideToday(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		for name, server := range map[string]version{"today's server": today(t), "released server": released} {
			t.Run(name+", by hand", func(t *testing.T) { syncTogether(t, server, released, false) })
			t.Run(name+", watching", func(t *testing.T) { syncTogether(t, server, released, true) })
		}
	})
}
