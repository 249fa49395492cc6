//go:build linux

package syncer

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

func (d *device) open(name string, flags int) *os.File {
	file := testkit.Must(os.OpenFile(d.path(name), flags, 0o644))
	d.t.Cleanup(func() { _ = file.Close() })
	return file
}

// waitsFor requires a sync that leaves just this path for later.
func (d *device) waitsFor(path string) {
	d.t.Helper()
	if reason := d.syncFailing(path); !strings.HasPrefix(reason, "waiting") {
		d.t.Fatalf("%s: %s", path, reason)
	}
}

func TestAFileOpenForWritingKeepsItsName(t *testing.T) {
	for name, c := range map[string]struct {
		theirs func(*device)
		want   layout
	}{
		"edited":        {func(d *device) { d.put(layout{"journal": "theirs"}) }, layout{"journal": "theirs", "journal.conflict": "1 2 3"}},
		"deleted":       {func(d *device) { d.rm("journal") }, layout{"journal": "1 2 3"}},
		"made a folder": {func(d *device) { d.rm("journal"); d.put(layout{"journal/f": "x"}) }, layout{"journal/f": "x", "journal.conflict": "1 2 3"}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"journal": "1"})
			journal := a.open("journal", os.O_WRONLY|os.O_APPEND)
			c.theirs(b)
			b.sync()
			if report := testkit.Must(a.try(Options{DryRun: true})); len(report.Failures) != 1 {
				t.Errorf("a dry run gave %+v", report)
			}
			if a.waitsFor("journal"); a.count(http.MethodGet) > 0 {
				t.Errorf("it was fetched in vain: %v", a.requests)
			}
			testkit.Must(journal.WriteString(" 2"))
			_, _ = a.try(Options{})
			testkit.Must(journal.WriteString(" 3"))
			testkit.Equal(t, "the open file", a.files("journal"), layout{"journal": "1 2 3"})
			testkit.Check(t, journal.Close())
			meet(a, b, c.want)
		})
	}
}

func TestAFileOpenedDuringTheDownloadIsNotReplaced(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	b.put(layout{"f": "theirs"})
	b.sync()
	a.before(http.MethodGet, func() { a.open("f", os.O_WRONLY) })
	a.waitsFor("f")
	a.has(layout{"f": "1"})
}

func TestAFileOpenForReadingDoesNotWait(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	a.open("f", os.O_RDONLY)
	b.put(layout{"f": "2"})
	meet(b, a, layout{"f": "2"})
}

func TestAWriteToAMappedPageIsSent(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "00"})
	file := a.open("f", os.O_RDWR)
	page := testkit.Must(syscall.Mmap(int(file.Fd()), 0, 2, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED))
	testkit.Check(t, file.Close())
	page[0] = '1'
	time.Sleep(30 * time.Millisecond) // The file system's clock must tick.
	a.sync()
	a.sync()
	page[1] = '2'
	testkit.Check(t, syscall.Munmap(page))
	meet(a, b, layout{"f": "12"})
}

func TestAGrowingFileSendsWhatWasRead(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"log": distinct(9)})
	log := a.open("log", os.O_WRONLY|os.O_APPEND)
	a.config.Progress = func(Progress) { testkit.Must(log.WriteString("line\n")) }
	a.sync()
	b.sync()
	b.has(layout{"log": distinct(9)})
}

func TestAGrowingFileThatIsAlsoRewrittenIsNotSent(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.put(layout{"f": distinct(3)})
	a.workers = 1
	file, writes := a.open("f", os.O_WRONLY), byte(0)
	a.config.Progress = func(Progress) {
		writes++
		testkit.Must(file.WriteAt([]byte{writes}, 0))
		testkit.Must(file.WriteAt([]byte{writes}, int64(48+writes)))
	}
	a.syncFailing("f")
	b.sync()
	b.has(layout{})
}

