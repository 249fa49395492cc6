package runs_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// watched is a server that expects a job named "job", and has a hook.
type watched struct {
	*apptest.Server
	hook *hooktest.Hook
	t    *testing.T
}

// watch runs test on both databases, from noon UTC on a day in winter.
func watch(t *testing.T, request runs.ExpectRequest, test func(*testing.T, watched)) {
	t.Helper()
	hook := hooktest.Start(t)
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		s.Clock.Set(time.Date(2030, 1, 10, 12, 0, 0, 0, time.UTC))
		request.Name = "job"
		testkit.Must(s.Client.Expect(t.Context(), request))
		test(t, watched{Server: s, hook: hook, t: t})
	}, "TIDEMARK_NOTIFY_URL="+hook.URL)
}

func (w watched) run(status runs.Status) runs.Run {
	return record(w.t, w.Server, runs.Task, "job", 0, status)
}

func (w watched) job() runs.Expectation {
	return testkit.Must(w.Client.Expectations(w.t.Context()))[0]
}

// after moves the clock, fires the schedule, and checks the job's state and the alerts.
func (w watched) after(d time.Duration, state runs.JobState, events ...string) {
	w.t.Helper()
	w.Clock.Advance(d)
	testkit.Must(w.RunDue(w.t.Context()))
	testkit.Equal(w.t, "state", w.job().State, state)
	testkit.Equal(w.t, "alerts", w.hook.Events(), events)
}

func TestAMissedRun(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h", Grace: new(cleanup.Duration(10 * time.Minute))}, func(t *testing.T, w watched) {
		w.after(time.Hour, runs.JobOK)
		w.after(10*time.Minute, runs.JobLate)
		w.after(time.Millisecond, runs.JobMissed, "job missed started")
		// Neither a skipped run, nor another owner's, nor a flow stands in for it.
		w.run(runs.Skipped)
		record(t, w.Server, runs.Flow, "job", 0, runs.Completed)
		other := w.ClientOf("other")
		theirs := testkit.Must(other.StartRun(t.Context(), runs.StartRequest{Name: "job"}))
		testkit.Must(other.FinishRun(t.Context(), runs.Task, theirs.ID, runs.FinishRequest{Status: runs.Completed}))
		testkit.Must(w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "job", Schedule: "60m"}))
		w.after(day, runs.JobMissed)

		late := w.run(runs.Running)
		w.after(time.Minute, runs.JobRunning)
		finish(t, w.Server, late, runs.Completed)
		testkit.Equal(t, "last success", w.job().LastSuccessAt, new(w.Clock.Now()))
		w.after(time.Minute, runs.JobOK, "job missed ended")
		w.after(2*time.Hour, runs.JobMissed, "job missed started")
	})
}

func TestAFailedRun(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		w.run(runs.Failed)
		w.after(time.Minute, runs.JobFailed, "job failed started")
		w.run(runs.Canceled)
		w.after(day, runs.JobFailed)
		retry := w.run(runs.Running)
		w.after(time.Minute, runs.JobFailed)

		// A job that fires with the check is running whenever the check looks.
		finish(t, w.Server, retry, runs.Completed)
		next := w.run(runs.Running)
		w.after(time.Minute, runs.JobRunning, "job failed ended")

		finish(t, w.Server, next, runs.Failed)
		w.run(runs.Completed)
		w.after(time.Minute, runs.JobOK, "job failed started", "job failed ended")
		w.run(runs.Completed)
		w.after(time.Minute, runs.JobOK)
	})
}

func TestOfRunsThatOverlapTheLastToEndCounts(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		slow := w.run(runs.Running)
		w.after(time.Minute, runs.JobRunning)
		quick := w.run(runs.Completed)
		w.after(time.Minute, runs.JobOK)
		finish(t, w.Server, slow, runs.Failed)
		w.after(time.Minute, runs.JobFailed, "job failed started")
		testkit.Equal(t, "the run", w.job().RunID, slow.ID)
		testkit.Equal(t, "due", w.job().DueAt, quick.StartedAt.Add(time.Hour))

		testkit.Check(t, w.Client.ForgetExpectation(t.Context(), "job"))
		anew := testkit.Must(w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "job", Schedule: "1h"}))
		testkit.Equal(t, "the state of a new expectation", anew.State, runs.JobFailed)

		slow = w.run(runs.Running)
		w.after(time.Minute, runs.JobFailed)
		w.run(runs.Failed)
		w.after(time.Minute, runs.JobFailed)
		finish(t, w.Server, slow, runs.Completed)
		w.after(time.Minute, runs.JobOK, "job failed ended")
	})
}

