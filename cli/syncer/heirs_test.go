//go:build linux || darwin

package syncer

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

// cleanedPair returns two devices with a work tree, in which git has removed the ignore file that keeps
// back the first one's secret.
func cleanedPair(t *testing.T) (a, b *device) {
	a, b = newWorld(t).pair(layout{"repo/.git": "gitdir: x", "repo/top/app/" + ignore.FileName: "/.env", "repo/top/app/f": "1", "repo/lib/g": "2"})
	a.put(layout{"repo/top/app/.env": "secret"})
	a.rm("repo/top/app/" + ignore.FileName)
	return a, b
}

// eachWayToSync runs a test with single syncs of the first device, and with those of a watch.
func eachWayToSync(t *testing.T, name string, test func(t *testing.T, a, b *device, sync func() *Report)) {
	t.Run(name, func(t *testing.T) {
		a, b := cleanedPair(t)
		test(t, a, b, func() *Report { return testkit.Must(a.try(Options{})) })
	})
	t.Run(name+", watching", func(t *testing.T) {
		a, b := cleanedPair(t)
		w := a.newWatch(Watcher{})
		defer w.events.Close()
		sync := func() *Report { return testkit.Must(w.sync(t.Context(), &Options{})) }
		sync()
		test(t, a, b, sync)
	})
}

func TestMissingRulesFollowAFolderWhoseFilesHaveChanged(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*device)
		to     string
	}{
		"edited":         {func(d *device) { d.mv("repo/top/app", "repo/web"); d.put(layout{"repo/web/f": "edited"}) }, "repo/web"},
		"deleted":        {func(d *device) { d.mv("repo/top/app", "repo/web"); d.rm("repo/web/f") }, "repo/web"},
		"a folder above": {func(d *device) { d.mv("repo/top", "repo/up"); d.put(layout{"repo/up/app/f": "edited"}) }, "repo/up/app"},
	} {
		eachWayToSync(t, name, func(t *testing.T, a, b *device, sync func() *Report) {
			c.change(a)
			for range 2 {
				report := sync()
				testkit.Equal(t, "failures", report.Failures, []Problem{})
				testkit.Equal(t, "skipped", report.Skipped, []Problem{{c.to + "/" + ignore.FileName, missingRulesWarning}})
			}
			a.world.requireNotStored("secret")
			b.sync()
			testkit.Equal(t, "the rules elsewhere", b.files("")[c.to+"/"+ignore.FileName], "/.env")
		})
	}
}

func TestAFolderThatMayHaveLostItsRulesWaits(t *testing.T) {
	const app = "repo/top/app"
	for name, c := range map[string]struct {
		change func(*device)
		to     string
	}{
		"its name is used again": {func(d *device) { d.mv(app, "repo/web"); d.put(layout{app + "/new": "3"}) }, "repo/web"},
		"swapped":                {func(d *device) { d.mv(app, "x"); d.mv("repo/lib", app); d.mv("x", "repo/lib") }, "repo/lib"},
		"out of the work tree":   {func(d *device) { d.mv(app, "web") }, "web"},
		"copied":                 {func(d *device) { d.put(layout{"repo/web/f": "1", "repo/web/.env": "secret"}) }, "repo/web"},
		"file by file": {func(d *device) {
			d.mv(app+"/f", "repo/web/renamed")
			d.mv(app+"/.env", "repo/web/.env")
			d.rm(app)
		}, "repo/web"},
	} {
		eachWayToSync(t, name, func(t *testing.T, a, b *device, sync func() *Report) {
			c.change(a)
			a.put(layout{"other": "syncs"})
			for range 3 {
				said := false
				for _, f := range sync().Failures {
					said = said || (f.Path == c.to && strings.Contains(f.Reason, ignore.FileName))
				}
				testkit.Equal(t, "the hold is reported", said, true)
			}
			b.sync()
			testkit.Equal(t, "the rest", b.files("")["other"], "syncs")
			a.put(layout{c.to + "/" + ignore.FileName: ".env"})
			testkit.Equal(t, "failures with rules", sync().Failures, []Problem{})
			a.world.requireNotStored("secret")
		})
	}
}

func TestMissingRulesOutlastWhatOthersDoToTheirFolder(t *testing.T) {
	for name, change := range map[string]func(*device){
		"deleted":              func(d *device) { d.rm("repo/top") },
		"out of the work tree": func(d *device) { d.mv("repo/top/app", "web") },
		"renamed, with new rules": func(d *device) {
			d.mv("repo/top/app", "repo/web")
			d.put(layout{"repo/web/" + ignore.FileName: ".env\n*.o"})
		},
	} {
		eachWayToSync(t, name, func(t *testing.T, a, b *device, sync func() *Report) {
			change(b)
			b.sync()
			for range 3 {
				testkit.Equal(t, "failures", sync().Failures, []Problem{})
			}
			a.world.requireNotStored("secret")
		})
	}
}

