package syncer

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

func TestEqualTrivialContentIsNoMove(t *testing.T) {
	for _, content := range []string{"", "{}\n", "package main\n"} {
		w := newWorld(t)
		// A real disk hands out the inodes of old again.
		w.dir = t.TempDir()
		a, b := w.pair(layout{"old/init": content})
		time.Sleep(30 * time.Millisecond) // The file system's clock must tick.
		a.rm("old")
		a.put(layout{"new/init": content})
		b.put(layout{"old/init": "code"})
		meet(a, b, layout{"old/init": "code", "new/init": content})
	}
}

func TestAnEditFollowsALargeFileThatWasCopiedAndDeleted(t *testing.T) {
	a, b := newWorld(t).pair(layout{"old": distinct(32)})
	a.put(layout{"new": distinct(32)})
	a.rm("old")
	b.put(layout{"old": "edited"})
	meet(a, b, layout{"new": "edited"})
}

func TestNestedFoldersDownloadSideBySide(t *testing.T) {
	outerWorld, innerWorld := newWorld(t), newWorld(t)
	outerSource, outer := outerWorld.pair(layout{"proj": "/"})
	innerSource := innerWorld.device("a")
	innerWorld.dir = outer.dir
	inner := innerWorld.device("proj")
	inner.shareMachine(innerSource)
	inner.sync()
	one, other := distinct(20), strings.ReplaceAll(distinct(20), " ", "x")
	outerSource.put(layout{"proj/big": one})
	innerSource.put(layout{"big": other})
	outerSource.sync()
	innerSource.sync()

	// The inner folder syncs whole while the outer one is halfway through.
	outer.workers = 1
	gets := 0
	outer.intercept = func(req *http.Request, send func() (*http.Response, error)) (*http.Response, error) {
		if req.Method == http.MethodGet {
			gets++
		}
		if req.Method == http.MethodGet && gets == 2 {
			inner.sync()
			testkit.Equal(t, "files beside the outer download", len(inner.files("")), 2)
		}
		return send()
	}
	outer.sync()
	var got []string
	for name, content := range inner.files("") {
		if strings.HasPrefix(name, "big") && (content == one || content == other) {
			got = append(got, content)
		}
	}
	if len(got) != 2 || got[0] == got[1] {
		t.Fatalf("got %v", inner.files(""))
	}
}

func TestADeviceThatJoinsWithAnOldCopyGetsNoConflict(t *testing.T) {
	w := newWorld(t)
	a, _ := w.pair(layout{"old": "1", "own": "1"})
	a.put(layout{"old": "2", "own": "2"})
	a.sync()
	c := w.device("c")
	c.put(layout{"old": "1", "own": "never in the drive"})
	meet(c, a, layout{"old": "2", "own": "2", "own.conflict": "never in the drive"})
}

func TestAWatchHoldsBackAMassDelete(t *testing.T) {
	hold := func(t *testing.T) (a, b *device, w steppedWatch) {
		world := newWorld(t)
		a, b = world.pair(numbered("modules", 30))
		a.put(layout{"small": "1"})
		w = a.steppedWatch()
		a.mv("modules", "../modules")
		// Neither a delete beside them nor so many new files that they are under half lets them through.
		for _, change := range []func(){func() {}, func() { a.rm("small") }, func() { a.put(numbered("src", 60)) }, func() {}} {
			change()
			report := testkit.Must(w.sync(t.Context(), &Options{}))
			if !strings.Contains(report.Held, "30 of 31") || !strings.Contains(report.Held, "--force") {
				t.Fatalf("got %+v", report)
			}
		}
		b.sync()
		testkit.Equal(t, "files on the other device", len(b.files("")), 90)
		a.stopped(Options{DryRun: true}, "30 of 31")
		return a, b, w
	}
	for name, c := range map[string]struct {
		answer func(*device)
		files  int
	}{
		"the files come back": {func(d *device) { d.mv("../modules", "modules") }, 90},
		"the user confirms":   {func(d *device) { d.syncWith(Options{Force: true}) }, 60},
		"the user resets":     {func(d *device) { d.syncWith(Options{Reset: true}) }, 90},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, w := hold(t)
			defer testkit.Must(a.claim())()
			c.answer(a)
			testkit.Equal(t, "held", testkit.Must(w.sync(t.Context(), &Options{})).Held, "")
			b.sync()
			b.has(a.files(""))
			testkit.Equal(t, "files", len(b.files("")), c.files)
		})
	}
}

func TestARunningWatchWaitsForItsFolder(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	troubles := make(chan error, 1000)
	a.watch(10*time.Millisecond, func(err error, _ time.Duration) { troubles <- err })
	a.mv(ignore.MarkerName, "../marker")
	if err := <-troubles; !strings.Contains(err.Error(), ignore.MarkerName) {
		t.Fatal(err)
	}
	a.put(layout{"g": "2"})
	a.mv("../marker", ignore.MarkerName)
	b.comesToHold(layout{"f": "1", "g": "2"})
}
