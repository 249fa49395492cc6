package compat

import (
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func TestAReleasedServerRecordsTodaysRuns(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		_, env := released.user(t).Serve()
		u := today(t).user(t, env...)
		testkit.Equal(t, "with no expectation", u.Try("run", "plain", "--timeout", "1h", "--no-overlap", "--quiet", "--ok-exit", "1", "--", "false"), testkit.Output{})
		if out := u.Try("run", "expected", "--expect", "@daily", "--", "true"); out.Code != 0 || !strings.Contains(out.Stderr, "too old for --expect") {
			t.Errorf("with an expectation: %+v", out)
		}
		testkit.Equal(t, "unsent runs", testkit.Must(filepath.Glob(filepath.Join(u.Home, "unsent-runs", "*", "*"))), nil)
		type run struct{ Name, Status string }
		testkit.Equal(t, "runs", runJSON[struct{ Runs []run }](t, u, "runs").Runs, []run{{"expected", "completed"}, {"plain", "completed"}})
		if out := u.Try("runs", "forget", "expected"); out.Code == 0 {
			t.Errorf("runs forget: %+v", out)
		}
	})
}
