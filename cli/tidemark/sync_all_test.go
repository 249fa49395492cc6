//go:build linux || darwin

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/internal/synced"
	"tidemark/internal/testkit"
)

// background is a command that keeps running, and its output.
type background struct {
	t   *testing.T
	cmd *exec.Cmd
	log string
}

func startInBackground(t *testing.T, cmd *exec.Cmd) background {
	t.Helper()
	log := testkit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	cmd.Stdout, cmd.Stderr = log, log
	testkit.Check(t, errors.Join(cmd.Start(), log.Close()))
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has ended it.
	return background{t, cmd, log.Name()}
}

func (b background) output() string { return string(testkit.Must(os.ReadFile(b.log))) }

func (b background) until(what string, done func() bool) {
	b.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("gave up on %s; the output is:\n%s", what, b.output())
		}
	}
}

func (b background) prints(text string) {
	b.t.Helper()
	b.until(text, func() bool { return strings.Contains(b.output(), text) })
}

func (b background) brings(path, content string) {
	b.t.Helper()
	b.until(path, func() bool {
		got, _ := os.ReadFile(path)
		return string(got) == content
	})
}

func (b background) stop() {
	b.t.Helper()
	testkit.Check(b.t, errors.Join(b.cmd.Process.Signal(syscall.SIGTERM), b.cmd.Wait()))
}

// realPath is the path as the command prints it.
func (u syncUser) realPath(name string) string { return testkit.Must(synced.RealPath(u.path(name))) }

func (u syncUser) place(name string) synced.Place {
	return synced.PlaceOf(filepath.Join(u.Home, "sync"), u.realPath(name))
}

func (u syncUser) move(from, to string) {
	u.t.Helper()
	testkit.Check(u.t, os.Rename(u.path(from), u.path(to)))
}

func TestSyncAllRefusesWhatIsMeantForOneFolder(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	for _, flag := range []string{"--force", "--reset", "--drive=x", "--encrypt", "--leave-out=x", "--take-in=x"} {
		u.says(2, "one folder", "sync", "--all", flag)
	}
	u.says(2, "not both", "sync", "--all", "notes")
	u.says(2, "or give --all", "sync")
	u.says(2, "with a unit", "sync", "--all", "--bwlimit", "500")
	u.says(0, "no folder is synced", "sync", "--all")
	u.says(0, `"folders": []`, "status", "--json")
	u.Env = append(u.Env, "TIDEMARK_BWLIMIT=1K")
	u.says(1, "TIDEMARK_BWLIMIT", "sync", "notes")
	u.says(0, "empty", "sync", "notes", "--bwlimit", "off")
}

func TestOneFoldersTroubleStopsNoOther(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	troubles := map[string]string{
		"gone": "is gone", "unmounted": "may be unmounted", "linked": "symlink", "deleted": "has been deleted", "foreign": "is not here",
		"locked": "already being synced", "keyless": "run `tidemark sync " + u.realPath("keyless") + "`", "emptied": "30 of 30", "damaged": "cannot be read", "partly": "", "notes": "",
	}
	for i := range 30 {
		u.write(fmt.Sprint("emptied/d/", i), fmt.Sprint(i))
	}
	for name := range troubles {
		user, args := *u.User, []string{"sync", name}
		switch name {
		case "keyless":
			user.Env, args = append([]string{"TIDEMARK_PASSPHRASE=five words picked by dice"}, u.Env...), append(args, "--encrypt")
		case "foreign":
			user.Env = append([]string{"TIDEMARK_DB_URL=file:" + filepath.Join(t.TempDir(), "other.db")}, u.Env...)
		}
		if name != "emptied" {
			u.write(name+"/f", name)
		}
		user.Run(args...)
	}
	u.move("gone", "gone-away")
	u.move("unmounted", "unmounted-away")
	u.move("linked", "linked-away")
	u.Run("drives", "delete", "deleted")
	testkit.Check(t, errors.Join(
		os.Mkdir(u.path("unmounted"), 0o700), os.Symlink("linked-away", u.path("linked")), os.RemoveAll(filepath.Join(u.Home, "sync", "keys")),
		os.RemoveAll(u.path("emptied/d")), os.WriteFile(string(u.place("damaged"))+".db", []byte(strings.Repeat("damage", 999)), 0o600),
	))
	watch := startInBackground(t, u.Command("sync", "locked", "--watch"))
	watch.prints("up to date")
	u.write("notes/new", "1")
	u.write("partly/bad\xff", "2")

	out := u.Try("sync", "--all", "--json")
	var result syncAllResult
	testkit.Check(t, json.Unmarshal([]byte(out.Stdout), &result))
	if out.Code != exitSafety || result.OK || len(result.Folders) != len(troubles) || !strings.Contains(out.Stderr, "10 of 11 folders") {
		t.Fatalf("got %+v", out)
	}
	for _, f := range result.Folders {
		name := filepath.Base(f.Dir)
		if f.OK != (name == "notes") || !strings.Contains(f.Error, troubles[name]) || f.Sync.DeletedRemote+f.Sync.DeletedLocal > 0 {
			t.Errorf("%s: got %+v", name, f)
		}
	}
	u.says(0, "2 downloaded", "sync", "copy", "--drive", "notes")

	var status statusAllResult
	out = u.Try("status", "--json")
	testkit.Check(t, json.Unmarshal([]byte(out.Stdout), &status))
	testkit.Equal(t, "exit code of status", out.Code, exitSafety)
	for _, f := range status.Folders {
		name := filepath.Base(f.Dir)
		if fine := name == "notes" || name == "copy" || name == "locked"; f.InSync != fine || (f.LastProblem == "") != fine || f.LastSuccess == nil {
			t.Errorf("status of %s: got %+v", name, f)
		}
	}
	u.says(3, u.realPath("emptied")+"\n  drive emptied: a sync would have 30 deleted", "status")

	u.says(1, "already being synced", "unsync", "locked")
	watch.stop()
	for _, name := range []string{"gone", "unmounted", "linked", "deleted", "foreign", "keyless", "emptied", "damaged"} {
		u.says(0, "no longer syncs", "unsync", name)
	}
	u.says(1, "1 of 4 folders", "sync", "--all")
	testkit.Check(t, os.Remove(u.path("partly/bad\xff")))
	u.says(0, u.realPath("notes")+": drive notes: up to date", "sync", "--all")
	u.says(0, "30 downloaded", "sync", "emptied")
}

