package syncer

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestAFileThatChangesUnderTheSyncSurvives(t *testing.T) {
	edit := layout{"d/f": "mine!!"}
	for name, c := range map[string]struct {
		theirs func(*device)
		during string
		mine   func(*device)
		want   layout
	}{
		"being replaced": {
			func(d *device) { d.put(layout{"d/f": "theirs"}) }, http.MethodGet,
			func(d *device) { d.put(edit) }, layout{"d/f": "theirs", "d/f.conflict": "mine!!"},
		},
		"being created": {
			func(d *device) { d.put(layout{"g": "theirs"}) }, http.MethodGet,
			func(d *device) { d.put(layout{"g": "mine"}) }, layout{"d/f": "before", "g": "theirs", "g.conflict": "mine"},
		},
		"being deleted": {func(d *device) { d.rm("d") }, "/v1/sync/plan", func(d *device) { d.put(edit) }, edit},
		"in a folder being deleted": {
			func(d *device) { d.rm("d") }, "/v1/sync/plan", func(d *device) { d.put(layout{"d/new": "new"}) }, layout{"d/new": "new"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"d/f": "before"})
			c.theirs(a)
			b.before(c.during, func() { c.mine(b) })
			meet(a, b, c.want)
		})
	}
}

func TestOnlyWholeStatesOfAFileGoUp(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"f": strings.Repeat("1", 40), "g": strings.Repeat("1", 40)})
	a.before("/v1/sync/plan", func() { a.put(layout{"f": strings.Repeat("2", 40)}) })
	meet(a, b, layout{"f": strings.Repeat("2", 40), "g": strings.Repeat("1", 40)})
}

func TestAFolderMovedInMidUpload(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/old": "old"})
	a.workers = 1
	a.put(numbered("d", 20))
	a.before(http.MethodPut, func() { a.mv("d", "e") })
	a.sync()
	if got := a.files("e"); len(got) != 21 {
		t.Fatalf("got %v", got)
	}
	meet(a, b, a.files("e"))
}

func TestAFileMovedDuringTheScanIsNotDeleted(t *testing.T) {
	a, _ := newWorld(t).pair(layout{"early": "/", "late/f": "1"})
	a.workers = 1
	a.beforeWrite = func(op, path string) error {
		if op == "list" && path == "late" && exists(a.path("late/f")) {
			a.mv("late/f", "early/f")
		}
		return nil
	}
	if report := a.sync(); report.DeletedRemote > 0 || report.Moved != 1 {
		t.Fatalf("got %+v", report)
	}
}

func TestUnrecordedWorkDoesNotUndoAReturnToOldContent(t *testing.T) {
	for name, change := range map[string]func(*device){
		"edit":   func(d *device) { d.put(layout{"f": "new"}) },
		"delete": func(d *device) { d.rm("f") },
	} {
		for _, crasher := range []string{"sender", "receiver"} {
			t.Run(name+" "+crasher, func(t *testing.T) {
				a, b := newWorld(t).pair(layout{"f": "old"})
				if change(a); crasher == "sender" {
					a.cutAfter("/v1/drives/commit", 0, true)
					_, _ = a.try(Options{})
				} else {
					a.sync()
					b.beforeWrite = func(op, _ string) error {
						if op == "save" && b.files("f")["f"] != "old" {
							return errCrashed
						}
						return nil
					}
					_, _ = b.try(Options{})
				}
				a.intercept, b.beforeWrite = nil, nil
				a.put(layout{"f": "old"})
				a.sync()
				b.sync()
				if a.sync(); !slices.Contains(slices.Collect(maps.Values(a.files(""))), "old") {
					t.Fatalf("got %v", a.files(""))
				}
			})
		}
	}
}
