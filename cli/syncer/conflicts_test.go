package syncer

import (
	"fmt"
	"testing"

	"tidemark/internal/testkit"
)

func (d *device) lists(want ...string) {
	d.t.Helper()
	var got []string
	for _, c := range testkit.Must(d.Conflicts(d.t.Context(), false)) {
		got = append(got, fmt.Sprint(c.Path, " ", c.Type, " ", c.Device))
	}
	testkit.Equal(d.t, "conflicts of "+d.dir, got, want)
}

func conflictedByLaptop(t *testing.T) (a, b *device, copyPath string) {
	a, b = newWorld(t).pair(layout{"d/f.txt": "0"})
	b.config.Device = "laptop"
	a.put(layout{"d/f.txt": "theirs"})
	b.put(layout{"d/f.txt": "mine"})
	meet(a, b, layout{"d/f.txt": "theirs", "d/f.conflict.txt": "mine"})
	a.lists("d/f.txt edit_edit laptop")
	b.lists("d/f.txt edit_edit laptop")
	return a, b, testkit.Must(a.Conflicts(t.Context(), false))[0].CopyPath
}

func TestAConflictCanBeResolvedOnAnyDevice(t *testing.T) {
	both := layout{"d/f.txt": "theirs", "d/f.conflict.txt": "mine"}
	for keep, want := range map[string]layout{"local": {"d/f.txt": "mine"}, "remote": {"d/f.txt": "theirs"}, "both": both, "manual": both} {
		for _, byFinder := range []bool{false, true} {
			a, b, _ := conflictedByLaptop(t)
			if byFinder {
				a, b = b, a
			}
			testkit.Check(t, a.resolve("d/f.txt", keep, false))
			b.sync()
			for _, d := range []*device{a, b} {
				d.has(want)
				d.lists()
			}
		}
	}
}

func TestAConflictThatIsResolvedOfflineIsPassedOnLater(t *testing.T) {
	a, b, _ := conflictedByLaptop(t)
	a.cutAfter("/v1/drives/delta", 0, false)
	testkit.Check(t, a.resolve("d/f.txt", "both", false))
	a.intercept = nil
	a.sync()
	b.sync()
	b.lists()
}

func TestTheListOfConflictsFollowsTheFolder(t *testing.T) {
	for name, c := range map[string]struct {
		change func(d *device, copyPath string)
		want   []string
	}{
		"copy deleted":   {func(d *device, copyPath string) { d.rm(copyPath) }, nil},
		"copy renamed":   {func(d *device, copyPath string) { d.mv(copyPath, "d/other.txt") }, nil},
		"copy edited":    {func(d *device, copyPath string) { d.put(layout{copyPath: "more"}) }, []string{"d/f.txt edit_edit laptop"}},
		"folder renamed": {func(d *device, _ string) { d.mv("d", "e") }, []string{"e/f.txt edit_edit laptop"}},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, copyPath := conflictedByLaptop(t)
			c.change(a, copyPath)
			a.sync()
			b.sync()
			a.lists(c.want...)
			b.lists(c.want...)
		})
	}
}

func TestAnEditThatSurvivedADeleteShowsEverywhere(t *testing.T) {
	a, b := newWorld(t).pair(layout{"f": "0"})
	b.config.Device = "laptop"
	a.rm("f")
	b.put(layout{"f": "edit"})
	meet(a, b, layout{"f": "edit"})
	a.lists("f edit_delete laptop")
	testkit.Check(t, a.resolve("f", "local", false))
	b.sync()
	b.lists()
}

func TestACopyWithNoMarkIsKnownByItsName(t *testing.T) {
	_, b := newWorld(t).pair(layout{"f.txt": "1"})
	b.put(layout{"f.conflict.20240217T120000.txt": "2", "merge.conflict.txt": "3"})
	b.sync()
	b.lists("f.txt edit_edit ")
}
