//go:build linux || darwin

package syncer

import (
	"errors"
	"strings"
	"testing"

	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
	"tidemark/shared/drive"
)

// syncedProject syncs a folder with a drive of its own name, and returns it and its subfolder src.
func (w *world) syncedProject(name string) (outer, src *device) {
	outer, src = w.device(name), w.device(name+"/src")
	src.shareMachine(outer)
	src.put(layout{"f": name})
	testkit.Must(outer.Sync(w.t.Context(), Options{}))
	return outer, src
}

func (d *device) refusesToGuess(hint string) {
	d.t.Helper()
	for _, opts := range []Options{{}, {DryRun: true}, {Force: true}} {
		_, err := d.Sync(d.t.Context(), opts)
		if !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), hint) || !strings.Contains(err.Error(), "--drive NAME") {
			d.t.Fatalf("%+v: got %v", opts, err)
		}
	}
	if d.store.Exists() || exists(d.path(ignore.MarkerName)) {
		d.t.Error("the folder was bound")
	}
}

func TestAFirstSyncOfTheWorkingDirectoryInsideASyncedFolderStops(t *testing.T) {
	w := newWorld(t)
	outer, src := w.syncedProject("my project")
	t.Chdir(src.dir)
	src.refusesToGuess("`tidemark sync '" + outer.config.Dir + "'`")

	_, bound, err := src.bindOnly(Options{Drive: "src"})
	testkit.Check(t, err)
	testkit.Equal(t, "made only now", bound.Created, true)
	testkit.Equal(t, "uploaded", testkit.Must(src.Sync(t.Context(), Options{})).Uploaded, 1)
}

func TestAFirstSyncInsideASyncedFolderJoinsNoDriveByName(t *testing.T) {
	w := newWorld(t)
	_, first := w.syncedProject("a")
	testkit.Equal(t, "drive", testkit.Must(first.Sync(t.Context(), Options{})).Drive, "src")
	outer, second := w.syncedProject("b")
	second.refusesToGuess("`tidemark sync " + outer.config.Dir + "`")

	alone := w.device("c/src")
	t.Chdir(alone.dir)
	testkit.Must(alone.Sync(t.Context(), Options{}))
	alone.has(layout{"f": "a"})
}

func TestABindSaysWhetherItMadeTheDrive(t *testing.T) {
	w := newWorld(t)
	a, b := w.device("a"), w.device("b")
	for i, c := range []struct {
		d               *device
		dryRun, created bool
	}{{a, true, true}, {a, false, true}, {a, false, false}, {b, true, false}, {b, false, false}} {
		_, bound, err := c.d.bindOnly(Options{Drive: "notes", DryRun: c.dryRun})
		if err != nil || bound.Created != c.created {
			t.Errorf("bind %d: got %+v, %v", i, bound, err)
		}
	}
}

func TestNestingIsFoundWithTheMarkerAtEitherPlace(t *testing.T) {
	for _, place := range []string{ignore.MarkerName, markerInGit} {
		a := newWorld(t).device("a")
		a.put(layout{"f": "1"})
		if place == markerInGit {
			a.commitFile()
		}
		testkit.Equal(t, "before the sync", bind.InsideAnother(a.path("d/e")), false)
		a.sync()
		a.markerIsAt(place)
		testkit.Equal(t, "below", bind.InsideAnother(a.path("d/e")), true)
		testkit.Equal(t, "the folder itself", bind.InsideAnother(a.dir), false)
		testkit.Equal(t, "drive", testkit.Must(bind.MarkerOf(a.dir)).Drive, "drive")
		testkit.Check(t, bind.CheckNested(a.config.StateDir, a.config.Dir, drive.Drive{Name: "other"}))
		if bind.CheckNested(a.config.StateDir, a.config.Dir, drive.Drive{Name: "drive"}) == nil {
			t.Errorf("a marker at %s was not found", place)
		}
	}
}
