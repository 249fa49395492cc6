package syncer

import (
	"errors"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

func conflicted(t *testing.T) (a, b *device, copyPath string) {
	t.Helper()
	a, b = newWorld(t).pair(layout{"f.txt": "0"})
	a.put(layout{"f.txt": "theirs"})
	b.put(layout{"f.txt": "mine"})
	meet(a, b, layout{"f.txt": "theirs", "f.conflict.txt": "mine"})
	conflicts, err := b.Conflicts(t.Context(), false)
	testkit.Check(t, err)
	return a, b, conflicts[0].CopyPath
}

func (d *device) resolve(path, keep string, force bool) error {
	_, _, err := d.Resolve(d.t.Context(), path, keep, force)
	return err
}

func TestResolve(t *testing.T) {
	both := layout{"f.txt": "theirs", "f.conflict.txt": "mine"}
	for keep, want := range map[string]layout{"local": {"f.txt": "mine"}, "remote": {"f.txt": "theirs"}, "both": both, "manual": both} {
		a, b, _ := conflicted(t)
		testkit.Check(t, b.resolve("f.txt", keep, false))
		a.sync()
		a.has(want)
		all, err := b.Conflicts(t.Context(), true)
		if c := all[0]; err != nil || len(all) != 1 || c.ResolvedBy != "user" || len(c.History) != 3 || c.History[2].Action != c.Resolution {
			t.Errorf("%s: got %+v, %v", keep, all, err)
		}
		if b.resolve("f.txt", keep, false) == nil {
			t.Errorf("%s: it was resolved twice", keep)
		}
	}
}

func TestResolveLosesNoLaterEdit(t *testing.T) {
	a, b, copyPath := conflicted(t)
	b.put(layout{copyPath: "mine, improved"})
	if err := b.resolve(copyPath, "remote", false); !errors.Is(err, ErrUnsafe) {
		t.Fatalf("got %v", err)
	}
	testkit.Check(t, b.resolve(copyPath, "local", false))
	meet(a, b, layout{"f.txt": "mine, improved"})

	_, b, _ = conflicted(t)
	b.put(layout{"f.txt": "merged"})
	if err := b.resolve("f.txt", "local", false); !errors.Is(err, ErrUnsafe) {
		t.Fatalf("got %v", err)
	}
	testkit.Check(t, b.resolve("f.txt", "local", true))
	versions, err := b.Versions(t.Context(), "f.txt")
	testkit.Check(t, err)
	b.restore("f.txt", Moment{Version: versions[1].Version}, 1)
	b.has(layout{"f.txt": "merged"})
}

func TestResolveADeleteOrAFolder(t *testing.T) {
	for keep, want := range map[string]layout{"local": {"f": "edit", "x/y": "in folder"}, "remote": {"x": "file"}} {
		w := newWorld(t)
		a, b := w.pair(layout{"f": "0"})
		a.rm("f")
		a.put(layout{"x": "file"})
		b.put(layout{"f": "edit", "x/y": "in folder"})
		w.clock.Advance(time.Hour)
		a.sync()
		b.sync()
		testkit.Check(t, errors.Join(b.resolve("f", keep, false), b.resolve("x", keep, false)))
		meet(a, b, want)
	}
}

func (d *device) restore(path string, moment Moment, want int) {
	d.t.Helper()
	if got, report, err := d.Restore(d.t.Context(), path, moment); err != nil || got != want || len(report.Failures) > 0 {
		d.t.Fatalf("restored %d files of %q, want %d: %v %v", got, path, want, err, report.Failures)
	}
}

func TestVersionsFollowAFileAndOutliveIt(t *testing.T) {
	a, b := newWorld(t).pair(layout{"d/f": distinct(3)})
	for _, change := range []func(){func() { a.put(layout{"d/f": "two"}) }, func() { a.mv("d/f", "d/g") }, func() { a.rm("d") }} {
		change()
		a.sync()
	}
	versions, err := b.Versions(t.Context(), "d/g")
	if err != nil || len(versions) != 2 || !versions[0].Deleted || versions[0].Size != 3 || versions[1].Name != "f" {
		t.Fatalf("got %+v, %v", versions, err)
	}
	b.restore("d/g", Moment{}, 1)
	b.has(layout{"d/g": "two"})
	b.restore("d/g", Moment{Version: versions[1].Version}, 1)
	meet(a, b, layout{"d/g": distinct(3)})
	if _, _, err := b.Restore(t.Context(), "d/g", Moment{}); !errors.Is(err, ErrUsage) {
		t.Errorf("a restore of a live file to no moment gave %v", err)
	}
}

func TestRestoreAFolder(t *testing.T) {
	w := newWorld(t)
	first := numbered("d/sub", 8)
	first["d/f"], first["d/link"], first["d/empty"], first["outside"] = "1", "-> f", "/", "1"
	a, b := w.pair(first)
	then := w.clock.Now().Add(time.Minute)
	w.clock.Advance(time.Hour)
	a.rm("d/sub")
	a.rm("d/empty")
	a.put(layout{"d/f": "2", "d/later": "2", "outside": "2"})
	a.sync()
	a.put(layout{"d/f": "not synced yet"})

	a.restore("d", Moment{At: then}, 9)
	first["d/later"], first["outside"] = "2", "2"
	meet(a, b, first)
	if versions, err := a.Versions(t.Context(), "d/f"); err != nil || len(versions) != 4 {
		t.Errorf("got %+v, %v", versions, err)
	}

	w.clock.Advance(time.Hour)
	a.rm("d")
	a.restore("d", Moment{}, 11)
	meet(a, b, first)

	a.restore("", Moment{At: then}, 1)
	if _, _, err := a.Restore(t.Context(), "d/later", Moment{At: then}); err == nil {
		t.Error("a file was restored to before it existed")
	}
}
