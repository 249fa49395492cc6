package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer"
	"tidemark/internal/testkit"
)

// syncUser has folders, by relative path, in a working directory.
type syncUser struct {
	*testkit.User
	t *testing.T
}

func newSyncUser(t *testing.T, env ...string) syncUser {
	t.Helper()
	u := syncUser{testkit.NewUser(t, env...), t}
	testkit.Check(t, errors.Join(os.Mkdir(u.path("notes"), 0o700), os.Mkdir(u.path("copy"), 0o700)))
	return u
}

func (u syncUser) path(name string) string { return filepath.Join(u.Dir, name) }

func (u syncUser) write(name, content string) {
	u.t.Helper()
	testkit.Check(u.t, errors.Join(os.MkdirAll(filepath.Dir(u.path(name)), 0o700), os.WriteFile(u.path(name), []byte(content), 0o600)))
}

func (u syncUser) holds(name, want string) {
	u.t.Helper()
	if got, err := os.ReadFile(u.path(name)); string(got) != want {
		u.t.Fatalf("%s holds %.40q (%v), want %.40q", name, got, err, want)
	}
}

// says requires an exit code, and some text on either stream.
func (u syncUser) says(code int, text string, args ...string) {
	u.t.Helper()
	if out := u.Try(args...); out.Code != code || !strings.Contains(out.Stdout+out.Stderr, text) {
		u.t.Fatalf("tidemark %v: got %+v, want exit %d and %q", args, out, code, text)
	}
}

func TestSyncOnEveryBackend(t *testing.T) {
	served := func(t *testing.T, env ...string) []string {
		_, vars := testkit.NewUser(t, env...).Serve()
		return vars
	}
	for name, env := range map[string]func(*testing.T) []string{
		"embedded":    func(*testing.T) []string { return nil },
		"serve":       func(t *testing.T) []string { return served(t) },
		"sqld and S3": func(t *testing.T) []string { return served(t, testkit.RemoteEnv(t)...) },
	} {
		t.Run(name, func(t *testing.T) {
			u := newSyncUser(t, env(t)...)
			large := strings.Repeat("0123456", 1<<20)
			u.write("notes/plan.md", "first")
			u.write("notes/old/large", large)
			u.says(0, "drive notes: 2 uploaded", "sync", "notes/")
			u.says(0, "2 downloaded", "sync", "copy", "--drive", "notes")
			u.holds("copy/old/large", large)

			u.write("notes/plan.md", "theirs")
			u.write("copy/plan.md", "mine")
			testkit.Check(t, os.RemoveAll(u.path("copy/old")))
			u.says(0, "upload                plan.md", "status", "notes")
			u.Run("sync", "notes")
			u.says(0, "1 conflict", "sync", "copy")
			u.says(0, "edit_edit", "conflicts", "copy")
			u.says(0, "keep_local", "resolve", "copy/plan.md", "--keep", "local")
			u.says(0, "1 deleted here", "sync", "notes")
			u.holds("notes/plan.md", "mine")

			var versions []fileVersion
			testkit.Check(t, json.Unmarshal([]byte(u.Run("versions", "notes/plan.md", "--json")), &versions))
			u.says(0, "restored 1 file", "restore", "notes/plan.md", "--version", versions[2].ID)
			u.holds("notes/plan.md", "first")
			u.Run("restore", "notes/plan.md", "--at", versions[1].SyncedAt.Format(time.RFC3339Nano))
			u.holds("notes/plan.md", "theirs")
			u.Run("restore", "notes/old")
			u.holds("notes/old/large", large)
			u.says(0, `"in_sync": true`, "status", "notes", "--json")
		})
	}
}

func TestSyncExitCodes(t *testing.T) {
	u := newSyncUser(t)
	u.write("notes/f", "1")
	u.says(1, "give a folder that exists", "sync", "nowhere")
	u.says(1, "not in a synced folder", "status", "notes")
	u.says(2, "cannot name a drive", "sync", "notes", "--drive", "a/b")
	u.says(2, "own data", "sync", u.Home)
	u.says(2, "dry-run", "sync", "notes", "--watch", "--dry-run")
	u.Run("sync", "notes")
	u.says(2, "--keep local", "resolve", "notes/f")
	u.says(1, "no unresolved conflict", "resolve", "notes/f", "--keep", "both")
	u.says(2, "is not a time", "restore", "notes/f", "--at", "soon")
	u.says(1, "no version 99", "restore", "notes/f", "--version", "99")

	u.write("notes/bad\xff\x1b[2J", "2")
	u.write("notes/good", "3")
	if out := u.Try("sync", "notes"); out.Code != 1 || !strings.Contains(out.Stderr, `bad\xff\x1b[2J`) || !strings.Contains(out.Stdout, "1 uploaded") {
		t.Errorf("got %+v", out)
	}
	testkit.Check(t, os.Remove(u.path("notes/.tidemark-root")))
	u.says(3, "--reset", "sync", "notes")
}

func TestSyncWatchEndsCleanly(t *testing.T) {
	u := newSyncUser(t)
	watcher := u.Command("sync", "notes", "--watch", "--json", "--poll", "100ms")
	stdout, err := watcher.StdoutPipe()
	testkit.Check(t, err)
	testkit.Check(t, watcher.Start())
	lines := json.NewDecoder(stdout)
	var report syncer.Report
	testkit.Check(t, lines.Decode(&report))
	u.says(1, "already being synced", "sync", "notes")
	u.says(0, "up to date", "status", "notes")

	u.write("copy/f", "1")
	u.Run("sync", "copy", "--drive", "notes")
	if err := lines.Decode(&report); err != nil || report.Downloaded != 1 {
		t.Fatalf("got %+v, %v", report, err)
	}
	testkit.Check(t, os.Remove(u.path("notes/f")))
	u.Run("restore", "notes/f")
	u.holds("notes/f", "1")
	testkit.Check(t, errors.Join(watcher.Process.Signal(syscall.SIGTERM), watcher.Wait()))
}

func TestSyncProgressLine(t *testing.T) {
	got := progressLine(syncer.Progress{Phase: "uploading", Done: 10 << 20, Total: 40 << 20}, 5*time.Second)
	if want := "uploading [====            ] 10.0 MiB of 40.0 MiB, 2.0 MiB/s, 15s left"; got != want {
		t.Errorf("got %q", got)
	}
}

func (u syncUser) lacks(name string) {
	u.t.Helper()
	if _, err := os.Lstat(u.path(name)); !errors.Is(err, fs.ErrNotExist) {
		u.t.Fatalf("%s is there: %v", name, err)
	}
}
