//go:build linux || darwin

package syncer

import (
	"errors"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
	"tidemark/shared/api"
)

func TestAMissingOrReplacedFolderStopsTheSync(t *testing.T) {
	files := layout{"f": "1", "d/g": "2"}
	for name, replace := range map[string]func(a, b *device){
		"gone":           func(_, _ *device) {},
		"unmounted":      func(a, _ *device) { testkit.Check(t, os.Mkdir(a.dir, 0o700)) },
		"another folder": func(a, b *device) { testkit.Check(t, os.CopyFS(a.dir, os.DirFS(b.dir))) },
		"an older copy":  func(a, _ *device) { testkit.Check(t, os.Rename(a.dir+"-old", a.dir)) },
		"damaged marker": func(a, _ *device) { a.put(layout{ignore.MarkerName: "{"}) },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"f": "1"})
			testkit.Check(t, os.CopyFS(a.dir+"-old", os.DirFS(a.dir)))
			a.put(layout{"d/g": "2"})
			a.sync()
			a.rm("")
			replace(a, b)
			a.stopped(Options{}, "--reset")
			a.stopped(Options{Force: true}, "--reset")
			b.sync()
			b.has(files)
			testkit.Check(t, os.MkdirAll(a.dir, 0o700))
			a.syncWith(Options{Reset: true})
			meet(a, b, files)
		})
	}
}

func TestAFolderEmptiedDuringTheScanStopsTheSync(t *testing.T) {
	a, _ := newWorld(t).pair(layout{"f": "1"})
	a.beforeWrite = func(op, _ string) error {
		if op == "list" {
			a.rm("f")
			a.rm(ignore.MarkerName)
		}
		return nil
	}
	a.stopped(Options{}, ignore.MarkerName)
}

func TestAnotherOwnersServerStopsTheSync(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"f": "1"})
	a.server = api.InProcess(w.backend.Router, api.Principal{Owner: "someone else"})
	a.stopped(Options{}, "--reset")
	if _, err := a.Sync(t.Context(), Options{Drive: "other"}); !errors.Is(err, ErrUnsafe) {
		t.Errorf("naming another drive gave %v", err)
	}
}

func TestTheDeleteGuard(t *testing.T) {
	for _, c := range []struct {
		files, deleted int
		stops          bool
	}{{19, 19, false}, {20, 10, false}, {20, 11, true}} {
		a, b := newWorld(t).pair(numbered("d", c.files))
		for name := range numbered("d", c.deleted) {
			a.rm(name)
		}
		if c.stops {
			a.stopped(Options{DryRun: true}, "11 of 20")
			a.stopped(Options{}, "--force")
			if b.sync().Changes() > 0 {
				t.Error("a stopped sync changed the drive")
			}
		}
		if report := a.syncWith(Options{Force: c.stops}); report.DeletedRemote != c.deleted {
			t.Errorf("%+v: got %+v", c, report)
		}
	}
}

func TestRenamingALargeFolderIsNoDelete(t *testing.T) {
	a, b := newWorld(t).pair(numbered("d", 30))
	a.mv("d", "e")
	a.sync()
	// A copy and a delete, as a move between file systems makes, changes every inode.
	testkit.Check(t, os.CopyFS(a.path("f"), os.DirFS(a.path("e"))))
	a.rm("e")
	if report := a.sync(); report.Moved+report.Uploaded != 30 || report.BytesSent > 0 {
		t.Errorf("got %+v", report)
	}
	meet(a, b, a.files(""))
}

func TestARestoredDatabaseLosesNothing(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"edited": "old", "deleted": "old too"})
	w.backUp()
	w.clock.Advance(time.Minute)
	a.put(layout{"edited": "newer", "added": "newer too"})
	a.rm("deleted")
	a.sync()
	w.restore()
	// Another device takes the sequence past where the first one had been.
	b.put(numbered("b", 6))
	b.sync()
	if report := a.sync(); !report.Merged || report.Conflicts > 0 {
		t.Errorf("got %+v", report)
	}
	want := numbered("b", 6)
	maps.Copy(want, layout{"edited": "newer", "added": "newer too", "deleted": "old too"})
	meet(a, b, want)
}

