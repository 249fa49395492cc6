package policy

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const deletes = `DELETE FROM "t"`

// backlogOf makes six expired rows that each have a child and an object, a recent
// one like them, and one with no time.
func backlogOf(f *fixture) {
	f.exec(`DROP TABLE IF EXISTS t; DROP TABLE IF EXISTS c; CREATE TABLE t (id INTEGER PRIMARY KEY, at, key); CREATE TABLE c (t_id);
		INSERT INTO t VALUES (0, NULL, NULL);` + series("7") + `INSERT INTO t SELECT i, iif(i = 7, NEW_, OLD_ + i), 'up/' || i FROM n;
		INSERT INTO c SELECT id FROM t WHERE id > 0`)
	for i := 1; i <= 7; i++ {
		f.put(fmt.Sprint("up/", i))
	}
	f.use(rule("t", inBucket, "archive = true", `children = [{ table = "c", foreign_key = "t_id" }]`))
}

// expectDone requires that the backlog is gone, and that the records and the
// lifetime totals each count it a number of times.
func expectDone(f *fixture, times int64) {
	f.t.Helper()
	f.expect("SELECT id FROM t UNION ALL SELECT t_id FROM c", "0 7 7")
	f.expect("SELECT count(*) FROM _tidemark_outbox UNION ALL SELECT count(*) FROM _tidemark_lock", "0 0")
	f.expectObjects("up/7")
	records, err := f.engine.History(f.t.Context(), 1000)
	testkit.Check(f.t, err)
	totals, err := f.engine.Totals(f.t.Context())
	testkit.Check(f.t, err)
	lifetime := counts{}
	for _, t := range totals {
		lifetime[t.Name] = t.Value
	}
	for counter, n := range (counts{rowsDeleted: 6, childRowsDeleted: 6, rowsArchived: 12, cleanup.ObjectsDeleted: 6}) {
		equal(f.t, counter, [2]int64{total(records...)[counter], lifetime[counter]}, [2]int64{n * times, n * times})
	}
}

// A process that dies is one whose every later call fails, on both databases.
func TestDeathAtAnyWriteLosesNothing(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for last, died := 0, true; died; last++ {
			backlogOf(f)
			writes := 0
			die := func(call testkit.Call) error {
				if call.Write {
					writes++
				}
				if died = writes > last; died {
					return errors.New("killed")
				}
				return nil
			}
			f.hooks.Before, f.own.Before = die, die
			_, _ = f.engine.Run(f.t.Context(), cleanup.Request{Jobs: []string{"t"}, BatchSize: 3})
			f.hooks.Before, f.own.Before = nil, nil

			f.expect("SELECT count(*) FROM c WHERE t_id NOT IN (SELECT id FROM t)", "0")
			named, err := database.Query(f.t.Context(), f.db, database.Stmt("SELECT key FROM t WHERE id > 0"))
			testkit.Check(f.t, err)
			for _, row := range named {
				mentions(f.t, f.keys(f.bucket, ""), row.Text(0))
			}
			f.clock.Advance(31 * time.Minute)
			f.run(cleanup.Request{Jobs: []string{"t"}})
			if expectDone(f, int64(last+1)); f.t.Failed() {
				f.t.Fatalf("after dying at write %d", last+1)
			}
		}
	})
}

func TestLostAnswersCountOnce(t *testing.T) {
	everywhere(t, func(f *fixture) {
		backlogOf(f)
		lose := true
		f.hooks.After = func(call testkit.Call) error {
			if sends(call, deletes) || sends(call, "_tidemark_outbox") {
				if lose = !lose; !lose {
					return database.ErrUncertain
				}
			}
			return nil
		}
		result := f.run(cleanup.Request{BatchSize: 2})
		expectDone(f, 1)
		equal(f.t, "NULL times", result.Count(nullKept), 1)
	})
}

// hurried runs a cleanup whose time is up after its first delete.
func hurried(f *fixture, request cleanup.Request) cleanup.Result {
	f.t.Helper()
	f.hooks.After = func(call testkit.Call) error {
		if sends(call, deletes) {
			f.clock.Advance(10 * time.Minute)
		}
		return nil
	}
	defer func() { f.hooks.After = nil }()
	ctx, cancel := context.WithTimeout(f.t.Context(), 5*time.Minute)
	defer cancel()
	request.Jobs, request.BatchSize = []string{"t"}, 2
	result, err := f.engine.Run(ctx, request)
	testkit.Check(f.t, err)
	equal(f.t, "errors", result.Errors, nil)
	return result
}

func TestContinuationsAddToOneRecord(t *testing.T) {
	everywhere(t, func(f *fixture) {
		backlogOf(f)
		result := hurried(f, cleanup.Request{})
		jobs, err := f.engine.Jobs(f.t.Context())
		testkit.Check(f.t, err)
		equal(f.t, "backlog of rows and objects", jobs[0].Backlog, 6)
		calls := 1
		for id := result.ID; result.More; calls++ {
			result = hurried(f, cleanup.Request{Continue: id})
			equal(f.t, "record", result.ID, id)
		}
		if calls < 3 {
			f.t.Errorf("six rows took %d calls of two", calls)
		}
		equal(f.t, "counts", total(result.Record), counts{rowsDeleted: 6, childRowsDeleted: 6, rowsArchived: 12, cleanup.ObjectsDeleted: 6, nullKept: 1})
		expectDone(f, 1)
	})
}

