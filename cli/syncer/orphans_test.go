//go:build linux || darwin

package syncer

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"syscall"
	"testing"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

const includeLine = "#include .gitignore"

func workWith(rules layout) layout {
	files := layout{"work/w": "1", "work/archive/old": "2"}
	maps.Copy(files, rules)
	return files
}

func TestARemovedFolderThatStaysInTheDriveKeepsItsRules(t *testing.T) {
	const conflictCopy = "work/" + ignore.FileName + ".conflict.20240217T120000"
	for kind, rules := range map[string]layout{
		"its own":                    {"work/" + ignore.FileName: ".env"},
		"git's":                      {"work/" + ignore.FileName: includeLine, "work/.gitignore": ".env"},
		"git's, included from above": {ignore.FileName: includeLine, "work/.gitignore": ".env"},
		"a conflict copy's":          {conflictCopy: ".env"},
	} {
		for why, prepare := range map[string]func(a, b *device){
			"a part is left out":    func(_, b *device) { b.leaveOut("work/archive") },
			"a part is ignored":     func(_, b *device) { b.put(layout{ignore.FileName: includeLine + "\nold"}); b.sync() },
			"a file has been added": func(a, _ *device) { a.put(layout{"work/new": "3"}); a.sync() },
			"it does not stay":      func(_, _ *device) {},
		} {
			for _, watching := range []bool{false, true} {
				if watching && why != "a part is left out" {
					continue
				}
				t.Run(fmt.Sprint(kind, ", ", why, ", watching: ", watching), func(t *testing.T) {
					w := newWorld(t)
					a, b := w.device("a"), w.device("b")
					a.put(workWith(rules))
					a.put(layout{"work/archive/.env": "secret"})
					a.sync()
					b.sync()
					prepare(a, b)
					sync := func() { b.sync() }
					if watching {
						watch := b.steppedWatch()
						sync = func() { watch.step() }
					}
					b.rm("work")
					for range 2 {
						sync()
						a.sync()
					}
					a.world.requireNotStored("secret")
					testkit.Equal(t, "the secret, and what was deleted", []bool{exists(a.path("work/archive/.env")), exists(a.path("work/w"))}, []bool{true, false})
					testkit.Equal(t, "changes of further syncs", a.sync().Changes()+b.sync().Changes(), 0)
				})
			}
		}
	}
}

func TestRulesThatFailToComeBackAreNotDeleted(t *testing.T) {
	a, b := newWorld(t).pair(workWith(layout{"work/" + ignore.FileName: ".env"}))
	a.put(layout{"work/archive/.env": "secret"})
	b.leaveOut("work/archive")
	b.rm("work")
	b.failing("rename", ignore.FileName, syscall.EIO)
	b.syncFailing("work/" + ignore.FileName)
	b.beforeWrite = nil
	b.sync()
	b.has(layout{"work/" + ignore.FileName: ".env"})
	a.sync()
	a.world.requireNotStored("secret")
}

func TestAMoveExposesNothingInALeftOutCopy(t *testing.T) {
	for name, c := range map[string]struct {
		rules, later layout
		// at is where the local copy ends up.
		at string
	}{
		"an anchored rule":        {rules: layout{ignore.FileName: "/work/archive/.env"}, at: "work"},
		"one with wildcards":      {rules: layout{ignore.FileName: "/w*/**/.env"}, at: "work"},
		"one among others":        {rules: layout{ignore.FileName: "/*/archive/x\n/work/*/.env"}, at: "work"},
		"a rule for any folder":   {rules: layout{ignore.FileName: "**/archive/.env\n*.o\n!keep.o\n/other/x"}, at: "job"},
		"a rule that moves along": {rules: layout{"work/" + ignore.FileName: "/archive/.env"}, at: "job"},
		"a rule that is updated":  {layout{ignore.FileName: "/work/archive/.env"}, layout{ignore.FileName: "/job/archive/.env"}, "job"},
		"an exception there":      {rules: layout{ignore.FileName: ".env\n!/job/archive/.env"}, at: "work"},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newWorld(t).pair(workWith(c.rules))
			b.put(layout{"work/archive/.env": "secret"})
			b.leaveOut("work/archive")
			a.mv("work", "job")
			a.put(c.later)
			a.sync()
			b.sync()
			b.takeIn(b.leftOut()...)
			b.sync()
			a.world.requireNotStored("secret")
			files := b.files("")
			testkit.Equal(t, "files", []string{files[c.at+"/archive/.env"], files["job/archive/old"], files["job/w"]}, []string{"secret", "2", "1"})
		})
	}
}

func TestAMoveExposesNothingInAFolderThatIsIgnoredForAWhile(t *testing.T) {
	a, b := newWorld(t).pair(workWith(nil))
	b.put(layout{ignore.FileName: "archive\n/work/archive/.env", "work/archive/.env": "secret"})
	b.sync()
	a.sync()
	a.mv("work", "job")
	a.sync()
	b.sync()
	b.put(layout{ignore.FileName: "/work/archive/.env"})
	b.sync()
	a.world.requireNotStored("secret")
}

func TestAMoveToWhereGitsRulesDoNotCountExposesNothing(t *testing.T) {
	a, b := newWorld(t).pair(layout{"top/" + ignore.FileName: includeLine, "top/app/.gitignore": ".env", "top/app/f": "1"})
	b.put(layout{"top/app/.env": "secret"})
	a.mv("top/app", "app")
	for range 2 {
		a.sync()
		b.sync()
	}
	a.world.requireNotStored("secret")
	testkit.Equal(t, "what has moved", b.files("app"), layout{"app/.gitignore": ".env", "app/f": "1"})
}

func TestAFolderWhoseRulesAreMissingIsNotLeftOut(t *testing.T) {
	a, _ := cleanedPair(t)
	if _, err := a.choose(synced.Choice{LeaveOut: []string{"repo/top"}}, Options{}); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), ignore.FileName) {
		t.Errorf("got %v", err)
	}
}
