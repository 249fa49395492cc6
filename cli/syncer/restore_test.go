package syncer

import (
	"bytes"
	"errors"
	"maps"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
)

const day = 24 * time.Hour

// eachKind runs a test on a plain drive and on an encrypted one.
func eachKind(t *testing.T, test func(*testing.T, *world)) {
	for name, encrypted := range map[string]bool{"plain": false, "encrypted": true} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.encrypted = encrypted
			test(t, w)
		})
	}
}

func TestWhatALateDeviceGivesUpCanBeRestoredForAFullPeriod(t *testing.T) {
	for _, away := range []time.Duration{29 * day, 60 * day} {
		eachKind(t, func(t *testing.T, w *world) {
			folder := numbered("d/sub", 7)
			folder["d/large"], folder["d/link"], folder["d/empty"], folder["d/script"] = distinct(4), "-> large", "/", "#!run"
			first := layout{"alone": "deleted alone", "edited": "old text", "retyped": "was a file"}
			maps.Copy(first, folder)
			a, b := w.pair(first)
			for _, name := range []string{"d", "alone", "retyped"} {
				a.rm(name)
			}
			now := layout{"edited": "new text", "retyped/f": "now a folder"}
			a.put(now)
			a.sync()
			w.clock.Advance(away)
			w.clean("dead-packs=0s")

			meet(a, b, now)
			w.clock.Advance(29 * day)
			w.clean("dead-packs=0s")
			a.restore("d", Moment{}, 10)
			a.restore("alone", Moment{}, 1)
			a.rm("retyped")
			for _, name := range []string{"edited", "retyped"} {
				versions := testkit.Must(a.Versions(t.Context(), name))
				a.restore(name, Moment{Version: versions[len(versions)-1].Version}, 1)
			}
			meet(a, b, first)
			testkit.Equal(t, "the script's mode", b.stat("d/script").Mode()&0o100, 0o100)
		})
	}
}

func TestAKeptVersionDoesNotHideALaterOne(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"f": "first"})
	a.put(layout{"f": "last"})
	a.sync()
	a.rm("f")
	a.sync()
	w.clock.Advance(2 * day)
	b.sync()
	testkit.Equal(t, "versions", len(testkit.Must(b.Versions(t.Context(), "f"))), 2)
	b.restore("f", Moment{}, 1)
	b.has(layout{"f": "last"})
}

func TestAFreshChangeCostsNoRequestToKeep(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1", "g": "1"})
	a.put(layout{"f": "2"})
	a.rm("g")
	a.sync()
	b.sync()
	testkit.Equal(t, "requests", b.count(catalog.DriveKeep.Path), 0)
}

func TestALastCopyStaysWhileItCannotBeKept(t *testing.T) {
	for _, step := range []string{catalog.DriveKeep.Path, http.MethodPut} {
		w := newWorld(t)
		a, b := w.pair(layout{"gone": "last copy", "edited": "last too"})
		a.rm("gone")
		a.put(layout{"edited": "new"})
		a.sync()
		w.clean("versions=0s")
		b.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
			if req.Method == step || req.URL.Path == step {
				return nil, errCrashed
			}
			return send()
		}
		if _, err := b.try(Options{}); err == nil {
			t.Error("the sync succeeded")
		}
		b.has(layout{"gone": "last copy", "edited": "last too"})
	}
}

// copyInsteadOfMove leaves b with f, which the drive has moved to g, and with a copy at g.
func copyInsteadOfMove(w *world) (a, b *device) {
	a, b = w.pair(layout{"f": "moved"})
	a.mv("f", "g")
	a.sync()
	moveFailed := false
	b.beforeWrite = func(op, to string) error {
		// The move fails, and so does the removal of f. The download of g works.
		if (op == "rename" && !moveFailed) || (op == "replace" && ignore.IsTemp(to)) {
			moveFailed = true
			return syscall.EACCES
		}
		return nil
	}
	b.syncFailing("f")
	b.beforeWrite = nil
	b.has(layout{"f": "moved", "g": "moved"})
	return a, b
}

func TestACopyThatAFailedMoveLeftIsGivenUpByTheNextSync(t *testing.T) {
	eachKind(t, func(t *testing.T, w *world) {
		a, b := copyInsteadOfMove(w)
		meet(b, a, layout{"g": "moved"})
		testkit.Equal(t, "versions kept again", testkit.Int(t, w.rows, "SELECT count(*) FROM drive_version WHERE kept"), 0)
	})
}

func TestACopyWhoseItemTheFirstReleaseForgotCanBeRestored(t *testing.T) {
	eachKind(t, func(t *testing.T, w *world) {
		a, b := copyInsteadOfMove(w)
		trees, _ := b.stored()
		row := trees.Base.Find("f").Val
		row.Remote.ID = "-0123456789ABCDEF01234567"
		testkit.Check(t, b.store.Save(t.Context(), state.Update{Puts: []state.Put{{Path: "f", Row: row}}}))
		a.rm("g")
		a.sync()
		w.clean("versions=0s,dead-packs=0s")
		meet(b, a, layout{})
		a.restore("f", Moment{}, 1)
		a.has(layout{"f": "moved"})
	})
}

func TestALastCopyThatTheDriveRefusesHoldsUpNothingElse(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"gone": "last copy"})
	a.rm("gone")
	a.put(layout{"new": "arrives"})
	a.sync()
	w.clean("versions=0s")
	trees, _ := b.stored()
	row := trees.Base.Find("gone").Val
	row.Remote.ETag = "damaged"
	testkit.Check(t, b.store.Save(t.Context(), state.Update{Puts: []state.Put{{Path: "gone", Row: row}}}))
	b.syncFailing("gone")
	b.has(layout{"gone": "last copy", "new": "arrives"})
}