func TestStatusWithNoArgumentAndLeavingOut(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	u.write("notes/videos/f", "1")
	u.write("notes/sub/g", "2")
	u.Run("sync", "notes")
	u.says(2, "not a folder inside", "sync", "copy", "--drive", "notes", "--leave-out", "../notes")
	u.says(0, "videos would be left out", "sync", "copy", "--drive", "notes", "--leave-out", "videos", "--dry-run")
	u.says(0, "videos is left out", "sync", "copy", "--drive", "notes", "--leave-out", "./videos/")
	u.lacks("copy/videos")
	u.says(2, "only a part", "unsync", "copy/sub")

	u.Dir = u.path("copy/sub")
	if out := u.Run("status"); !strings.HasPrefix(out, "drive notes: up to date\nlast success: 20") || !strings.HasSuffix(out, "left out on this device: videos\n") {
		t.Errorf("got %q", out)
	}
	testkit.Equal(t, "folders", strings.Count(u.Run("status", "--all"), "last success"), 2)
	u.says(0, "1 downloaded", "sync", "..", "--take-in", u.path("../videos"))

	u.Run("sync", "../..", "--drive", "outer")
	u.says(0, "also belongs to the synced folder", "sync", "..", "--leave-out", "videos")
}

func TestWatchingAllFolders(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	u.write("notes/plan", "first")
	u.write("notes/videos/f", "1")
	u.write("usb/f", "1")
	u.Run("sync", "notes")
	u.Run("sync", "usb")
	u.move("usb", "unplugged")
	all := startInBackground(t, u.Command("sync", "--all", "--watch"))
	all.prints(u.realPath("notes") + ": drive notes: up to date")
	all.prints("usb is gone")
	u.says(1, "running already", "sync", "--all", "--watch")
	u.says(1, "is watching it", "sync", "notes", "--watch")

	// A new folder is taken up, and commands work beside the watch.
	u.Run("sync", "copy", "--drive", "notes", "--leave-out", "videos")
	u.write("notes/plan", "second")
	all.brings(u.path("copy/plan"), "second")
	u.Run("sync", "notes")
	testkit.Check(t, os.Remove(u.path("notes/plan")))
	u.Run("restore", "notes/plan")
	u.holds("notes/plan", "second")

	u.write("unplugged/g", "2")
	u.move("unplugged", "usb")
	all.prints("drive usb: 1 uploaded")
	u.Run("sync", "usb")

	// A folder that has moved keeps its state, though the watch had that open.
	u.Run("sync", "copy")
	u.move("copy", "moved")
	u.Run("sync", "moved")
	u.lacks("moved/videos")
	u.write("moved/plan", "third")
	all.brings(u.path("notes/plan"), "third")

	u.Run("unsync", "moved")
	u.write("moved/plan", "no longer synced")
	u.write("usb/h", "3")
	u.Run("sync", "--all")
	u.holds("notes/plan", "third")
	all.stop()
	testkit.Equal(t, "folders", strings.Count(u.Run("status"), "last success"), 2)
}

func TestResolveBesideTheWatchOfAllFolders(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	u.write("notes/plan", "theirs")
	u.write("copy/plan", "mine")
	u.Run("sync", "notes")
	u.Run("sync", "copy", "--drive", "notes")
	all := startInBackground(t, u.Command("sync", "--all", "--watch", "--json"))
	all.until("a line for each folder", func() bool { return strings.Count(all.output(), `{"dir"`) >= 2 })
	u.Run("resolve", "copy/plan", "--keep", "local")
	all.brings(u.path("notes/plan"), "mine")
	all.stop()
}

func TestTheWatchOfAllFoldersFollowsUpgradesAndSettings(t *testing.T) {
	t.Parallel()
	u := newSyncUser(t)
	u.Run("sync", "notes")
	u.Run("sync", "copy", "--drive", "notes")
	built, link := u.Binary, u.path("tidemark")
	testkit.Check(t, os.Symlink(built, link))
	u.Binary = link
	all := startInBackground(t, u.Command("sync", "--all", "--watch"))
	all.prints("up to date")

	settings := filepath.Join(u.Home, "settings")
	testkit.Check(t, os.WriteFile(settings, []byte("TIDEMARK_BWLIMIT=fast\n"), 0o600))
	all.prints("goes on as it was")
	testkit.Check(t, os.WriteFile(settings, []byte("TIDEMARK_BWLIMIT=5M\n"), 0o600))
	all.until("a second start", func() bool {
		_, after, _ := strings.Cut(all.output(), "starting again")
		return strings.Contains(after, "up to date")
	})

	u.write("newer", "#!/bin/sh\n[ $1 = version ] || echo the newer one\nexec '"+built+"' \"$@\"\n")
	testkit.Check(t, errors.Join(os.Chmod(u.path("newer"), 0o700), os.Rename(u.path("newer"), link)))
	all.prints("the newer one")
	u.write("notes/f", "1")
	all.brings(u.path("copy/f"), "1")
	all.stop()
}
