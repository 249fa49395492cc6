package syncer

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"tidemark/cli/internal/synced"
	"tidemark/internal/testkit"
)

func (d *device) choose(choice synced.Choice, opts Options) (*Report, error) {
	d.requests, opts.Drive, opts.Encrypt = nil, "drive", d.world.encrypted
	return d.Sync(synced.WithChoice(d.t.Context(), choice), opts)
}

func (d *device) leaveOut(paths ...string) *Report {
	d.t.Helper()
	report, err := d.choose(synced.Choice{LeaveOut: paths}, Options{})
	testkit.Check(d.t, err)
	return report
}

func (d *device) takeIn(paths ...string) *Report {
	d.t.Helper()
	report, err := d.choose(synced.Choice{TakeIn: paths}, Options{})
	testkit.Check(d.t, err)
	return report
}

func (d *device) leftOut() []string { return testkit.Must(d.store.LeftOut(d.t.Context())).Paths() }

// leavesOut syncs, and requires this list and nothing more to do.
func (d *device) leavesOut(paths ...string) {
	d.t.Helper()
	d.sync()
	testkit.Equal(d.t, "left out", d.leftOut(), paths)
	testkit.Equal(d.t, "changes of a further sync", d.sync().Changes(), 0)
}

func withVideos() layout {
	return layout{"plan": "1", "media/cover": "2", "media/videos/one": "3", "media/videos/raw/two": "4"}
}

func TestAFolderThatIsLeftOutStaysInTheDrive(t *testing.T) {
	for name, test := range map[string]struct {
		act func(b *device)
		// gone is what the act deletes on purpose, and added what it makes.
		gone  string
		added layout
	}{
		"its copy is removed":       {act: func(b *device) { b.rm("media/videos") }},
		"its copy is emptied":       {act: func(b *device) { b.rm("media/videos/one"); b.rm("media/videos/raw") }},
		"its copy is edited":        {act: func(b *device) { b.put(layout{"media/videos/one": "edited", "media/videos/new": "5"}) }},
		"a link takes its place":    {act: func(b *device) { b.rm("media/videos"); b.put(layout{"media/videos": "-> /elsewhere"}) }},
		"the folder around it goes": {act: func(b *device) { b.rm("media") }, gone: "media/cover"},
		"its copy is renamed":       {act: func(b *device) { b.mv("media/videos/raw", "raw") }, added: layout{"raw/two": "4"}},
		"the sync is reset and forced": {act: func(b *device) {
			b.rm("media/videos")
			b.syncWith(Options{Reset: true})
			b.syncWith(Options{Force: true})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			want := withVideos()
			a, b := newWorld(t).pair(want)
			b.leaveOut("media/videos")
			test.act(b)
			b.leavesOut("media/videos")
			delete(want, test.gone)
			maps.Copy(want, test.added)
			a.sync()
			a.has(want)

			b.rm("media/videos")
			b.takeIn("media/videos")
			meet(a, b, want)
		})
	}
}

func TestAFileInPlaceOfTheFolderAroundALeftOutOneDeletesNothingOfIt(t *testing.T) {
	a, b := newWorld(t).pair(withVideos())
	b.leaveOut("media/videos")
	b.rm("media")
	b.put(layout{"media": "a file"})
	testkit.Must(b.try(Options{}))
	a.sync()
	testkit.Equal(t, "videos", a.files("media/videos"), layout{"media/videos/one": "3", "media/videos/raw/two": "4"})
}