func TestALateRecordOfAnOverlappingRunMovesOnlyTheDueTime(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		slow := w.run(runs.Running)
		w.after(10*time.Minute, runs.JobRunning)
		finish(t, w.Server, slow, runs.Failed)
		then := slow.StartedAt.Add(time.Minute)
		quick := testkit.Must(w.Client.StartRun(t.Context(), runs.StartRequest{Name: "job", StartedAt: &then}))
		testkit.Must(w.Client.FinishRun(t.Context(), runs.Task, quick.ID, runs.FinishRequest{Status: runs.Completed, DurationMS: new(int64(0))}))
		w.after(time.Minute, runs.JobFailed, "job failed started")
		testkit.Equal(t, "due", w.job().DueAt, then.Add(time.Hour))
	})
}

func TestAStuckRun(t *testing.T) {
	for limit, request := range map[time.Duration]runs.ExpectRequest{
		time.Hour: {Schedule: "1h"}, day: {Schedule: "7d"}, 3 * time.Hour: {Schedule: "1h", Timeout: 3 * cleanup.Hour},
	} {
		watch(t, request, func(t *testing.T, w watched) {
			w.after(time.Minute, runs.JobOK)
			killed := w.run(runs.Running)
			w.after(limit+5*time.Minute, runs.JobRunning)
			w.run(runs.Skipped)
			w.after(time.Millisecond, runs.JobStuck, "job stuck started")
			w.run(runs.Completed)
			w.after(time.Minute, runs.JobOK, "job stuck ended")
			finish(t, w.Server, killed, runs.Canceled)
			w.after(time.Minute, runs.JobOK)
		})
	}
}

func TestALongRunExcusesTheFiringsThatItSpans(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "CRON_TZ=UTC @hourly", Timeout: 6 * cleanup.Hour}, func(t *testing.T, w watched) {
		long := w.run(runs.Running)
		w.after(150*time.Minute, runs.JobRunning)
		finish(t, w.Server, long, runs.Completed)
		w.after(30*time.Minute, runs.JobOK)
		w.after(6*time.Minute, runs.JobMissed, "job missed started")
	})
}

func TestWhichFiringARunCountsFor(t *testing.T) {
	s := apptest.Start(t)
	at := func(clock string) time.Time { return testkit.Must(time.Parse(time.RFC3339, "2030-01-"+clock+"Z")) }
	for i, c := range []struct{ schedule, ran, due string }{
		{"CRON_TZ=Europe/Berlin 0 3 * * *", "10T02:00:01", "11T02:00:00"},
		{"CRON_TZ=Europe/Berlin 0 3 * * *", "10T01:58:00", "11T02:00:00"}, // the device's clock is ahead
		{"CRON_TZ=Europe/Berlin 0 3 * * *", "10T01:30:00", "10T02:00:00"}, // by hand
		{"CRON_TZ=UTC */5 * * * *", "10T02:00:00", "10T02:05:00"},
		{"CRON_TZ=UTC * * * * *", "10T02:00:01", "10T02:01:00"},
		{"CRON_TZ=UTC * * * * *", "10T02:00:58", "10T02:02:00"},
		{"@every 90m", "10T02:00:00", "10T03:30:00"},
	} {
		request := runs.ExpectRequest{Name: fmt.Sprint(i), Schedule: c.schedule}
		s.Clock.Set(at(c.ran))
		record(t, s, runs.Task, request.Name, 0, runs.Completed)
		job := testkit.Must(s.Client.Expect(t.Context(), request))
		testkit.Equal(t, c.schedule+" after "+c.ran, job.DueAt, at(c.due))
		testkit.Equal(t, "the success before the expectation", job.LastSuccessAt, new(at(c.ran)))
	}
}

func TestAnExpectationOutlivesItsRuns(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "90d"}, func(t *testing.T, w watched) {
		ran := w.run(runs.Completed)
		w.after(60*day, runs.JobOK)
		testkit.Equal(t, "runs left", count(t, w.Server, "cb_task_runs"), 0)
		testkit.Equal(t, "last success", w.job().LastSuccessAt, ran.TerminalAt)
		w.after(31*day, runs.JobMissed, "job missed started")
	})
}

