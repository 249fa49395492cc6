//go:build linux || darwin

package syncer

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/testkit"
)

// wasMounted makes the baseline say what a sync with a disk mounted at path would have.
func (d *device) wasMounted(path string) {
	d.t.Helper()
	trees, _ := d.stored()
	row := trees.Base.Find(path).Val
	row.Local.Stat.Mount = true
	testkit.Check(d.t, d.store.Save(d.t.Context(), state.Update{Puts: []state.Put{{Path: path, Row: row}}}))
}

func TestAnUnmountedSubfolderStopsTheSync(t *testing.T) {
	files := layout{"f": "1", "mnt/disk/photo": "2"}
	for _, vanishes := range []string{"mnt/disk/photo", "mnt/disk", "mnt"} {
		a, b := newWorld(t).pair(files)
		a.wasMounted("mnt/disk")
		a.rm(vanishes)
		a.stopped(Options{}, "mounted")
		a.stopped(Options{}, "mounted")
		b.sync()
		b.has(files)
		if report := a.syncWith(Options{Force: true}); report.DeletedRemote != 1 {
			t.Errorf("%s: got %+v", vanishes, report)
		}
		a.sync()
	}

	// Ignoring it is a way on, and a folder that has lost nothing needs none.
	a, b := newWorld(t).pair(files)
	a.wasMounted("mnt/disk")
	a.sync()
	a.wasMounted("mnt/disk")
	a.rm("mnt/disk")
	a.put(layout{ignore.FileName: "disk"})
	if a.sync(); b.sync().DeletedLocal > 0 {
		t.Error("the disk's files were deleted")
	}
}

func TestAnIncompleteCopyInTheFoldersPlaceStopsTheSync(t *testing.T) {
	files := layout{"f": "1", "d/g": "2"}
	a, b := newWorld(t).pair(files)
	replaceWithCopy := func() {
		time.Sleep(30 * time.Millisecond) // The file system's clock must tick.
		testkit.Check(t, errors.Join(os.CopyFS(a.dir+"-copy", os.DirFS(a.dir)), os.RemoveAll(a.dir), os.Rename(a.dir+"-copy", a.dir)))
	}
	replaceWithCopy()
	a.rm("d")
	a.stopped(Options{}, `"d/g"`)
	a.stopped(Options{}, "--reset")
	a.syncWith(Options{Reset: true})
	meet(a, b, files)

	// A whole copy carries on, and its deletes are then believed.
	replaceWithCopy()
	a.sync()
	a.rm("d")
	a.put(layout{"f": "edited"})
	meet(a, b, layout{"f": "edited"})
}

func TestAStateOlderThanTheFolderStopsTheSync(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	testkit.Check(t, errors.Join(a.Close(), os.CopyFS(a.dir+"-backup", os.DirFS(a.config.StateDir))))
	for _, content := range []string{"2", "3"} {
		a.put(layout{"f": content})
		a.sync()
	}
	a.put(layout{"f": "1"})
	testkit.Check(t, errors.Join(a.Close(), os.RemoveAll(a.config.StateDir), os.Rename(a.dir+"-backup", a.config.StateDir)))
	a.stopped(Options{Force: true}, "--reset")
	a.syncWith(Options{Reset: true})
	a.has(layout{"f": "3", "f.conflict": "1"})
}

func TestARenameToWhatCannotSyncDeletesNothing(t *testing.T) {
	files := layout{"d/f": "1", "g": "2"}
	for _, c := range []struct{ op, from, to string }{{"list", "d", "e"}, {"read", "g", "h"}} {
		a, b := newWorld(t).pair(files)
		a.mv(c.from, c.to)
		a.failing(c.op, c.to, syscall.EACCES)
		if report, err := a.try(Options{Rehash: true}); err != nil || len(report.Failures) != 2 || report.Changes() > 0 {
			t.Errorf("%+v: got %+v, %v", c, report, err)
		}
		a.beforeWrite = nil
		if report := a.sync(); report.Moved != 1 {
			t.Errorf("%+v: got %+v", c, report)
		}
		meet(a, b, a.files(""))
	}
}

func TestADeletedFolderKeepsTheRulesForWhatItStillHolds(t *testing.T) {
	rules := "p/" + ignore.FileName
	held := func() (a, b *device) {
		a, b = newWorld(t).pair(layout{rules: ".env", "p/f": "1"})
		b.put(layout{"p/.env": "secret"})
		a.rm("p")
		a.sync()
		b.sync()
		b.sync()
		a.sync()
		a.has(layout{})
		b.has(layout{rules: ".env", "p/.env": "secret"})
		return a, b
	}
	a, b := held()
	b.rm("p/.env")
	meet(b, a, layout{})

	for _, here := range []bool{true, false} {
		if a, b = held(); here {
			b.put(layout{"p/new": "2"})
		} else {
			a.put(layout{"p/new": "2"})
		}
		a.sync()
		b.sync()
		b.sync()
		a.sync()
		a.has(layout{rules: ".env", "p/new": "2"})
	}
}

