//go:build linux || darwin

package syncer

import (
	"errors"
	"strings"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

const appRules = "app/" + ignore.FileName

// passTime returns a moment after all that has happened, and before all that follows.
func (w *world) passTime() Moment {
	then := w.clock.Now().Add(time.Millisecond)
	w.clock.Advance(time.Hour)
	return Moment{At: then}
}

func TestARestoreSendsNothingThatIsIgnored(t *testing.T) {
	const include = "#include .gitignore"
	negation := layout{ignore.FileName: ".env", appRules: "!.env"}
	dropRules := func(d *device) { d.rm(appRules) }
	for name, c := range map[string]struct {
		then   layout
		change func(*device)
	}{
		"newer rules":       {layout{appRules: "*.log"}, func(d *device) { d.put(layout{appRules: ".env"}) }},
		"a newer gitignore": {layout{"app/.gitignore": "*.log"}, func(d *device) { d.put(layout{appRules: include, "app/.gitignore": ".env"}) }},
		"a negation":        {negation, dropRules},
		"an include":        {layout{ignore.FileName: ".env", appRules: include, "app/.gitignore": "!.env"}, dropRules},
		"a negation in a conflict copy": {layout{ignore.FileName: ".env", appRules + ".conflict.20240217T120000": "!.env"}, func(d *device) {
			d.rm(appRules + ".conflict.20240217T120000")
		}},
	} {
		for _, folder := range []string{"kept", "deleted"} {
			for _, restorer := range []string{"here", "elsewhere"} {
				t.Run(name+", folder "+folder+", restored "+restorer, func(t *testing.T) {
					w := newWorld(t)
					a, b := w.pair(layout{"app/f": "1"})
					a.put(c.then)
					a.sync()
					then := w.passTime()
					c.change(a)
					a.sync()
					b.sync()
					a.put(layout{"app/.env": "secret"})
					w.passTime()
					if folder == "deleted" {
						b.rm("app")
						b.sync()
						a.sync()
					}
					_, report, err := map[string]*device{"here": a, "elsewhere": b}[restorer].Restore(t.Context(), "", then)
					testkit.Check(t, err)
					a.sync()
					b.sync()
					w.requireNotStored("secret")
					testkit.Equal(t, "the file", b.files("")["app/f"], "1")
					if name != "a newer gitignore" || folder == "deleted" {
						testkit.Equal(t, "warnings", len(report.Skipped), 1)
					}
				})
			}
		}
	}
}

func TestARestoreBringsBackRulesThatAreSafe(t *testing.T) {
	for gone, rules := range map[string]string{"app": ".env*\n!.env.example", appRules: ".env"} {
		files := layout{appRules: rules, "app/f": "1"}
		a, b := newWorld(t).pair(files)
		then := a.world.passTime()
		a.rm(gone)
		_, report, err := a.Restore(t.Context(), "", then)
		testkit.Check(t, err)
		testkit.Equal(t, "warnings", len(report.Skipped), 0)
		meet(a, b, files)
	}
}

func TestRulesRestoredByNameSendNothingIgnoredHere(t *testing.T) {
	for name, change := range map[string]func(*device){
		"edited":  func(d *device) { d.put(layout{appRules: "*.log"}) },
		"deleted": func(d *device) { d.rm(appRules) },
	} {
		w := newWorld(t)
		a, _ := w.pair(layout{ignore.FileName: ".env", appRules: "!.env", "app/f": "1"})
		then := w.passTime()
		change(a)
		a.put(layout{"app/.env": "secret"})
		if _, _, err := a.Restore(t.Context(), appRules, then); !errors.Is(err, ErrUnsafe) || !strings.Contains(err.Error(), "app/.env") {
			t.Errorf("%s: got %v", name, err)
		}
		a.sync()
		w.requireNotStored("secret")
	}
}

// An older release restores a folder in this way too.
func TestAFolderThatComesBackWithOtherRulesKeepsBoth(t *testing.T) {
	w := newWorld(t)
	a, b := w.pair(layout{appRules: ".env", "app/f": "1"})
	a.put(layout{"app/.env": "secret"})
	b.rm("app")
	b.sync()
	a.sync()
	b.put(layout{appRules: "*.log"})
	b.sync()
	a.sync()
	b.sync()
	w.requireNotStored("secret")
	b.has(layout{appRules: "*.log", appRules + ".conflict": ".env"})
}