func TestAFirstSyncFetchesNothingThatIsLeftOut(t *testing.T) {
	w := newWorld(t)
	w.encrypted = true
	a, b := w.device("a"), w.device("b")
	a.put(withVideos())
	a.sync()
	_, err := b.choose(synced.Choice{LeaveOut: []string{"media/vidoes"}}, Options{})
	if !errors.Is(err, ErrUsage) || !strings.Contains(err.Error(), `did you mean "media/videos"`) || b.store.Exists() {
		t.Fatalf("got %v; the folder counts as synced: %t", err, b.store.Exists())
	}
	testkit.Equal(t, "a dry run's downloads", testkit.Must(b.choose(synced.Choice{LeaveOut: []string{"media/videos"}}, Options{DryRun: true})).Downloaded, 2)
	testkit.Equal(t, "downloads", b.leaveOut("media/videos").Downloaded, 2)
	b.has(layout{"plan": "1", "media/cover": "2"})

	b.rest()
	testkit.Equal(t, "a dry run's downloads", testkit.Must(b.choose(synced.Choice{TakeIn: []string{"media/videos"}}, Options{DryRun: true})).Downloaded, 2)
	b.leavesOut("media/videos")
}

func TestALeftOutFolderIsFollowedThroughRenames(t *testing.T) {
	for _, test := range []struct {
		name, from, to, want string
		here                 bool
		// old is where the local copy stays behind.
		old string
	}{
		{name: "elsewhere", from: "media/videos", to: "films", want: "films", old: "media/videos"},
		{name: "its parent elsewhere", from: "media", to: "art", want: "art/videos"},
		{name: "its parent here", from: "media", to: "art", want: "art/videos", here: true},
	} {
		for _, keepsCopy := range []bool{false, true} {
			t.Run(fmt.Sprint(test.name, ", with a copy: ", keepsCopy), func(t *testing.T) {
				a, b := newWorld(t).pair(withVideos())
				b.leaveOut("media/videos")
				b.put(layout{"media/videos/only here": "5"})
				if !keepsCopy {
					b.rm("media/videos")
				}
				mover := a
				if test.here {
					mover = b
				}
				mover.mv(test.from, test.to)
				a.sync()
				if report := b.sync(); report.Uploaded+report.Downloaded+report.DeletedRemote > 0 || b.count(http.MethodGet) > 0 {
					t.Errorf("got %+v", report)
				}
				if keepsCopy && test.old != "" {
					b.leavesOut(test.want, test.old)
					b.rm(test.old)
				}
				b.leavesOut(test.want)
				a.sync()
				testkit.Equal(t, "videos", a.files(test.want), layout{test.want + "/one": "3", test.want + "/raw/two": "4"})
			})
		}
	}
}

func TestALeftOutFolderThatIsDeletedAndMadeAgainStaysOut(t *testing.T) {
	a, b := newWorld(t).pair(withVideos())
	b.leaveOut("media/videos")
	a.rm("media/videos")
	a.sync()
	b.leavesOut("media/videos")
	a.put(layout{"media/videos/new": "5"})
	a.sync()
	b.leavesOut("media/videos")
	b.has(withVideos())
	a.mv("media/videos", "films")
	a.sync()
	b.leavesOut("films", "media/videos")
}

func TestTakingAFolderInIsAMerge(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/stale": "old", "d/removed": "1", "d/both": "old"})
	b.leaveOut("d")
	a.put(layout{"d/stale": "new", "d/both": "theirs", "d/theirs": "2"})
	a.sync()
	b.rm("d/removed")
	b.put(layout{"d/both": "mine", "d/mine": "3"})
	testkit.Equal(t, "conflicts", b.takeIn("d").Conflicts, 1)
	meet(a, b, layout{"d/stale": "new", "d/removed": "1", "d/both": "theirs", "d/both.conflict": "mine", "d/theirs": "2", "d/mine": "3"})
}

func TestARenameToALeftOutNameIsNoDelete(t *testing.T) {
	files := layout{"docs/f": "1", "videos/g": "2"}
	a, b := newWorld(t).pair(files)
	b.leaveOut("videos")
	b.rm("videos")
	b.mv("docs", "videos")
	if reason := b.syncFailing("docs"); !strings.Contains(reason, `"videos" is left out`) || !strings.Contains(reason, "--take-in") {
		t.Error(reason)
	}
	a.sync()
	a.has(files)
}

