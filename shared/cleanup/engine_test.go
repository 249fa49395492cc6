package cleanup_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

var notesAge = cleanup.Retention{Name: "notes", Default: 30 * cleanup.Day}

// notesJob is a small domain: rows that each name a five-byte object.
func notesJob() cleanup.Job {
	expired := func(p *cleanup.Pass, limit int) database.Statement {
		return database.Stmt("SELECT key FROM note WHERE at < ? ORDER BY key LIMIT ?", p.Cutoff(notesAge).UnixMilli(), limit)
	}
	orphans := cleanup.Orphans{Prefix: "notes/", Counter: "orphans_deleted", Named: database.Stmt("listed.object_key IN (SELECT key FROM note)")}
	return cleanup.Job{
		Name: "notes", Next: catalog.Daily.Next, Retention: []cleanup.Retention{notesAge},
		Gauges: []cleanup.Gauge{{Name: cleanup.StoredBytes, Query: database.Stmt("SELECT 5 * count(*) FROM note")}},
		Run: func(ctx context.Context, p *cleanup.Pass) error {
			for {
				batch := expired(p, p.BatchSize(2))
				results, err := p.Commit(ctx, p.Enqueue(database.Stmt("SELECT key, 5 FROM (?)", batch)),
					database.Stmt("DELETE FROM note WHERE key IN (?) RETURNING 1", batch), p.TallyChanges("notes_deleted"))
				if err != nil {
					return err
				} else if len(results[1]) == 0 {
					return p.SweepOrphans(ctx, orphans)
				}
			}
		},
		Preview: func(ctx context.Context, p *cleanup.Pass) error {
			return errors.Join(p.SweepOrphans(ctx, orphans), p.CountQuery(ctx,
				database.Stmt("SELECT count(*), count(*), 5 * count(*) FROM (?)", expired(p, -1)), "notes_deleted", cleanup.ObjectsDeleted, cleanup.BytesReclaimed))
		},
		Backlog: func(ctx context.Context, p *cleanup.Pass) (int64, error) {
			results, err := p.Read(ctx, expired(p, -1))
			if err != nil {
				return 0, err
			}
			return int64(len(results[0])), nil
		},
	}
}

type fixture struct {
	*cleanup.Engine
	testkit.Stores
	t     *testing.T
	clock *testkit.Clock
	hooks *testkit.Hooked
}

// newFixture stores n notes that are just past their cutoff, and one exactly on it.
func newFixture(t *testing.T, stores testkit.Stores, n int, more ...cleanup.Job) *fixture {
	f := &fixture{Stores: stores, t: t, clock: testkit.NewClock(), hooks: &testkit.Hooked{DB: stores.DB}}
	testkit.Exec(t, f.DB, "CREATE TABLE note (key TEXT PRIMARY KEY, at INTEGER)")
	cutoff := f.clock.Now().AddDate(0, 0, -30).UnixMilli()
	for i := range n + 1 {
		key, at := fmt.Sprintf("notes/%d", i), cutoff-1
		if i == n {
			key, at = "notes/live", cutoff
		}
		testkit.Exec(t, f.DB, "INSERT INTO note VALUES (?, ?)", key, at)
		testkit.Check(t, f.Objects.Put(t.Context(), key, []byte("12345"), ""))
	}
	var err error
	f.Engine, err = cleanup.New(cleanup.Config{DB: f.hooks, Objects: f.Objects, Jobs: append(more, notesJob()), Now: f.clock.Now})
	testkit.Check(t, err)
	return f
}

func (f *fixture) run(request cleanup.Request) cleanup.Result {
	f.t.Helper()
	result, err := f.Run(f.t.Context(), request)
	testkit.Check(f.t, err)
	return result
}

func (f *fixture) wantObjects(want ...string) {
	f.t.Helper()
	page, err := f.Objects.List(f.t.Context(), objects.ListParams{})
	testkit.Check(f.t, err)
	var got []string
	for _, o := range page.Objects {
		got = append(got, o.Key)
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("objects are %q, want %q", got, want)
	}
}

func (f *fixture) status(name string) cleanup.JobStatus {
	f.t.Helper()
	jobs, err := f.Jobs(f.t.Context())
	testkit.Check(f.t, err)
	return jobs[slices.IndexFunc(jobs, func(j cleanup.JobStatus) bool { return j.Name == name })]
}

func deletesNotes(call testkit.Call) bool {
	return slices.ContainsFunc(call.Statements, func(s database.Statement) bool { return strings.HasPrefix(s.SQL, "DELETE FROM note") })
}