func TestAWatchTakesAChangeOnceTheFileIsClosed(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "1"})
	file := a.open("f", os.O_WRONLY)
	b.put(layout{"f": "2"})
	b.sync()
	a.watch(time.Hour, func(err error, _ time.Duration) { t.Error(err) })
	a.has(layout{"f": "1"})
	testkit.Check(t, file.Close())
	eventually(t, func() bool { return a.files("f")["f"] == "2" })
}

func TestSparseFilesStaySparse(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.blockSize, b.blockSize, a.packSize = 1<<20, 1<<20, 4<<20
	file, data := a.open("disk.img", os.O_WRONLY|os.O_CREATE), make([]byte, 5000)
	testkit.Must(rand.NewChaCha8([32]byte{}).Read(data))
	testkit.Must(file.WriteAt(data, 3<<20+100))
	testkit.Check(t, errors.Join(file.Truncate(16<<20), file.Close()))
	meet(a, b, a.files(""))
	if st, ok := b.stat("disk.img").Sys().(*syscall.Stat_t); !ok || st.Blocks*512 > 64<<10 {
		t.Errorf("it takes %d blocks", st.Blocks)
	}
}

func TestAWatchNoticesAWriteThroughAMapping(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "0"})
	w := a.steppedWatch()
	file := a.open("f", os.O_RDWR)
	page := testkit.Must(syscall.Mmap(int(file.Fd()), 0, 1, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED))
	page[0] = '1'
	testkit.Check(t, errors.Join(file.Close(), syscall.Munmap(page)))
	w.step()
	b.sync()
	b.has(layout{"f": "1"})
}

// afterLastLook runs each of some acts just before a step that takes the name of the file f, or gives it back.
func (d *device) afterLastLook(acts ...func()) {
	d.beforeWrite = func(op, path string) error {
		takes := op == "replace" && ignore.IsTemp(path) && d.count(http.MethodGet) == 0
		if len(acts) > 0 && (takes || (path == "f" && (op == "replace" || op == "rename"))) {
			acts[0]()
			acts = acts[1:]
		}
		return nil
	}
}

func TestAFileTouchedAfterTheLastLookLosesNothing(t *testing.T) {
	for theirName, theirs := range map[string]layout{"replaced": {"f": "theirs"}, "deleted": {}} {
		// Each touch returns what its program goes on to do after the sync.
		for myName, touch := range map[string]func(*device) func(){
			"opened": func(d *device) func() {
				file := d.open("f", os.O_WRONLY|os.O_APPEND)
				return func() { testkit.Must(file.WriteString(" mine")); testkit.Check(d.t, file.Close()) }
			},
			"written":      func(d *device) func() { d.put(layout{"f": "1 mine"}); return func() {} },
			"renamed over": func(d *device) func() { d.put(layout{"new": "1 mine"}); d.mv("new", "f"); return func() {} },
		} {
			t.Run(theirName+" and "+myName, func(t *testing.T) {
				a, b := newWorld(t).pair(layout{"f": "1"})
				b.rm("f")
				b.put(theirs)
				b.sync()
				var goOn func()
				a.afterLastLook(func() { goOn = touch(a) })
				testkit.Must(a.try(Options{}))
				goOn()
				want := layout{"f": "1 mine"}
				if len(theirs) > 0 {
					want = layout{"f": "theirs", "f.conflict": "1 mine"}
				}
				meet(a, b, want)
			})
		}
	}
}

func TestAFileTouchedAgainBeforeItGetsItsNameBackIsKeptTwice(t *testing.T) {
	for name, theirs := range map[string]layout{"replaced": {"f": "theirs"}, "deleted": {}} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(layout{"f": "1"})
			b.rm("f")
			b.put(theirs)
			b.sync()
			a.afterLastLook(func() { a.put(layout{"f": "first"}) }, func() { a.put(layout{"f": "second"}) })
			a.sync()
			got := slices.Collect(maps.Values(a.files("")))
			for _, want := range slices.AppendSeq([]string{"first", "second"}, maps.Values(theirs)) {
				if !slices.Contains(got, want) {
					t.Errorf("%q is not among %q", want, got)
				}
			}
		})
	}
}
