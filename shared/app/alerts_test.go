package app_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/app"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/runs"
)

// missAJob leaves a job that has succeeded once, and is then overdue.
func missAJob(t *testing.T, s *apptest.Server) {
	t.Helper()
	testkit.Must(s.Client.Expect(t.Context(), runs.ExpectRequest{Name: "backup", Schedule: "1h"}))
	run := testkit.Must(s.Client.StartRun(t.Context(), runs.StartRequest{Name: "backup"}))
	testkit.Must(s.Client.FinishRun(t.Context(), run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed}))
	s.Clock.Advance(2 * time.Hour)
}

func TestACleanupJobThatFailsIsReported(t *testing.T) {
	hook := hooktest.Start(t)
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		plantRuns(t, s.DB)
		testkit.Exec(t, s.DB, "CREATE TRIGGER broken BEFORE DELETE ON cb_task_runs BEGIN SELECT RAISE(ABORT, 'out of order'); END")
		for range 3 {
			if _, err := s.RunDue(t.Context()); err == nil {
				t.Fatal("the cleanup did not fail")
			}
			s.Clock.Advance(15 * time.Minute)
		}
		if got := hook.Take(); len(got) != 1 || got[0].Source != "cleanup" || got[0].Name != "runs" || !strings.Contains(got[0].Text, "out of order") {
			t.Errorf("got %+v", got)
		}
		testkit.Exec(t, s.DB, "DROP TRIGGER broken")
		testkit.Must(s.RunDue(t.Context()))
		testkit.Equal(t, "alerts", hook.Events(), []string{"runs failed ended"})
	}, "TIDEMARK_NOTIFY_URL="+hook.URL)
}

func TestTheTroubleOfAJobThatIsGoneEnds(t *testing.T) {
	s, hook := apptest.Start(t), hooktest.Start(t)
	file := filepath.Join(t.TempDir(), "policies.toml")
	// cleanUp runs a job that needs no policy in a new process, and returns the events alone.
	cleanUp := func(policies string, jobs ...string) (events []string) {
		a := testkit.Must(app.New(app.Config{DB: s.DB, Objects: s.Objects, Now: s.Clock.Now,
			Getenv: apptest.Getenv([]string{"TIDEMARK_NOTIFY_URL=" + hook.URL, "TIDEMARK_POLICIES=" + policies})}))
		testkit.Must(a.Cleanup.Run(t.Context(), cleanup.Request{Jobs: jobs}))
		for _, alert := range hook.Take() {
			events = append(events, alert.Event)
		}
		return events
	}
	testkit.Equal(t, "with the file missing", cleanUp(file), []string{"started"})
	testkit.Equal(t, "in a process with no policies", cleanUp(""), nil)
	s.Clock.Advance(26 * time.Hour)
	testkit.Equal(t, "once no process has had the job for a day", cleanUp(""), []string{"ended"})

	testkit.Equal(t, "with the file missing again", cleanUp(file), []string{"started"})
	testkit.Check(t, os.WriteFile(file, []byte(`database = "http://127.0.0.1:1"
[[policy]]
name = "logins"
table = "logins"
time_column = "at"
time_format = "unix"
keep = "30d"
`), 0o600))
	testkit.Equal(t, "with the file back", cleanUp(file, "runs"), []string{"ended"})
}

func TestAPolicyOfTheSameNameEndsNoTroubleOfAnotherFile(t *testing.T) {
	s, hook, dir := apptest.Start(t), hooktest.Start(t), t.TempDir()
	open := func(path string) (database.DB, error) { return sqlite.Open(sqlite.Config{Path: path}) }
	sound := testkit.Must(open(filepath.Join(dir, "sound.db")))
	testkit.Exec(t, sound, "CREATE TABLE logins (at)")
	testkit.Check(t, sound.Close())
	for _, name := range []string{"empty", "sound", "empty", "sound"} {
		file := filepath.Join(dir, name+".toml")
		testkit.Check(t, os.WriteFile(file, fmt.Appendf(nil, `database = "%s.db"
			policy = [{ name = "logins", table = "logins", time_column = "at", time_format = "unix", keep = "30d" }]`, name), 0o600))
		a := testkit.Must(app.New(app.Config{DB: s.DB, Objects: s.Objects, Now: s.Clock.Now, OpenFile: open,
			Getenv: apptest.Getenv([]string{"TIDEMARK_NOTIFY_URL=" + hook.URL, "TIDEMARK_POLICIES=" + file})}))
		testkit.Must(a.Cleanup.Run(t.Context(), cleanup.Request{Jobs: []string{"logins"}}))
	}
	testkit.Equal(t, "alerts", hook.Events(), []string{"logins failed started"})
}

