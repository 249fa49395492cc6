package syncer

import (
	"errors"
	"maps"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

func TestEveryKindOfItemFlowsBothWays(t *testing.T) {
	files := layout{
		"plain": "text", "empty": "", "deep/er/long": strings.Repeat("0123456789", 300), "folder": "/", "run": "#!/bin/sh",
		"link": "-> plain", "dangling": "-> /no/such/place", "a b%20c\n\"\\": "odd name", "cafe\u0301": "decomposed",
	}
	a, b := newWorld(t).pair(files)
	if b.stat("run").Mode()&0o100 == 0 || b.stat("plain").Mode()&0o111 != 0 || !b.stat("plain").ModTime().Equal(a.stat("plain").ModTime()) {
		t.Errorf("modes %v and %v, time %v", b.stat("run").Mode(), b.stat("plain").Mode(), b.stat("plain").ModTime())
	}
	changes := layout{"plain": "edited", "link": "now a file", "empty": "-> run", "folder": "now a file too", "dangling/x": "in a folder"}
	for _, name := range []string{"link", "empty", "folder", "dangling", "deep"} {
		b.rm(name)
	}
	b.put(changes)
	delete(files, "dangling")
	delete(files, "deep/er/long")
	maps.Copy(files, changes)
	meet(b, a, files)
}

func TestModeAndTimeTravelWithoutContent(t *testing.T) {
	a, b := newWorld(t).pair(layout{"mode": "1", "time": strings.Repeat("2", 50), "both": "3", "private": "4"})
	then := time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)
	testkit.Check(t, errors.Join(os.Chmod(a.path("mode"), 0o755), os.Chtimes(a.path("time"), then, then),
		os.Chmod(b.path("both"), 0o755), os.Chmod(b.path("private"), 0o600)))
	if report := a.sync(); report.Updated != 2 || a.count(http.MethodPut) > 0 {
		t.Errorf("got %+v", report)
	}
	a.put(layout{"both": "edited", "private": "edited too"})
	meet(a, b, layout{"mode": "1", "time": strings.Repeat("2", 50), "both": "edited", "private": "edited too"})
	if b.stat("mode").Mode()&0o100 == 0 || a.stat("both").Mode()&0o100 == 0 || b.stat("private").Mode() != 0o600 || !b.stat("time").ModTime().Equal(then) {
		t.Error(b.stat("mode").Mode(), a.stat("both").Mode(), b.stat("private").Mode(), b.stat("time").ModTime())
	}
}

func TestMovesTransferNothing(t *testing.T) {
	long := strings.Repeat("abcdefg", 20)
	for name, c := range map[string]struct {
		moves [][2]string
		moved int
		want  layout
	}{
		"file":            {[][2]string{{"f", "d/g"}}, 1, layout{"d/g": "f", "d/x": long, "d/e/y": "y"}},
		"folder":          {[][2]string{{"d", "new/place"}}, 1, layout{"f": "f", "new/place/x": long, "new/place/e/y": "y"}},
		"case only":       {[][2]string{{"f", "F"}, {"d", "D"}}, 2, layout{"F": "f", "D/x": long, "D/e/y": "y"}},
		"out of a move":   {[][2]string{{"d/x", "0"}, {"d", "z"}}, 2, layout{"f": "f", "0": long, "z/e/y": "y"}},
		"swap":            {[][2]string{{"f", "t"}, {"d/x", "f"}, {"t", "d/x"}}, 0, layout{"f": long, "d/x": "f", "d/e/y": "y"}},
		"child to parent": {[][2]string{{"d/e", "e"}, {"d", "e/d"}}, 2, layout{"f": "f", "e/d/x": long, "e/y": "y"}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"f": "f", "d/x": long, "d/e/y": "y"})
			for _, m := range c.moves {
				a.mv(m[0], m[1])
			}
			for _, d := range []*device{a, b} {
				if report := d.sync(); report.Moved != c.moved || d.count(http.MethodPut)+d.count(http.MethodGet) > 0 {
					t.Errorf("requests %v, report %+v", d.requests, report)
				}
			}
			meet(a, b, c.want)
		})
	}
}

