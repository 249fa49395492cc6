package syncer

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/testkit"
)

// watch runs Watch until the test ends.
func (d *device) watch(poll time.Duration, trouble func(error, time.Duration)) {
	ctx, cancel := context.WithCancel(context.Background())
	result, synced := make(chan error, 1), make(chan bool, 1000)
	go func() {
		result <- d.Watch(ctx, Options{}, Watcher{Poll: poll, Synced: func(*Report) { synced <- true }, Trouble: trouble})
	}()
	d.t.Cleanup(func() {
		cancel()
		testkit.Check(d.t, <-result)
	})
	<-synced
}

func (d *device) comesToHold(want layout) {
	d.t.Helper()
	eventually(d.t, func() bool { return d.sync() != nil && maps.Equal(want, d.files("")) })
}

func TestWatchFollowsFileEvents(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.watch(time.Hour, func(err error, _ time.Duration) { t.Error(err) })
	a.put(layout{"new/deep/f": "1"})
	b.comesToHold(layout{"new/deep/f": "1"})
	a.mv("new", "moved")
	b.comesToHold(layout{"moved/deep/f": "1"})
	a.put(layout{"moved/deep/f": "2"})
	b.comesToHold(layout{"moved/deep/f": "2"})
}

func TestAWatchDoesNotStartOnTheWrongFolder(t *testing.T) {
	a, _ := newWorld(t).pair(layout{})
	a.rm(ignore.MarkerName)
	if err := a.Watch(t.Context(), Options{}, Watcher{}); !errors.Is(err, ErrUnsafe) {
		t.Fatalf("got %v", err)
	}
}

func TestWatchPollsAndWaitsForTheServer(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	var away atomic.Bool
	a.intercept = func(_ *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if away.Load() {
			return nil, errCrashed
		}
		return send()
	}
	waits := make(chan time.Duration, 1000)
	a.watch(10*time.Millisecond, func(_ error, wait time.Duration) { waits <- wait })
	away.Store(true)
	if first, _, third := <-waits, <-waits, <-waits; third <= first {
		t.Errorf("it waited %v and then %v", first, third)
	}
	away.Store(false)
	b.put(layout{"f": "1"})
	b.sync()
	eventually(t, func() bool { return exists(a.path("f")) })
}

// steppedWatch is a watch whose syncs the test starts.
type steppedWatch struct {
	*watch
	d *device
}

func (d *device) steppedWatch() steppedWatch {
	d.rest()
	d.workers = 1
	w := steppedWatch{d.newWatch(Watcher{}), d}
	d.t.Cleanup(w.events.Close)
	w.step()
	return w
}

// step requires a sync with no failure, and returns the folders that it listed.
func (w steppedWatch) step() (listed []string) {
	w.d.t.Helper()
	w.d.beforeWrite = func(op, path string) error {
		if op == "list" {
			listed = append(listed, "/"+path)
		}
		return nil
	}
	if report, err := w.sync(w.d.t.Context(), &Options{}); err != nil || len(report.Failures) > 0 {
		w.d.t.Fatalf("got %+v, %v", report, err)
	}
	slices.Sort(listed)
	return slices.Compact(listed)
}

func TestAWatchListsOnlyWhatChanged(t *testing.T) {
	files := layout{"x/f": "1", "y/f": "2", "z/deep/f": "3"}
	a, b := newWorld(t).pair(files)
	w := a.steppedWatch()
	testkit.Equal(t, "with no change", w.step(), nil)

	a.put(layout{"z/deep/f": "edited here"})
	b.put(layout{"x/f": "edited there"})
	b.sync()
	testkit.Equal(t, "after two edits", w.step(), []string{"/x", "/z/deep"})
	meet(b, a, layout{"x/f": "edited there", "y/f": "2", "z/deep/f": "edited here"})
}