func TestAnEditAfterARestoreIsNotReverted(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"f": "old"})
	w.backUp()
	a.put(layout{"f": "lost commit"})
	a.sync()
	w.restore()
	b.put(layout{"f": "after the restore"})
	meet(b, a, layout{"f": "after the restore", "f.conflict": "lost commit"})
}

func TestARestoreFromBeforeTheDriveExisted(t *testing.T) {
	w := newWorld(t)
	w.backUp()
	a, b := w.pair(layout{"d/f": "1"})
	w.restore()
	if report := a.sync(); !report.Merged || report.Uploaded != 1 {
		t.Errorf("got %+v", report)
	}
	meet(a, b, layout{"d/f": "1"})
}

func TestAnExpiredTokenStillCarriesDeletes(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"kept": "1", "deleted": "2", "edited": "3"})
	a.rm("deleted")
	a.rm("edited")
	a.sync()
	w.clean("versions=0s")
	b.put(layout{"edited": "4"})
	if report := b.sync(); report.Merged || b.count("/v1/drives/delta") != 2 {
		t.Errorf("requests %v, report %+v", b.requests, report)
	}
	meet(a, b, layout{"kept": "1", "edited": "4"})
}

func TestImpossibleTimesBecomeThePresent(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{})
	files := layout{"past": "1", "future": "2", "epoch": "3"}
	a.put(files)
	for name, seconds := range map[string]int64{"past": -86400 * 365, "future": 86400 * 365 * 400, "epoch": 0} {
		at := syscall.Timespec{Sec: seconds}
		testkit.Check(t, syscall.UtimesNano(a.path(name), []syscall.Timespec{at, at}))
	}
	meet(a, b, files)
	if now := w.clock.Now(); !b.stat("past").ModTime().Equal(now) || !b.stat("future").ModTime().Equal(now) || b.stat("epoch").ModTime().Unix() != 0 {
		t.Error(b.stat("past").ModTime(), b.stat("future").ModTime(), b.stat("epoch").ModTime())
	}
}

func TestWhatBecomesIgnoredIsNotDeleted(t *testing.T) {
	files := layout{"build/out": "1", "d/x.log": "2", "d/y": "3"}
	a, b := newWorld(t).pair(files)
	a.put(layout{ignore.FileName: "build/\n*.log\n"})
	a.sync()
	a.rm("build")
	a.rm("d")
	a.sync()
	b.sync()
	a.has(layout{ignore.FileName: "build/\n*.log\n"})
	b.has(layout{ignore.FileName: "build/\n*.log\n", "build/out": "1", "d/x.log": "2"})
	a.rm(ignore.FileName)
	a.sync()
	b.sync()
	meet(a, b, layout{"build/out": "1", "d/x.log": "2"})
}

func TestAFolderWithIgnoredFilesStaysWhereTheyAre(t *testing.T) {
	a, b := newWorld(t).pair(layout{ignore.FileName: "cache", "d/f": "1"})
	b.put(layout{"d/cache": "mine"})
	a.rm("d")
	a.sync()
	b.sync()
	a.sync()
	a.has(layout{ignore.FileName: "cache"})
	if b.sync(); len(b.requests) != 1 {
		t.Errorf("got %v", b.requests)
	}
	b.has(layout{ignore.FileName: "cache", "d/cache": "mine"})
}

func TestWhatCannotBeReadIsNotDeleted(t *testing.T) {
	files := layout{"d/f": "1", "g": "2"}
	for _, c := range []struct{ op, path string }{{"list", "d"}, {"read", "g"}} {
		a, b := newWorld(t).pair(files)
		a.failing(c.op, c.path, syscall.EACCES)
		if report, err := a.try(Options{Rehash: true}); err != nil || len(report.Failures) != 1 || report.Changes() > 0 {
			t.Errorf("%+v: got %+v, %v", c, report, err)
		}
		a.beforeWrite = nil
		meet(b, a, files)
	}
}