func TestAnEditFollowsAMove(t *testing.T) {
	for _, moverFirst := range []bool{true, false} {
		a, b := newWorld(t).pair(layout{"d/x": "1", "d/y": "2", "f": "3"})
		a.mv("d", "e")
		a.mv("f", "g")
		b.put(layout{"d/x": "edited", "d/new": "new", "f": "edited too"})
		if !moverFirst {
			a, b = b, a
		}
		meet(a, b, layout{"e/x": "edited", "e/y": "2", "e/new": "new", "g": "edited too"})
	}
}

func TestCrossedFolderMovesMakeNoCycle(t *testing.T) {
	a, b := newWorld(t).pair(layout{"p/x": "1", "q/y": "2"})
	a.mv("p", "q/p")
	b.mv("q", "p/q")
	b.before("/v1/drives/commit", func() { a.sync() })
	b.sync()
	a.sync()
	got := a.files("")
	if b.has(got); len(got) != 2 {
		t.Fatalf("got %v", got)
	}
}

func TestConflictsKeepBothSides(t *testing.T) {
	a, b := newWorld(t).pair(layout{"both.txt": "0", "edited-here": "0", "edited-there": "0", "same": "0", "dir/old": "0"})
	a.put(layout{"both.txt": "a", "edited-there": "a1", "same": "agreed", ".new": "a2", "clash": "file"})
	b.put(layout{"both.txt": "b", "edited-here": "b1", "same": "agreed", ".new": "b2", "clash/x": "in folder", "dir/added": "added"})
	a.rm("edited-here")
	a.rm("dir")
	b.rm("edited-there")
	meet(a, b, layout{
		"both.txt": "a", "both.conflict.txt": "b", "edited-here": "b1", "edited-there": "a1", "same": "agreed",
		".new": "a2", ".new.conflict": "b2", "clash": "file", "clash.conflict/x": "in folder", "dir/added": "added",
	})
	conflicts, err := b.Conflicts(t.Context(), false)
	testkit.Check(t, err)
	got := map[string]string{}
	for _, c := range conflicts {
		got[c.Path] = string(c.Type) + " " + c.History[0].Action + " " + c.History[1].Action
	}
	if diff := cmp.Diff(map[string]string{
		"both.txt": "edit_edit detected keep_both", "edited-here": "edit_delete detected keep_local",
		".new": "create_create detected keep_both", "clash": "create_create detected keep_both",
	}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAConflictCopyAlwaysFindsAName(t *testing.T) {
	long := strings.Repeat("é", 125) + ".txt"
	a, b := newWorld(t).pair(layout{long: "0"})
	for _, round := range []string{"1", "2"} { // Both within one second of the test's clock.
		a.put(layout{long: "a" + round})
		b.put(layout{long: "b" + round})
		a.sync()
		b.sync()
	}
	if got := b.files(""); len(got) != 3 {
		t.Fatalf("got %v", got)
	}
}

func TestADryRunChangesNothingAnywhere(t *testing.T) {
	w := newWorld(t)
	a := w.device("a")
	a.put(layout{"f": "1"})
	if report := a.syncWith(Options{DryRun: true}); report.Uploaded != 1 || exists(a.path(ignore.MarkerName)) || exists(a.config.StateDir) ||
		testkit.Int(t, w.backend.DB, "SELECT count(*) FROM drive") > 0 {
		t.Fatalf("a first dry run left something behind, or planned %+v", report)
	}
	a, b := w.pair(layout{"f": "1", "g": "2", "h": "3"})
	b.put(layout{"f": "theirs"})
	b.sync()
	a.mv("g", "moved")
	a.rm("h")
	a.beforeWrite = func(op, path string) error {
		if op != "list" && op != "read" {
			t.Errorf("a dry run did %s %s", op, path)
		}
		return nil
	}
	want := []Planned{{Action: "move_remote", Path: "moved", From: "g"}, {Action: "download", Path: "f"}, {Action: "delete_remote", Path: "h"}}
	if diff := cmp.Diff(want, a.syncWith(Options{DryRun: true}).Planned) + cmp.Diff([]string{"/v1/drives/delta", "/v1/sync/plan"}, a.requests); diff != "" {
		t.Error(diff)
	}
}

// rest syncs until the device trusts every file's metadata, and has noted that it is idle.
func (d *device) rest() {
	d.t.Helper()
	eventually(d.t, func() bool {
		d.sync()
		return testkit.Must(d.store.Head(d.t.Context())).Idle != ""
	})
}

func eventually(t testing.TB, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out")
		}
	}
}