func TestARunDoesWhatItsPreviewSaid(t *testing.T) {
	testkit.EachStores(t, func(t *testing.T, stores testkit.Stores) {
		f := newFixture(t, stores, 5)
		f.hooks.Before = func(call testkit.Call) error {
			if call.Write {
				t.Errorf("a dry run wrote: %v", call.Statements)
			}
			return nil
		}
		preview := f.run(cleanup.Request{DryRun: true})
		if later := f.run(cleanup.Request{DryRun: true, AsOf: new(f.clock.Now().Add(time.Millisecond))}); later.Count("notes_deleted") != 6 {
			t.Errorf("the forecast has %v", later.Jobs)
		}
		f.hooks.Before = nil
		result := f.run(cleanup.Request{})
		if diff := cmp.Diff(preview.Jobs, result.Jobs); diff != "" || result.Count("notes_deleted") != 5 || result.StorageReclaimedBytes != 25 {
			t.Errorf("result %+v, differing from the preview by:\n%s", result, diff)
		}
		f.wantObjects("notes/live")
		trend, err := f.Trend(t.Context(), 90)
		if err != nil || len(trend) != 1 || trend[0].StoredBytes != 5 || trend[0].StorageReclaimedBytes != 25 {
			t.Errorf("trend %+v, %v", trend, err)
		}
	})
}

func TestOrphansGoOnlyWhenOldAndUnderThePrefix(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t), 0)
	for _, key := range []string{"archives/a", "notes/orphan"} {
		testkit.Check(t, f.Objects.Put(t.Context(), key, []byte("123"), ""))
	}
	request := cleanup.Request{Keep: cleanup.Keep{"notes": cleanup.Forever}}
	f.clock.Advance(23 * time.Hour)
	f.run(request)
	f.wantObjects("archives/a", "notes/live", "notes/orphan")
	f.clock.Advance(2 * time.Hour)
	if result := f.run(request); result.Count("orphans_deleted") != 1 || result.StorageReclaimedBytes != 3 {
		t.Errorf("got %+v", result)
	}
	f.wantObjects("archives/a", "notes/live")
}

func TestABacklogContinuesInOneRecord(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t), 7)
	testkit.Exec(t, f.DB, "UPDATE note SET at = ? WHERE key = 'notes/live'", f.clock.Now().UnixMilli())
	f.hooks.After = func(call testkit.Call) error {
		if deletesNotes(call) {
			f.clock.Advance(10 * time.Minute)
		}
		return nil
	}
	var result cleanup.Result
	for calls := 0; calls == 0 || result.More; calls++ {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		var err error
		result, err = f.Run(ctx, cleanup.Request{Continue: result.ID})
		cancel()
		testkit.Check(t, err)
		// Five rows are left, and two objects are queued.
		if s := f.status("notes"); calls == 0 && (!result.More || s.State != cleanup.Unfinished || s.Backlog != 7) || calls > 20 {
			t.Fatalf("call %d: %+v, %+v", calls, result, s)
		}
	}
	history, err := f.History(t.Context(), 30)
	if err != nil || len(history) != 1 || history[0].Count("notes_deleted") != 7 || history[0].StorageReclaimedBytes != 35 {
		t.Errorf("history %+v, %v", history, err)
	}
	f.wantObjects("notes/live")
}

func TestAFailingJobStopsNoOther(t *testing.T) {
	job := func(name string, run func(context.Context, *cleanup.Pass) error) cleanup.Job {
		return cleanup.Job{Name: name, Next: cleanup.Every(time.Hour), Run: run}
	}
	f := newFixture(t, testkit.Embedded(t), 1,
		job("fails", func(context.Context, *cleanup.Pass) error { return errors.New("broken") }),
		job("panics", func(context.Context, *cleanup.Pass) error { panic("worse") }))
	result := f.run(cleanup.Request{})
	if !slices.Equal(result.Errors, []string{"fails: broken", "panics: panic: worse"}) || result.Count("notes_deleted") != 1 {
		t.Errorf("got %+v", result)
	}
	totals, err := f.Totals(t.Context())
	if err != nil || !slices.Contains(totals, cleanup.Total{Name: "errors", Value: 2}) || !slices.Contains(totals, cleanup.Total{Name: "runs", Value: 1}) {
		t.Errorf("totals %+v, %v", totals, err)
	}
}

func TestAHangingJobFailsInsteadOfContinuingForEver(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t), 0, cleanup.Job{Name: "hangs", Next: cleanup.Every(time.Hour), Run: func(ctx context.Context, _ *cleanup.Pass) error {
		<-ctx.Done()
		return ctx.Err()
	}})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	if result, err := f.Run(ctx, cleanup.Request{Jobs: []string{"hangs"}}); err != nil || result.More || len(result.Errors) != 1 {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestOnlyDueJobsRun(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t), 0)
	f.clock.Set(time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC))
	for _, step := range []struct {
		after time.Duration
		due   bool
	}{{0, true}, {14*time.Hour - time.Second, false}, {time.Second, true}, {time.Hour, false}, {-365 * 24 * time.Hour, true}} {
		f.clock.Advance(step.after)
		if result := f.run(cleanup.Request{DueOnly: true}); (result.ID != "") != step.due {
			t.Errorf("at %v: record %q, want due %t", f.clock.Now(), result.ID, step.due)
		}
	}
}