func TestAnUnclearIgnoreFileUploadsNothing(t *testing.T) {
	a, _ := newWorld(t).pair(layout{})
	a.put(layout{"d/" + ignore.FileName: "[secret", "d/secret": "1"})
	if reason := a.syncFailing("d"); !strings.Contains(reason, "line 1") || a.count(http.MethodPut) > 0 {
		t.Error(reason, a.requests)
	}
}

func TestAFolderReplacedByALinkToItsSibling(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/f": "mine", "sibling/f": "sibling's"})
	a.rm("d")
	a.put(layout{"d": "-> sibling"})
	meet(a, b, layout{"d": "-> sibling", "sibling/f": "sibling's"})

	// And when the link appears between the scan and the work.
	for _, theirs := range []func(*device){func(d *device) { d.rm("d/f") }, func(d *device) { d.put(layout{"d/f": "edit", "d/new": "new"}) }} {
		a, b = newWorld(t).pair(layout{"d/f": "same", "sibling/f": "same"})
		theirs(a)
		a.sync()
		b.before("/v1/sync/plan", func() { b.rm("d"); b.put(layout{"d": "-> sibling"}) })
		if b.sync(); !maps.Equal(b.files("sibling"), layout{"sibling/f": "same"}) {
			t.Errorf("the sibling holds %v", b.files("sibling"))
		}
	}
}

func TestNamesThatClashOrDoNotFit(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"caf\u00e9": "composed", "Readme": "1", "README": "2"})
	a.put(layout{"cafe\u0301": "decomposed", "latin\xe9": "3", "fine": "4", "link": "-> \xff"})
	testkit.Check(t, syscall.Mkfifo(a.path("pipe"), 0o600))
	if reason := a.syncFailing("caf\u00e9", "latin\xe9", "link"); !strings.Contains(reason, "Unicode") {
		t.Error(reason)
	}
	b.sync()
	b.has(layout{"caf\u00e9": "composed", "Readme": "1", "README": "2", "fine": "4"})

	// A disk that folds case refuses the second of two names.
	c := w.device("c")
	c.failing("rename", "Readme", syscall.EEXIST)
	if reason := c.syncFailing("Readme"); !strings.Contains(reason, `"README"`) {
		t.Error(reason)
	}
	if c.syncFailing("Readme"); b.sync().Changes() > 0 {
		t.Error("the refused name was deleted elsewhere")
	}
}

func TestNothingLeavesTheFolderWhateverTheServerSays(t *testing.T) {
	w := newWorld(t)
	a := w.device("a")
	a.put(layout{"up/f": "1", "slash": "2", "marker": "3", "fine": "4"})
	a.sync()
	w.exec("UPDATE drive_item SET name = '..' WHERE name = 'up'", "UPDATE drive_item SET name = '' WHERE name = 'slash'",
		"UPDATE drive_item SET name = '"+ignore.MarkerName+"' WHERE name = 'marker'")
	b := w.device("b")
	b.syncFailing("", "..")
	if b.has(layout{"fine": "4"}); exists(b.path("../f")) {
		t.Error("a file was written outside")
	}
}

func TestContentIsOnTheDiskBeforeItsNameAndItsRow(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	a.put(layout{"f": "2"})
	a.sync()
	var steps []string
	b.workers = 1
	b.beforeWrite = func(op, _ string) error {
		if slices.Contains([]string{"write", "flush", "replace", "save"}, op) {
			steps = append(steps, op)
		}
		return nil
	}
	if b.sync(); !strings.HasSuffix(strings.Join(steps, " "), "save write flush replace replace flush save") {
		t.Fatal(steps)
	}
}

func TestOneSyncAtATime(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{})
	twin := w.device("a")
	a.before("/v1/drives/delta", func() {
		if _, err := twin.try(Options{}); err == nil || !strings.Contains(err.Error(), "already being synced") {
			t.Errorf("got %v", err)
		}
	})
	a.sync()
	twin.sync()
}