func TestMissingRulesOutlastTheirWorkTreeAndAReset(t *testing.T) {
	for _, deleted := range []string{"repo", "repo/top"} {
		eachWayToSync(t, deleted, func(t *testing.T, a, b *device, sync func() *Report) {
			b.rm(deleted)
			testkit.Must(b.try(Options{Force: true}))
			for range 2 {
				testkit.Equal(t, "failures", sync().Failures, []Problem{})
			}
			testkit.Equal(t, "the rules", a.files("")["repo/top/app/"+ignore.FileName], "/.env")
			testkit.Must(a.try(Options{Reset: true}))
			a.world.requireNotStored("secret")
		})
	}
}

func TestAResetStopsWhileOnlyTheBaselineKeepsASecretBack(t *testing.T) {
	for dir, change := range map[string]func(a, b *device){
		"repo/copy":    func(a, _ *device) { a.put(layout{"repo/copy/f": "1", "repo/copy/.env": "secret"}) },
		"repo/renamed": func(a, _ *device) { a.mv("repo/top/app", "repo/renamed") },
		"repo/top/app": func(_, b *device) { b.rm("repo/top"); b.sync() },
	} {
		a, b := cleanedPair(t)
		change(a, b)
		_, err := a.Sync(t.Context(), Options{Reset: true})
		if !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), dir+"/"+ignore.FileName) {
			t.Errorf("%s: got %v", dir, err)
		}
		a.put(layout{dir + "/" + ignore.FileName: ".env"})
		testkit.Must(a.try(Options{Reset: true}))
		a.world.requireNotStored("secret")
	}
}

func TestAFolderThatWaitsIsNotMovedInPart(t *testing.T) {
	a, b := cleanedPair(t)
	a.put(layout{"repo/top/app/src/main": "3"})
	a.sync()
	a.mv("repo/top/app", "repo/old")
	a.put(layout{"repo/top/app/new": "4"})
	var waiting []string
	for _, f := range testkit.Must(a.try(Options{})).Failures {
		waiting = append(waiting, f.Path)
	}
	testkit.Equal(t, "waiting", slices.Sorted(slices.Values(waiting)), []string{"repo/old", "repo/top/app"})
	b.sync()
	testkit.Equal(t, "the subfolder", b.files("")["repo/top/app/src/main"], "3")
}

func TestMissingRulesFollowAFolderIntoANewParent(t *testing.T) {
	eachWayToSync(t, "moved", func(t *testing.T, a, _ *device, sync func() *Report) {
		a.mv("repo/top/app", "repo/services/api")
		testkit.Equal(t, "failures", sync().Failures, []Problem{})
		a.world.requireNotStored("secret")
	})
}

func TestAnIgnoreFileThatMovedWithItsFolderIsNotMissing(t *testing.T) {
	_, b := cleanedPair(t)
	b.mv("repo/top/app", "repo/old")
	b.put(layout{"repo/top/app/new": "4"})
	testkit.Equal(t, "skipped", len(b.sync().Skipped), 0)
}

func TestRulesStayWhenAnotherDeviceMovesThemAway(t *testing.T) {
	for name, change := range map[string]func(*device){
		"the folder's name is used again": func(d *device) { d.mv("repo/top/app", "repo/old"); d.put(layout{"repo/top/app/new": "4"}) },
		"the file alone":                  func(d *device) { d.mv("repo/top/app/"+ignore.FileName, "repo/lib/"+ignore.FileName) },
	} {
		for _, cleaned := range []bool{true, false} {
			eachWayToSync(t, name, func(t *testing.T, a, b *device, sync func() *Report) {
				if !cleaned {
					a.put(layout{"repo/top/app/" + ignore.FileName: "/.env"})
					sync()
					b.sync()
				}
				change(b)
				b.sync()
				for range 2 {
					testkit.Equal(t, "failures", sync().Failures, []Problem{})
				}
				a.world.requireNotStored("secret")
				b.sync()
				testkit.Equal(t, "the rules elsewhere", b.files("")["repo/top/app/"+ignore.FileName], "/.env")
			})
		}
	}
}

func TestAnUnrelatedFolderInheritsNoRules(t *testing.T) {
	a, b := cleanedPair(t)
	a.put(layout{"repo/new/.env": "meant to sync"})
	a.rm("repo/top")
	meet(a, b, layout{"repo/.git": "gitdir: x", "repo/lib/g": "2", "repo/new/.env": "meant to sync"})
}