func TestWhatArrivesLateReplacesNothingNewer(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		w.run(runs.Failed)
		then := w.Clock.Now().Add(-day)
		old := testkit.Must(w.Client.StartRun(t.Context(), runs.StartRequest{Name: "job", StartedAt: &then}))
		testkit.Must(w.Client.FinishRun(t.Context(), runs.Task, old.ID, runs.FinishRequest{Status: runs.Completed, DurationMS: new(int64(0))}))
		job := testkit.Must(w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "job", Schedule: "2h", DeclaredAt: &then}))
		testkit.Equal(t, "schedule", job.Schedule, "1h")
		testkit.Equal(t, "last success", job.LastSuccessAt, &then)
		w.after(0, runs.JobFailed, "job failed started")
	})
}

func TestARunThatEndsDuringACheckIsNotOverlooked(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "7d"}, func(t *testing.T, w watched) {
		running := w.run(runs.Running)
		w.Hooks.After = func(call testkit.Call) error {
			if strings.HasPrefix(call.Statements[0].SQL, "SELECT e.owner") {
				w.Hooks.After = nil
				finish(t, w.Server, running, runs.Failed)
			}
			return nil
		}
		w.after(0, runs.JobFailed, "job failed started")
	})
}

func TestChangingOrForgettingEndsTheTrouble(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		w.after(day, runs.JobMissed, "job missed started")
		testkit.Must(w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "job", Schedule: "2h"}))
		w.after(time.Hour, runs.JobOK, "job missed ended")
		w.after(day, runs.JobMissed, "job missed started")

		testkit.Check(t, w.Client.ForgetExpectation(t.Context(), "job"))
		testkit.Must(w.RunDue(t.Context()))
		testkit.Equal(t, "alerts", w.hook.Events(), []string{"job missed ended"})
		testkit.Equal(t, "expectations", testkit.Must(w.Client.Expectations(t.Context())), []runs.Expectation{})
		if err := w.Client.ForgetExpectation(t.Context(), "job"); !api.HasCode(err, api.CodeNotFound) {
			t.Errorf("forgetting it again: %v", err)
		}
	})
}

func TestAsManyJobsAsAnOwnerMayExpect(t *testing.T) {
	watch(t, runs.ExpectRequest{Schedule: "1h"}, func(t *testing.T, w watched) {
		testkit.Exec(t, w.DB, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 999)
			INSERT INTO run_expectation (owner, name, schedule, grace_ms, timeout_ms, declared_at, since, check_at)
			SELECT 'tester', 'more-' || i, '7d', 0, 0, ?1, ?1, ?1 FROM n`, w.Clock.Now().UnixMilli())
		if _, err := w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "one more", Schedule: "1h"}); err == nil || !strings.Contains(err.Error(), "1000") {
			t.Errorf("got %v", err)
		}
		w.Clock.Advance(time.Minute)
		testkit.Must(w.Client.Expect(t.Context(), runs.ExpectRequest{Name: "job", Schedule: "2h"}))
		w.after(day, runs.JobMissed, "job missed started")
		testkit.Equal(t, "jobs in the metrics", strings.Count(w.Do("GET", "/metrics", "").Body, "\nrun_last_success"), 1000)
	})
}

func TestWrongExpectationsAreRefused(t *testing.T) {
	s := apptest.Start(t)
	for body, want := range map[string]string{
		`"name":"","schedule":"1h"`: "body.name", `"name":"n","schedule":"daily"`: "@daily", `"name":"n","schedule":"60"`: "90m",
		`"name":"n","schedule":"0s"`: "at least 1s", `"name":"n","schedule":"forever"`: "not forever", `"name":"n","schedule":"0 3 * * *"`: "needs its time zone",
		`"name":"n","schedule":"1h","grace":"forever"`: "body.grace", `"name":"n","schedule":"1h","grace":"5"`: "no unit",
		`"name":"n","schedule":"1h","timeout":"forever"`: "body.timeout",
	} {
		if reply := s.Do("PUT", "/v1/expectations", "{"+body+"}"); reply.Status != 422 || !strings.Contains(reply.Body, want) {
			t.Errorf("%s: got %d %s, want %q", body, reply.Status, reply.Body, want)
		}
	}
	testkit.Equal(t, "expectations", count(t, s, "run_expectation"), 0)
}