func TestOnlyAScheduleResumesAnOlderWalk(t *testing.T) {
	for name, tc := range map[string]struct {
		request cleanup.Request
		left    string
	}{
		"schedule":       {cleanup.Request{DueOnly: true}, "0 7"},
		"another period": {cleanup.Request{DueOnly: true, Keep: cleanup.Keep{"t": 29 * cleanup.Day}}, "7"},
		"by hand":        {cleanup.Request{}, "7"},
	} {
		t.Run(name, func(t *testing.T) {
			f := local(t)
			backlogOf(f)
			hurried(f, cleanup.Request{})
			f.exec("UPDATE t SET at = OLD_ WHERE id = 0")
			f.run(tc.request)
			f.expect("SELECT id FROM t", tc.left)
			f.clock.Advance(time.Hour)
			f.run(cleanup.Request{DueOnly: true})
			f.expect("SELECT id FROM t", "7")
		})
	}
}

func TestTwoDeploymentsShareADatabase(t *testing.T) {
	everywhere(t, func(f *fixture) {
		f.exec("CREATE TABLE t (at);" + series("6") + "INSERT INTO t SELECT OLD_ + i FROM n")
		f.use(rule("t"))
		other := newFixture(f.t, f.db)
		other.use(rule("t", `keep = "9000d"`))
		f.once(deletes, func() {
			mentions(f.t, other.try(cleanup.Request{}).Errors, "another cleanup holds the lock")
		})
		first := hurried(f, cleanup.Request{})
		equal(f.t, "the other's counts", total(other.run(cleanup.Request{}).Record), counts{})
		equal(f.t, "counts", total(f.run(cleanup.Request{Continue: first.ID}).Record), counts{rowsDeleted: 6})

		f.run(cleanup.Request{})
		f.expect("SELECT count(*) FROM _tidemark_count", "0")
	})
}

func TestALostLeaseStopsTheDeletes(t *testing.T) {
	everywhere(t, func(f *fixture) {
		backlogOf(f)
		f.once(deletes, func() { f.exec("UPDATE _tidemark_lock SET locked_by = 'another'") })
		mentions(f.t, f.try(cleanup.Request{}).Errors, "took over the lock")
		f.expect("SELECT count(*) FROM t UNION ALL SELECT locked_by FROM _tidemark_lock", "8 another")
	})
}

func TestARowRenewedBeforeItsBatchStays(t *testing.T) {
	everywhere(t, func(f *fixture) {
		for _, settings := range []string{"", inBucket} {
			f.exec("DROP TABLE IF EXISTS t; CREATE TABLE t (id INTEGER PRIMARY KEY, at, key, pinned); INSERT INTO t VALUES (1, OLD_, NULL, 0), (2, OLD_, NULL, 0), (3, OLD_, NULL, 0)")
			f.use(rule("t", settings, `where = "NOT pinned"`))
			f.once(deletes, func() { f.exec("UPDATE t SET at = NEW_ WHERE id = 1; UPDATE t SET pinned = 1 WHERE id = 2") })
			equal(f.t, "counts", total(f.run(cleanup.Request{}).Record), counts{rowsDeleted: 1})
			f.expect("SELECT id FROM t", "1 2")
		}
	})
}

func TestPacer(t *testing.T) {
	// settle plays batches whose time is a fixed part plus a part for each row.
	settle := func(fixed, roundTrip, perRow time.Duration) time.Duration {
		p := newPacer(cleanup.MaxBatchSize)
		p.asked(roundTrip)
		p.wrote(1, 5*time.Second) // it waited for the lock
		for range 40 {
			p.wrote(int64(p.batch), fixed+time.Duration(p.batch)*perRow)
		}
		return time.Duration(p.batch) * perRow
	}
	for name, work := range map[string]time.Duration{
		"quick rows":  settle(time.Millisecond, 0, 5*time.Microsecond),
		"slow rows":   settle(time.Millisecond, 0, 5*time.Millisecond),
		"far server":  settle(300*time.Millisecond, 300*time.Millisecond, 10*time.Microsecond),
		"slow fsyncs": settle(200*time.Millisecond, 0, 10*time.Microsecond),
	} {
		if work < lockTarget*3/4 || work > lockTarget*5/4 {
			t.Errorf("%s: batches settle at %v of work, want about %v", name, work, lockTarget)
		}
	}
	if work := settle(0, 0, time.Second); work > 2*time.Second {
		t.Errorf("rows that take a second each go %v at a time", work)
	}
	const ms = time.Millisecond
	for held, sleep := range map[time.Duration]time.Duration{ms: ms, 100 * ms: 25 * ms, 130 * ms: 50 * ms, time.Minute: 100 * ms} {
		if gap := gapAfter(held); gap <= sleep {
			t.Errorf("after %v, a gap of %v can fall inside one sleep of a blocked writer", held, gap)
		}
	}
}