func TestAMoveIntoALeftOutCopyIsNoDelete(t *testing.T) {
	files := layout{"docs/f": "1", "plan": "2", "videos/g": "3"}
	a, b := newWorld(t).pair(files)
	b.leaveOut("videos")
	b.mv("docs", "videos/docs")
	b.mv("plan", "videos/plan")
	b.syncFailing("docs", "plan")
	a.sync()
	a.has(files)
	b.takeIn("videos")
	meet(a, b, layout{"videos/docs/f": "1", "videos/plan": "2", "videos/g": "3"})
}

func TestAFolderWithPartsLeftOutIsBoundToNoOtherDrive(t *testing.T) {
	for name, opts := range map[string]Options{
		"a new one":        {Reset: true, Drive: "new"},
		"an encrypted one": {Reset: true, Drive: "new", Encrypt: true},
		"one that exists":  {Reset: true, Drive: "other"},
		"in a dry run":     {Reset: true, Drive: "new", DryRun: true},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(withVideos())
			testkit.Must(a.world.device("c").Sync(t.Context(), Options{Drive: "other"}))
			b.leaveOut("media/videos")
			b.rm("media/videos")
			if _, err := b.Sync(t.Context(), opts); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), "--take-in media/videos") {
				t.Fatalf("got %v", err)
			}
			testkit.Equal(t, "drives", len(testkit.Must(b.config.Client.Drives(t.Context())).Drives), 2)
			b.takeIn("media/videos")
			testkit.Equal(t, "uploads", testkit.Must(b.Sync(t.Context(), opts)).Uploaded, len(withVideos()))
		})
	}
}

func TestARefusedChoiceResetsNothing(t *testing.T) {
	a, b := newWorld(t).pair(withVideos())
	b.put(layout{"plan": "edited"})
	b.rm("media/cover")
	if _, err := b.choose(synced.Choice{LeaveOut: []string{"vidoes"}}, Options{Reset: true}); !errors.Is(err, ErrUsage) {
		t.Fatalf("got %v", err)
	}
	meet(b, a, layout{"plan": "edited", "media/videos/one": "3", "media/videos/raw/two": "4"})
}

func TestARefusedChoiceMakesNoDrive(t *testing.T) {
	a := newWorld(t).device("a")
	if _, err := a.choose(synced.Choice{LeaveOut: []string{"videos"}}, Options{}); !errors.Is(err, ErrUsage) {
		t.Fatalf("got %v", err)
	}
	testkit.Equal(t, "drives", len(testkit.Must(a.config.Client.Drives(t.Context())).Drives), 0)
}

func TestAFolderThatIsNotAllHereIsNotGivenUp(t *testing.T) {
	for cause, hide := range map[string]func(*device){
		"--take-in":     func(b *device) { b.leaveOut("media/videos") },
		"does not sync": func(b *device) { b.put(layout{".tidemarkignore": "videos"}); b.sync() },
	} {
		_, b := newWorld(t).pair(withVideos())
		hide(b)
		b.rm("media")
		b.put(layout{"media": "-> /elsewhere"})
		b.sync()
		before := b.files("")
		if _, _, err := b.Resolve(t.Context(), "media", "local", true); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want a stop with %q", err, cause)
		}
		testkit.Equal(t, "files", b.files(""), before)
	}
}

func TestAStateFromBeforeAFolderWasLeftOutIsNotBelieved(t *testing.T) {
	_, b := newWorld(t).pair(withVideos())
	testkit.Check(t, b.Close())
	backup := testkit.Must(os.ReadFile(b.store.Path()))
	b.leaveOut("media/videos")
	b.rm("media/videos")
	testkit.Check(t, errors.Join(b.Close(), os.WriteFile(b.store.Path(), backup, 0o600)))
	b.stopped(Options{}, "from a backup")
}

