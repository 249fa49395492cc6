package syncer

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/internal/testkit"
)

func TestMissingRulesFollowTheirFolder(t *testing.T) {
	for _, renamer := range []string{"here", "elsewhere"} {
		t.Run(renamer, func(t *testing.T) {
			a, b := repoPair(t)
			a.put(layout{"repo/" + ignore.FileName: ".env", "repo/.env": "secret"})
			a.sync()
			b.sync()
			a.rm("repo/" + ignore.FileName)
			if renamer == "here" {
				a.mv("repo", "moved")
			} else {
				b.mv("repo", "moved")
				b.sync()
			}
			testkit.Equal(t, "skipped", a.sync().Skipped, []Problem{{"moved/" + ignore.FileName, missingRulesWarning}})
			b.sync()
			testkit.Equal(t, "secret at home, secret elsewhere, rules elsewhere",
				[]bool{exists(a.path("moved/.env")), exists(b.path("moved/.env")), exists(b.path("moved/" + ignore.FileName))}, []bool{true, false, true})
		})
	}
}

func TestMissingRulesStayInForceInASubfolderOfARepository(t *testing.T) {
	rules := layout{ignore.FileName: ".env"}
	a, b := newWorld(t).pair(rules)
	testkit.Check(t, os.Mkdir(filepath.Join(a.dir, "..", ".git"), 0o755))
	a.put(layout{".env": "secret"})
	a.rm(ignore.FileName)
	a.sync()
	b.sync()
	b.has(rules)
}

func TestARestoreKeepsTodaysRulesUnlessTheyAreNamed(t *testing.T) {
	a, b := newWorld(t).pair(layout{ignore.FileName: "*.o", "note": "old"})
	then := a.now().Add(time.Millisecond)
	a.world.clock.Advance(time.Hour)
	a.put(layout{ignore.FileName: ".env", "note": "new", ".env": "secret"})
	_, report, err := a.Restore(t.Context(), "", Moment{At: then})
	testkit.Check(t, err)
	testkit.Equal(t, "skipped", len(report.Skipped), 1)
	b.sync()
	b.has(layout{ignore.FileName: ".env", "note": "old"})

	a.rm(".env")
	_, _, err = a.Restore(t.Context(), ignore.FileName, Moment{At: then})
	testkit.Check(t, err)
	a.has(layout{ignore.FileName: "*.o", "note": "old"})
}

func TestHalfWrittenRulesLetNothingThrough(t *testing.T) {
	for _, dir := range []string{"", "sub/"} {
		rules := layout{dir + ignore.FileName: ".env"}
		a, b := newWorld(t).pair(rules)
		a.put(layout{dir + ".env": "secret"})
		writing := testkit.Must(os.Create(a.path(dir + ignore.FileName)))
		if report, err := a.try(Options{}); !errors.Is(err, fault.ErrInUse) && len(report.Failures) != 1 {
			t.Errorf("got %+v, %v", report, err)
		}
		testkit.Must(writing.WriteString(".env"))
		testkit.Check(t, writing.Close())
		a.sync()
		b.sync()
		b.has(rules)
	}
}

func TestTheGitignoreLineHasSeveralSpellings(t *testing.T) {
	for line, counts := range map[string]bool{
		"#include ./.gitignore": true, `#INCLUDE  ".gitignore"`: true, "#include /.gitignore": true, "#include other": false, "# include .gitignore": false,
	} {
		testkit.Equal(t, line, ignore.New().With("", testkit.Must(ignore.Parse([]byte(line)))).ReadsGitignore(), counts)
	}
}