// interruptAfterACommit has a sync stop once the drive has taken one page of its changes.
func (d *device) interruptAfterACommit(sync func() error) {
	d.t.Helper()
	d.requests = nil
	d.intercept = func(_ *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if d.count(catalog.DriveCommit.Path) > 1 {
			return nil, errCrashed
		}
		return send()
	}
	if sync() == nil {
		d.t.Fatal("it was not interrupted")
	}
	d.intercept = nil
}

func (d *device) forcedSync() error {
	_, err := d.try(Options{Force: true})
	return err
}

func TestAFolderComesBackWithJustWhatWasDeletedWithIt(t *testing.T) {
	eachKind(t, func(t *testing.T, w *world) {
		together := numbered("d/sub", 12)
		together["d/f"], together["other"] = "1", "1"
		all := maps.Clone(together)
		all["d/early"], all["d/early folder/f"] = "1", "2"
		a, b := w.pair(all)
		a.rm("d/early")
		a.rm("d/early folder")
		a.sync()
		a.rm("d")
		a.interruptAfterACommit(a.forcedSync)
		w.clock.Advance(3 * day)
		testkit.Check(t, a.forcedSync())

		n, planned, err := b.PlanRestore(t.Context(), "d/sub", Moment{})
		if err != nil || n != 12 || len(planned.Planned) == 0 {
			t.Errorf("a dry run gave %d, %+v, %v", n, planned, err)
		}
		b.sync()
		b.interruptAfterACommit(func() error { _, _, err := b.Restore(t.Context(), "d", Moment{}); return err })
		_, report, err := b.Restore(t.Context(), "d", Moment{})
		if err != nil || len(report.Failures) > 0 || len(report.Skipped) != 1 || !strings.Contains(report.Skipped[0].Reason, "2 files") {
			t.Fatalf("got %+v, %v", report, err)
		}
		meet(a, b, together)
		if _, _, err := b.Restore(t.Context(), "d", Moment{}); !errors.Is(err, ErrUsage) {
			t.Errorf("with nothing missing: %v", err)
		}
		b.put(layout{"d/f": "edited"})
		b.restore("d", Moment{Deleted: true}, 2)
		all["d/f"] = "edited"
		meet(a, b, all)
	})
}

func TestDeletesOfAnOlderReleaseAreJoinedByTheirTimes(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{"d/early": "1", "d/1": "1", "d/2": "2", "d/3": "3"})
	a.server = olderServer{a.server}
	for _, step := range []struct {
		name string
		wait time.Duration
	}{{"d/early", time.Hour}, {"d/1", 50 * time.Second}, {"d/2", 50 * time.Second}, {"d", 0}} {
		a.rm(step.name)
		a.sync()
		w.clock.Advance(step.wait)
	}
	b.restore("d", Moment{}, 3)
}

func TestAFolderThatHasPartlyExpiredIsNoSuccess(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(numbered("d", 8))
	a.rm("d")
	a.interruptAfterACommit(a.forcedSync)
	w.clock.Advance(2 * day)
	a.sync()
	w.clock.Advance(29 * day)
	w.clean("")
	if n, report, err := a.Restore(t.Context(), "d", Moment{}); err != nil || n != 3 || len(report.Failures) != 1 {
		t.Errorf("got %d, %+v, %v", n, report.Failures, err)
	}
}

func TestARestoreBuildsNoTreeThatNeverExisted(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"d/early": "1", "d/late": "1"})
	then := w.clock.Now().Add(time.Hour)
	for _, name := range []string{"d/early", "d/late"} {
		w.clock.Advance(20 * day)
		a.put(layout{name: "2"})
		a.sync()
	}
	w.clock.Advance(20 * day)
	w.clean("")
	for _, path := range []string{"", "d"} {
		if _, _, err := a.Restore(t.Context(), path, Moment{At: then}); !api.HasCode(err, drive.CodePastRetention) {
			t.Errorf("%q: got %v", path, err)
		}
	}
	a.has(layout{"d/early": "2", "d/late": "2"})
	a.restore("d/late", Moment{At: then}, 1)
}

func TestAVersionThatCannotBeReadReplacesNothing(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"gone": os.Remove,
		"damaged": func(path string) error {
			return os.WriteFile(path, bytes.Repeat([]byte{1}, len(testkit.Must(os.ReadFile(path)))), 0o600)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachKind(t, func(t *testing.T, w *world) {
				a, b := w.pair(layout{"f": "old", "large": distinct(3)})
				old, then := w.packs(), w.clock.Now().Add(time.Minute)
				w.clock.Advance(time.Hour)
				good := layout{"f": "good", "large": "good too"}
				a.put(good)
				meet(a, b, good)
				testkit.Check(t, damage(old[0]))
				if n, report, err := a.Restore(t.Context(), "", Moment{At: then}); err != nil || n != 0 || len(report.Failures) != 2 {
					t.Errorf("got %d, %+v, %v", n, report.Failures, err)
				}
				meet(a, b, good)
			})
		})
	}
}

func TestADryRunOfARestoreSeesWhatIsNotYetSyncedAndChangesNothing(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"d/f": "1", "edited": "1", "same": "1"})
	then := w.clock.Now().Add(time.Minute)
	a.rm("d")
	a.put(layout{"edited": "not synced"})
	for path, want := range map[string]int{"d": 1, "": 2} {
		moment := Moment{}
		if path == "" {
			moment.At = then
		}
		if n, _, err := a.PlanRestore(t.Context(), path, moment); err != nil || n != want {
			t.Errorf("%q: got %d, %v", path, n, err)
		}
	}
	a.has(layout{"edited": "not synced", "same": "1"})
	testkit.Equal(t, "versions", testkit.Int(t, w.backend.DB, "SELECT count(*) FROM drive_version"), 0)
}