func TestADryRunSendsNothingAndALockedCleanupStillDoes(t *testing.T) {
	hook := hooktest.Start(t)
	s := apptest.Start(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	missAJob(t, s)
	testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{DryRun: true}))
	testkit.Equal(t, "alerts of a dry run", hook.Events(), nil)
	testkit.Equal(t, "open trouble", testkit.Int(t, s.DB, "SELECT count(*) FROM alert"), 0)

	testkit.Exec(t, s.DB, "INSERT INTO cleanup_lock VALUES (1, ?, 'killed')", s.Clock.Now().Format(time.RFC3339))
	testkit.Must(s.RunDue(t.Context()))
	testkit.Equal(t, "alerts", hook.Events(), []string{"backup missed started"})
}

func TestAFailingHookShowsButItsURLDoesNot(t *testing.T) {
	s, hook := apptest.Start(t), hooktest.Start(t)
	succeeded := s.Clock.Now()
	missAJob(t, s)
	testkit.Must(s.ClientOf("ann").Expect(t.Context(), runs.ExpectRequest{Name: `a "new" one`, Schedule: "1d"}))
	var log bytes.Buffer
	a := testkit.Must(app.New(app.Config{DB: s.DB, Objects: s.Objects, Now: s.Clock.Now, Logger: slog.New(slog.NewTextHandler(&log, nil)),
		Getenv: apptest.Getenv([]string{"TIDEMARK_NOTIFY_URL=" + hook.URL})}))
	hook.Answer(func(hooktest.Alert) int { return http.StatusGone })
	testkit.Must(a.RunDue(t.Context()))
	for _, shown := range []string{log.String(), fmt.Sprint(s.CheckAlerts(t.Context()))} {
		if !strings.Contains(shown, "410") || strings.Contains(shown, hooktest.Secret) {
			t.Errorf("got %s", shown)
		}
	}
	metrics := s.Do("GET", "/metrics", "").Body
	for _, line := range []string{
		"alerts_undelivered 1", `run_last_success_timestamp_seconds{owner="ann",name="a \"new\" one"} 0`,
		fmt.Sprintf(`run_last_success_timestamp_seconds{owner="tester",name="backup"} %d`, succeeded.Unix()),
	} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("no line %q in\n%s", line, metrics)
		}
	}

	hook.Answer(nil)
	testkit.Must(a.RunDue(t.Context()))
	testkit.Equal(t, "alerts", hook.Events(), []string{"backup missed started"})
	testkit.Check(t, s.CheckAlerts(t.Context()))
}

func TestEveryAlertQueryUsesAnIndex(t *testing.T) {
	hook := hooktest.Start(t)
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		s.Hooks.Before = func(call testkit.Call) error {
			for _, statement := range call.Statements {
				if found := scans(t, s.DB, statement); len(found) > 0 {
					t.Errorf("%q in\n%s", found, flatten(statement))
				}
			}
			return nil
		}
		missAJob(t, s)
		testkit.Must(s.RunDue(t.Context()))
		testkit.Check(t, s.Client.ForgetExpectation(t.Context(), "backup"))
		testkit.Must(s.RunDue(t.Context()))
		testkit.Equal(t, "alerts", hook.Events(), []string{"backup missed started", "backup missed ended"})
	}, "TIDEMARK_NOTIFY_URL="+hook.URL)
}