func TestBothSidesOfAConflictOfRulesHold(t *testing.T) {
	w := newWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{ignore.FileName: "*.o\n!.env"})
	b.put(layout{ignore.FileName: ".env\n!x.o", ".env": "secret", "x.o": "object", "f": "1"})
	a.sync()
	b.sync()
	a.sync()
	a.has(layout{ignore.FileName: "*.o\n!.env", ignore.FileName + ".conflict": ".env\n!x.o", "f": "1"})
}

func TestTidemarksOwnFolderIsNeverMoved(t *testing.T) {
	a, b := newWorld(t).pair(layout{"tools/f": "1"})
	a.rules = ignore.New("tools/home")
	a.put(layout{"tools/home/db": "data"})
	b.mv("tools", "stuff")
	b.sync()
	a.sync()
	a.has(layout{"tools/home/db": "data", "stuff/f": "1"})

	b.put(layout{"tools": "a file"})
	b.sync()
	a.syncFailing("tools")
	a.has(layout{"tools/home/db": "data", "stuff/f": "1"})
}

func TestADriveIsNotSyncedIntoItself(t *testing.T) {
	w := newWorld(t)
	nested := func(name string) (outer, inner *device) {
		outer, inner = w.device(name), w.device(name+"/in")
		inner.shareMachine(outer)
		return outer, inner
	}
	outer, inner := nested("a")
	outer.sync()
	if _, err := inner.try(Options{}); !errors.Is(err, ErrUsage) {
		t.Errorf("got %v", err)
	}
	outer, inner = nested("b")
	inner.sync()
	if reason := outer.syncFailing("in"); !strings.Contains(reason, "same drive") {
		t.Error(reason)
	}
}

func TestAConflictThatCouldNotBeSetAsideIsNotResolved(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "0"})
	a.put(layout{"f": "theirs"})
	b.put(layout{"f": "mine"})
	a.sync()
	b.failing("rename", "", syscall.EACCES)
	b.syncFailing("f")
	for _, keep := range []string{"local", "remote"} {
		if err := b.resolve("f", keep, false); err == nil || !strings.Contains(err.Error(), "not in sync") {
			t.Errorf("%s: got %v", keep, err)
		}
	}
	b.beforeWrite = nil
	b.sync()
	testkit.Check(t, b.resolve("f", "remote", false))
	meet(a, b, layout{"f": "theirs"})
}

func TestAConflictFollowsItsFolder(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/f": "0"})
	a.put(layout{"d/f": "theirs"})
	b.put(layout{"d/f": "mine"})
	meet(a, b, layout{"d/f": "theirs", "d/f.conflict": "mine"})
	b.mv("d", "é")
	b.sync()
	a.sync()
	a.mv("é", "e")
	a.sync()
	// The second move arrives only with the sync that resolving begins with.
	testkit.Check(t, b.resolve("é/f", "local", false))
	meet(a, b, layout{"e/f": "mine"})
}

func TestARestoreThatCanBringNothingSaysSo(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	a.rm("f")
	a.sync()
	a.put(layout{ignore.FileName: "f"})
	if _, _, err := a.Restore(t.Context(), "f", Moment{}); err == nil || !strings.Contains(err.Error(), "ignored") {
		t.Errorf("got %v", err)
	}
	if _, _, err := a.Restore(t.Context(), "", Moment{At: w.clock.Now().Add(-time.Hour)}); err == nil || !strings.Contains(err.Error(), "has nothing") {
		t.Errorf("got %v", err)
	}
}

func TestAMergeByDefaultNameIsReported(t *testing.T) {
	w := newWorld(t)
	for i, name := range []string{"work", "home"} {
		d := w.device(name + "/docs")
		d.put(layout{name: "1"})
		if report, err := d.Sync(t.Context(), Options{}); err != nil || report.Joined != (i == 1) {
			t.Errorf("%s: got %+v, %v", name, report, err)
		}
	}
}

func TestADamagedStateNamesTheWayOut(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	testkit.Check(t, errors.Join(a.Close(), os.WriteFile(a.store.Path(), []byte(strings.Repeat("damaged ", 999)), 0o600)))
	if _, err := a.try(Options{}); err == nil || !strings.Contains(err.Error(), "delete "+a.store.Path()) {
		t.Fatalf("got %v", err)
	}
	testkit.Check(t, os.Remove(a.store.Path()))
	meet(a, b, layout{"f": "1"})
}

func TestAWatchLeavesOutAnUnmountedSubfolder(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1", "mnt/disk/photo": "2"})
	w := a.steppedWatch()
	a.wasMounted("mnt/disk")
	a.rm("mnt")
	a.put(layout{"f": "edited"})
	for range 2 {
		if report := testkit.Must(w.sync(t.Context(), &Options{})); len(report.Failures) != 1 || report.Failures[0].Path != "mnt/disk" {
			t.Fatalf("got %+v", report)
		}
	}
	b.sync()
	b.has(layout{"f": "edited", "mnt/disk/photo": "2"})
}