func TestTheLease(t *testing.T) {
	testkit.EachStores(t, func(t *testing.T, stores testkit.Stores) {
		f := newFixture(t, stores, 5)
		wantLock := func(want string) {
			t.Helper()
			if lock, err := f.Lock(t.Context()); err != nil || lock.Status != want {
				t.Errorf("lock is %+v, %v; want %s", lock, err, want)
			}
		}
		wantLock("unlocked")
		f.hooks.After = func(call testkit.Call) error {
			if deletesNotes(call) {
				testkit.Exec(t, f.DB, "UPDATE cleanup_lock SET locked_by = 'another'")
			}
			return nil
		}
		if result := f.run(cleanup.Request{}); result.Count("notes_deleted") != 2 || result.Count(cleanup.ObjectsDeleted) != 0 || len(result.Errors) != 1 {
			t.Errorf("after losing the lease: %+v", result)
		}
		f.hooks.After = nil
		f.clock.Advance(30 * time.Minute)
		wantLock("locked")
		if _, err := f.Run(t.Context(), cleanup.Request{}); !api.HasCode(err, cleanup.CodeLocked) {
			t.Errorf("got %v", err)
		}
		f.clock.Advance(-24 * time.Hour)
		wantLock("stale")
		f.clock.Advance(24*time.Hour + time.Second)
		wantLock("stale")
		if result := f.run(cleanup.Request{}); result.Count("notes_deleted") != 4 || result.Count(cleanup.ObjectsDeleted) != 6 {
			t.Errorf("after taking over: %+v", result)
		}
		wantLock("unlocked")
	})
}

func TestTheAuditIsTrueWhicheverAnswerIsLost(t *testing.T) {
	for lose, reached := 1, true; reached; lose++ {
		f := newFixture(t, testkit.Embedded(t), 3)
		calls := 0
		f.hooks.After = func(testkit.Call) error {
			if calls++; calls == lose {
				return database.ErrUncertain
			}
			return nil
		}
		_, _ = f.Run(t.Context(), cleanup.Request{})
		reached, f.hooks.After = calls >= lose, nil
		f.run(cleanup.Request{})
		totals, err := f.Totals(t.Context())
		testkit.Check(t, err)
		for name, want := range map[string]int64{"notes_deleted": 3, cleanup.ObjectsDeleted: 3, cleanup.BytesReclaimed: 15} {
			if !slices.Contains(totals, cleanup.Total{Job: "notes", Name: name, Value: want}) {
				t.Errorf("losing answer %d: %s is not %d in %v", lose, name, want, totals)
			}
		}
		f.wantObjects("notes/live")
	}
}

func TestHousekeeping(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		clock := testkit.NewClock()
		engine, err := cleanup.New(cleanup.Config{DB: db, Now: clock.Now})
		testkit.Check(t, err)
		_, err = api.Once(t.Context(), db, api.Write{Now: clock.Now()})
		testkit.Check(t, err)
		clock.Advance(time.Hour)
		if result, err := engine.Run(t.Context(), cleanup.Request{DryRun: true, Keep: cleanup.Keep{"idempotency-keys": 0}}); err != nil || result.Count("idempotency_keys_deleted") != 0 {
			t.Errorf("a key of the last hour would go: %+v, %v", result, err)
		}
		clock.Advance(-time.Hour)
		for _, step := range []struct {
			after         time.Duration
			keys, records int64
		}{{0, 0, 0}, {7 * 24 * time.Hour, 0, 0}, {time.Millisecond, 1, 0}, {393 * 24 * time.Hour, 0, 1}} {
			clock.Advance(step.after)
			result, err := engine.Run(t.Context(), cleanup.Request{})
			if err != nil || result.Count("idempotency_keys_deleted") != step.keys || result.Count("audit_records_deleted") != step.records {
				t.Errorf("%+v: got %+v, %v", step, result, err)
			}
		}
		if n := testkit.Int(t, db, "SELECT count(*) FROM deletion_job"); n != 3 {
			t.Errorf("%d job rows are left for 3 records", n)
		}
	})
}

func TestBadRequestsAreRefused(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t), 1)
	for want, request := range map[string]cleanup.Request{
		`did you mean "notes"`:   {Jobs: []string{"ntoes"}},
		`did you mean "orphans"`: {Keep: cleanup.Keep{"orphan": 0}},
		"negative":               {Keep: cleanup.Keep{"notes": -1}},
		"only in a dry run":      {AsOf: new(f.clock.Now())},
		"batch_size":             {BatchSize: -1},
		"only the runs job":      {RunName: "x"},
	} {
		if _, err := f.Run(t.Context(), request); !api.HasCode(err, api.CodeInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	f.wantObjects("notes/0", "notes/live")
}
