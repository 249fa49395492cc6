package syncer

import (
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/drive"
)

// With blocks of at most this size, those that are cut by content have about 4 KiB.
const largeBlock = 64 << 10

func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It cannot fail.
	return string(data)
}

func (w *world) largeDevice(name string) *device {
	d := w.device(name)
	d.blockSize, d.packSize, d.pageSize = largeBlock, 4*largeBlock, 100
	return d
}

// largePair returns two devices with large blocks that are in sync with an empty drive.
func (w *world) largePair() (a, b *device) {
	a, b = w.largeDevice("a"), w.largeDevice("b")
	a.sync()
	b.sync()
	return a, b
}

// fixedPair returns two devices with a file f that was cut at fixed places, on a drive that now allows any.
func (w *world) fixedPair(content string) (a, b *device) {
	a, b = w.largePair()
	w.cutAtFixedPlaces()
	a.put(layout{"f": content})
	meet(a, b, layout{"f": content})
	w.clock.Advance(31 * 24 * time.Hour)
	return a, b
}

func eachKindOfDrive(t *testing.T, test func(*testing.T, *world)) {
	for name, encrypted := range map[string]bool{"plain": false, "encrypted": true} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.encrypted = encrypted
			test(t, w)
		})
	}
}

// carry writes files on one device, and requires that they reach the other for at most so many bytes each way.
func carry(from, to *device, files layout, most int64) {
	from.t.Helper()
	from.put(files)
	if sent, received := from.sync().BytesSent, to.sync().BytesReceived; sent > most || received > most {
		from.t.Errorf("sent %d and received %d bytes, want at most %d", sent, received, most)
	}
	if to.files("")["f"] != from.files("")["f"] {
		from.t.Fatal("f differs")
	}
}

func overwrite(content string, at int) string { return content[:at] + "edit" + content[at+4:] }

func TestOnlyChangedBlocksTravel(t *testing.T) {
	eachKindOfDrive(t, func(_ *testing.T, w *world) {
		a, b := w.largePair()
		content := noise(1, 2<<20)
		carry(a, b, layout{"f": content, "copy": content}, 2<<20*11/10)
		for _, edit := range []func(){
			func() { content = "!" + content },
			func() { content = content[:1<<20] + "!" + content[1<<20:] },
			func() { content = content[:1000] + content[5000:] },
			func() { content = overwrite(content, 300_000) },
			func() { content += "tail" },
			func() { content = content[:len(content)/2] },
		} {
			edit()
			carry(a, b, layout{"f": content, "copy": content}, 2<<20/8) // A random key can take some blocks to find the old cuts again.
			a, b = b, a
		}
	})
}

func TestTextIsCompressed(t *testing.T) {
	eachKindOfDrive(t, func(_ *testing.T, w *world) {
		a, b := w.largePair()
		carry(a, b, layout{"f": strings.Repeat("a line of a log\n", 3000), "zeros": string(make([]byte, 1<<20))}, 1000)
	})
}

func TestAGrowingLogKeepsFewBlocks(t *testing.T) {
	a, _ := newWorld(t).largePair()
	content := noise(1, 2*largeBlock)
	blocks := func() int {
		a.put(layout{"f": content})
		a.sync()
		trees, _ := a.stored()
		return len(trees.Base.Find("f").Val.Local.Blocks())
	}
	before := blocks()
	for range 20 {
		content += "a line\n"
		if now := blocks(); now > before+1 {
			t.Fatalf("%d blocks have become %d", before, now)
		}
	}
}

func TestAFileKeepsItsOldCuts(t *testing.T) {
	content := noise(1, 1<<20+5)
	for name, step := range map[string]func(a *device) (Options, Report){
		"read again": func(*device) (Options, Report) { return Options{Rehash: true}, Report{} },
		"touched": func(a *device) (Options, Report) {
			testkit.Check(t, os.Chtimes(a.path("f"), time.Time{}, time.Unix(1e9, 0)))
			return Options{}, Report{Updated: 1}
		},
		"renamed": func(a *device) (Options, Report) {
			a.mv("f", "g")
			return Options{}, Report{Moved: 1}
		},
		"copied": func(a *device) (Options, Report) {
			a.put(layout{"g": content})
			return Options{}, Report{Uploaded: 1}
		},
		"reset": func(*device) (Options, Report) { return Options{Reset: true}, Report{} },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).fixedPair(content)
			opts, want := step(a)
			want.Dir, want.Drive, want.Failures = a.dir, "drive", []Problem{}
			testkit.Equal(t, "the report", *a.syncWith(opts), want)
			testkit.Equal(t, "bytes received", b.sync().BytesReceived, 0)
			meet(a, b, a.files(""))
		})
	}
}