func TestAWatchFallsBackToAFullScan(t *testing.T) {
	for name, upset := range map[string]func(*world, steppedWatch){
		"another command writes the state": func(world *world, _ steppedWatch) {
			other := world.device("a")
			testkit.Must(other.store.Head(t.Context()))
			testkit.Check(t, other.store.Save(t.Context(), state.Update{Drops: []string{"y/f"}}))
		},
		"a sync fails": func(_ *world, w steppedWatch) {
			w.d.put(layout{"x/f": "edited"})
			w.d.cutAfter("/v1/drives/commit", 0, true)
			if _, err := w.sync(t.Context(), &Options{}); !errors.Is(err, errCrashed) {
				t.Errorf("got %v", err)
			}
			w.d.intercept = nil
		},
		"a rescan is due": func(_ *world, w steppedWatch) { w.nextRescan = time.Now() },
	} {
		world := newWorld(t)
		a, _ := world.pair(layout{"x/f": "1", "y/f": "2"})
		w := a.steppedWatch()
		upset(world, w)
		testkit.Equal(t, name, w.step(), []string{"/", "/x", "/y"})
	}
}

func TestAWatchKeepsItsTreesWhileTheServerIsAway(t *testing.T) {
	a, b := newWorld(t).pair(layout{"x/f": "1", "y/f": "2"})
	w := a.steppedWatch()
	a.put(layout{"x/f": "edited"})
	a.cutAfter("/v1/drives/delta", 0, false)
	if _, err := w.sync(t.Context(), &Options{}); !errors.Is(err, errCrashed) {
		t.Fatalf("got %v", err)
	}
	a.intercept = nil
	testkit.Equal(t, "listed", w.step(), []string{"/x"})
	b.sync()
	b.has(layout{"x/f": "edited", "y/f": "2"})
}

func TestAWatchTakesNoMoveForADelete(t *testing.T) {
	a, b := newWorld(t).pair(layout{"x/f": "1", "x/g": "2", "y": "/"})
	w := a.steppedWatch()
	a.put(layout{"x/g": "edited"})
	// The move comes after the scope is fixed, and before x is looked at.
	a.beforeWrite = func(op, path string) error {
		if op == "list" && path == "" && exists(a.path("x/f")) {
			a.mv("x/f", "y/f")
		}
		return nil
	}
	a.put(layout{"top": "3"})
	if report, err := w.sync(t.Context(), &Options{}); err != nil || report.DeletedRemote > 0 || report.Moved != 1 {
		t.Fatalf("got %+v, %v", report, err)
	}
	b.sync()
	b.has(layout{"y/f": "1", "x/g": "edited", "top": "3"})
}

func TestAWatchSeesRulesThatChangeWithoutAnEvent(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{ignore.FileName: "", "d/f": "1"})
	outside := filepath.Join(w.dir, "rules")
	testkit.Check(t, os.Link(a.path(ignore.FileName), outside))
	watch := a.steppedWatch()
	testkit.Check(t, os.WriteFile(outside, []byte("secret"), 0o644))
	a.put(layout{"d/secret": "2"})
	watch.step()
	b.sync()
	b.has(layout{ignore.FileName: "secret", "d/f": "1"})
}

func TestTheServerTellsAWatchOfAChange(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.watch(time.Hour, func(err error, _ time.Duration) { t.Error(err) })
	b.put(layout{"f": "1"})
	b.sync()
	eventually(t, func() bool { return exists(a.path("f")) })
}

func TestAWatchSweepsWhatAFailedMarkerLeaves(t *testing.T) {
	a, _ := newWorld(t).pair(layout{"d/f": "1"})
	w := a.steppedWatch()
	a.put(layout{"d/f": "2"})
	a.failing("replace", ignore.MarkerName, errCrashed)
	testkit.Must(w.sync(t.Context(), &Options{}))
	w.step()
	a.has(layout{"d/f": "2"})
}

func TestAWatchWaitsWhileAnIgnoreFileIsBeingSaved(t *testing.T) {
	a, _ := newWorld(t).pair(layout{ignore.FileName: "secret"})
	w := a.steppedWatch()
	stopped, stop := context.WithCancel(t.Context())
	stop()
	waits := func() bool {
		w.events.MayHaveMoved(t.Context()) // It returns once all events so far are in.
		return w.awaitRules(stopped) != nil
	}
	a.rm(ignore.FileName)
	testkit.Equal(t, "while it is away", waits(), true)
	a.put(layout{ignore.FileName: "secret\nother"})
	testkit.Equal(t, "once it is back", waits(), false)
}