func TestAnIdleFolderReadsNothingAndMissesNothing(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/f": "1", "g": "2"})
	a.rest()
	a.failing("read", "f", errors.New("an unchanged file was read"))
	a.sync()
	if report, _ := a.try(Options{Rehash: true}); len(report.Failures) != 1 {
		t.Errorf("a rehash did not read the file: %+v", report)
	}
	a.beforeWrite = nil
	for i, change := range []func(){
		func() { a.mv("d", "e") },
		func() { a.put(layout{"empty": "/"}) },
		func() { testkit.Check(t, os.Chmod(a.path("g"), 0o755)) },
		func() { b.put(layout{"new": "3"}); b.sync() },
		func() {
			before := a.stat("g").ModTime()
			a.put(layout{"g": "X"})
			testkit.Check(t, os.Chtimes(a.path("g"), before, before))
		},
	} {
		a.rest()
		if change(); a.sync().Changes() != 1 {
			t.Errorf("change %d was missed", i)
		}
	}
	meet(a, b, layout{"e/f": "1", "g": "X", "empty": "/", "new": "3"})
}

func TestTheLogOfRemoteItemsStaysShort(t *testing.T) {
	a, _ := newWorld(t).pair(layout{"f": "0"})
	for i := range 10 {
		a.put(layout{"f": strings.Repeat("x", i)})
		a.sync()
	}
	if _, logged := a.stored(); logged > 3 {
		t.Fatalf("%d entries", logged)
	}
}

func TestIgnoreRulesArriveBeforeUploadsLeave(t *testing.T) {
	w := newWorld(t)
	a, b := w.device("a"), w.device("b")
	a.put(layout{ignore.FileName: "*.key\r\n", "sub/" + ignore.FileName: "!public.key", "sub/public.key": "1", "a.key": "2"})
	b.put(layout{"b.key": "3", "notes": "4"})
	a.sync()
	b.sync()
	a.sync()
	if exists(a.path("b.key")) || exists(b.path("a.key")) || !exists(a.path("notes")) || !exists(b.path("sub/public.key")) {
		t.Fatalf("a has %v, b has %v", a.files(""), b.files(""))
	}
}

func TestTidemarksOwnFolderIsLeftOut(t *testing.T) {
	a := newWorld(t).device("a")
	a.put(layout{"f": "1"})
	config := a.config
	config.StateDir = a.path("share/state")
	f, err := Open(config)
	testkit.Check(t, err)
	defer func() { testkit.Check(t, f.Close()) }()
	if report, err := f.Sync(t.Context(), Options{}); err != nil || report.Uploaded != 1 || report.Drive != "a" {
		t.Fatalf("got %+v, %v", report, err)
	}
}

func TestARenamedFolderKeepsItsBaselineAndACopyDoesNot(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"edited": "1", "deleted": "2", "kept": "3"})
	// at is the same machine with the folder at another path.
	at := func(name string) *device {
		d := w.device(name)
		d.shareMachine(a)
		return d
	}
	testkit.Check(t, errors.Join(a.Close(), os.Rename(a.dir, a.dir+"-renamed")))
	renamed := at("a-renamed")
	renamed.put(layout{"edited": "4"})
	renamed.rm("deleted")
	meet(renamed, b, layout{"edited": "4", "kept": "3"})

	partial := at("partial")
	testkit.Check(t, errors.Join(renamed.Close(), os.CopyFS(partial.dir, os.DirFS(renamed.dir)), os.RemoveAll(renamed.dir)))
	partial.rm("kept")
	meet(partial, b, layout{"edited": "4", "kept": "3"})
}