func TestABadChoiceChangesNothing(t *testing.T) {
	a, b := newWorld(t).pair(layout{"plan": "1", "out/sub/f": "2", "edited/f": "3", "fine/f": "4", "far/down/f": "5"})
	b.leaveOut("out", "far/down")
	b.put(layout{"edited/f": "not sent yet", "new/f": "5"})
	for hint, choice := range map[string]synced.Choice{
		"Sync first":        {LeaveOut: []string{"fine", "edited"}},
		"not in the drive,": {LeaveOut: []string{"new"}},
		"only folders":      {LeaveOut: []string{"plan"}},
		"git's own":         {LeaveOut: []string{"fine/.git"}},
		`mean "fine"`:       {LeaveOut: []string{"Fine"}, TakeIn: []string{"out"}},
		`mean "out"`:        {TakeIn: []string{"uot"}},
		`mean "far/down"`:   {TakeIn: []string{"far"}},
		"as a whole":        {TakeIn: []string{"out/sub"}},
	} {
		if report, err := b.choose(choice, Options{}); err == nil || !strings.Contains(err.Error(), hint) || report.Changes() > 0 {
			t.Errorf("%v: got %v, want an error with %q", choice, err, hint)
		}
		testkit.Equal(t, "left out", b.leftOut(), []string{"far/down", "out"})
	}
	a.rm("out/sub/f")
	a.sync()
	if _, _, err := b.Restore(t.Context(), "out/sub/f", Moment{}); err == nil || !strings.Contains(err.Error(), "--take-in") {
		t.Errorf("a restore: got %v", err)
	}
}

func TestAWatchHearsOfAChoice(t *testing.T) {
	a, b := newWorld(t).pair(withVideos())
	watch, command := b.steppedWatch(), b.world.device("b")
	command.leaveOut("media")
	b.rm("media")
	watch.step()
	command.takeIn("media")
	<-watch.events.Wake()
	watch.step()
	b.put(layout{"media/videos/one": "edited"})
	watch.step()
	a.sync()
	want := withVideos()
	want["media/videos/one"] = "edited"
	a.has(want)
}

// Nobody deletes anything here but copies that are left out, so every file must last.
func TestRandomChoicesAndRenamesLoseNothing(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			files := layout{"a/f": "1", "a/b/f": "2", "a/b/c/f": "3", "d/f": "4", "d/e/f": "5"}
			a, b := newWorld(t).pair(files)
			pick := func(from []string) string { return append(from, "none")[random.IntN(max(len(from), 1))] }
			folderOf := func(d *device) string {
				var dirs []string
				for _, name := range slices.Sorted(maps.Keys(d.files(""))) {
					dirs = append(dirs, name[:max(strings.LastIndexByte(name, '/'), 0)])
				}
				return pick(slices.DeleteFunc(dirs, func(dir string) bool { return dir == "" }))
			}
			for step := range 30 {
				// Refusals, and renames that cannot be made, are part of it.
				switch d := []*device{a, b}[random.IntN(2)]; random.IntN(7) {
				case 0:
					_, _ = b.choose(synced.Choice{LeaveOut: []string{folderOf(a)}}, Options{})
				case 1:
					_, _ = b.choose(synced.Choice{TakeIn: []string{pick(b.leftOut())}}, Options{})
				case 2:
					b.sync()
					b.rm(pick(b.leftOut()))
				case 3:
					_ = os.Rename(d.path(folderOf(d)), d.path(fmt.Sprint("top", step)))
				case 4:
					_ = os.Rename(a.path(folderOf(a)), a.path(fmt.Sprint(folderOf(a), "/in", step)))
				default:
					d.sync()
				}
			}
			a.sync()
			b.sync()
			for len(b.leftOut()) > 0 {
				b.takeIn(b.leftOut()[0])
			}
			a.sync()
			meet(a, b, a.files(""))
			for _, content := range files {
				if !slices.Contains(slices.Collect(maps.Values(a.files(""))), content) {
					t.Errorf("%q is lost: %v", content, a.files(""))
				}
			}
		})
	}
}

func TestAConflictInALeftOutFolderIsNotSaidToBeResolved(t *testing.T) {
	a, b := newWorld(t).pair(withVideos())
	a.rm("media/videos/one")
	a.sync()
	b.put(layout{"media/videos/one": "edited"})
	b.sync()
	b.leaveOut("media/videos")
	if _, _, err := b.Resolve(t.Context(), "media/videos/one", "remote", false); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), "--take-in") {
		t.Errorf("got %v", err)
	}
}