func TestAnEditCutsAnewOnlyTheOldBlockThatItIsIn(t *testing.T) {
	content := noise(1, 1<<20)
	a, b := newWorld(t).fixedPair(content)
	content = overwrite(content, 5*largeBlock+30_000)
	carry(a, b, layout{"f": content}, largeBlock*11/10)
	carry(b, a, layout{"f": overwrite(content, 5*largeBlock+30_004)}, largeBlock/3)
}

func TestEqualContentWithOtherCutsIsNoConflict(t *testing.T) {
	eachKindOfDrive(t, func(t *testing.T, w *world) {
		old, content := noise(1, 1<<20), noise(2, 1<<20)
		a, b := w.fixedPair(old)
		w.cutAtFixedPlaces()
		a.put(layout{"f": content, "new": content})
		a.sync()
		w.clock.Advance(31 * 24 * time.Hour)
		b.put(layout{"f": content, "new": content})
		testkit.Equal(t, "changes by a device that has made the same ones", b.sync().Changes(), 0)

		c := w.largeDevice("c")
		c.put(layout{"f": old, "new": content})
		report := c.sync()
		testkit.Equal(t, "downloads by a device that joins with an old copy", report.Downloaded, 1)
		testkit.Equal(t, "its conflicts", report.Conflicts, 0)
		meet(b, c, layout{"f": content, "new": content})
	})
}

func TestAConflictCopyKeepsItsCuts(t *testing.T) {
	content := noise(1, 1<<20)
	a, b := newWorld(t).fixedPair(content)
	a.put(layout{"f": overwrite(content, 10)})
	b.put(layout{"f": overwrite(content, 500_000)})
	a.sync()
	if report := b.sync(); report.Conflicts != 1 || report.BytesSent > 2*largeBlock {
		t.Errorf("got %+v", report)
	}
	_, _, err := b.Resolve(t.Context(), "f", "remote", false)
	testkit.Check(t, err)
	meet(b, a, layout{"f": overwrite(content, 10)})
}

func TestAnOlderDeviceThatArrivesLateComesToRest(t *testing.T) {
	w := newWorld(t)
	a, content := w.largeDevice("a"), noise(1, 1<<20)+strings.Repeat("text ", 1<<16)
	a.put(layout{"f": content})
	a.sync()
	older := w.largeDevice("older")
	older.server = olderServer{older.server}
	older.sync()
	older.forgetCuts()
	testkit.Equal(t, "it takes the file for edited", older.sync().Uploaded, 1)
	testkit.Equal(t, "bytes fetched for that", a.sync().BytesReceived, 0)

	content = "!" + content
	a.put(layout{"f": content})
	for range 2 {
		a.syncWith(Options{Rehash: true})
		older.forgetCuts()
		testkit.Equal(t, "its uploads from then on", older.sync().Uploaded, 0)
	}
	meet(a, older, layout{"f": content})
}

func TestAnOlderDevicesOwnCutIsNoEdit(t *testing.T) {
	content := noise(1, 1<<20)
	mine := overwrite(content, 9)
	for name, c := range map[string]struct {
		theirs     string
		here, want layout
	}{
		"beside an edit":       {content, layout{"f": mine}, layout{"f": mine}},
		"beside a delete":      {content, layout{}, layout{}},
		"but an edit is still": {overwrite(content, 1<<20-4), layout{"f": mine}, layout{"f": overwrite(content, 1<<20-4), "f.conflict": mine}},
	} {
		t.Run(name, func(t *testing.T) {
			a, older := newWorld(t).largePair()
			a.put(layout{"f": content})
			a.sync()
			older.server = olderServer{older.server}
			older.sync()
			older.forgetCuts()
			older.put(layout{"f": c.theirs})
			testkit.Equal(t, "its uploads", older.sync().Uploaded, 1)
			a.rm("f")
			a.put(c.here)
			meet(a, older, c.want)
		})
	}
}

func TestNoFileHasTooManyBlocks(t *testing.T) {
	a, b := newWorld(t).pair(layout{})
	a.packSize, a.pageSize = 1<<20, 100
	content := strings.Repeat("sixteen  bytes. ", drive.MaxFileBlocks)
	a.put(layout{"f": content[:len(content)/8]})
	a.sync()
	a.put(layout{"f": content})
	meet(a, b, layout{"f": content})
	a.put(layout{"f": content + "!"})
	if reason := a.syncFailing("f"); !strings.Contains(reason, "larger than 128 GiB") {
		t.Error(reason)
	}
}
