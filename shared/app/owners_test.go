package app_test

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
	"tidemark/shared/owners"
	"tidemark/shared/runs"
)

const day = 24 * time.Hour

// fleet is a server whose owners have files, and a second process that runs its schedules.
type fleet struct {
	*apptest.Server
	t         *testing.T
	schedules *app.App

	mu sync.Mutex
	// used has the tags of the databases that the schedules have called.
	used map[string]bool
	// perCall is how far each of those calls moves the clock.
	perCall time.Duration
}

func startFleet(t *testing.T, env ...string) *fleet {
	f := &fleet{Server: apptest.Start(t, append(env, testkit.OwnerFiles)...), t: t, used: map[string]bool{}}
	// What falls due when depends on the time of day.
	f.Clock.Set(time.Now().Truncate(day).Add(10*time.Hour + time.Minute))
	directory := owners.New(owners.Config{DB: f.DB, Now: f.Clock.Now, MaxOpen: 2, Open: func(address string) (database.DB, error) {
		db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(f.Dir, "owners", strings.TrimPrefix(address, "files:")), MustExist: true})
		return &testkit.Hooked{DB: db, Before: func(testkit.Call) error {
			f.mu.Lock()
			defer f.mu.Unlock()
			f.used[strings.TrimSuffix(address[strings.LastIndex(address, "-")+1:], ".db")] = true
			f.Clock.Advance(f.perCall)
			return nil
		}}, err
	}})
	t.Cleanup(func() { testkit.Check(t, directory.Close()) })
	store := directory.Objects(func(context.Context) (objects.Store, error) {
		return disk.New(disk.Config{Dir: filepath.Join(f.Dir, "objects", f.Info.Prefix)}), nil
	})
	f.schedules = testkit.Must(app.New(app.Config{DB: directory.DB(), Objects: store, Owners: directory, Getenv: apptest.Getenv(env), Now: f.Clock.Now}))
	return f
}

// fire runs the schedule after some time, and requires that it opened the databases of just these owners.
func (f *fleet) fire(after time.Duration, opened ...string) cleanup.Result {
	f.t.Helper()
	result := f.settle(after)
	var want []string
	for _, owner := range opened {
		want = append(want, owners.Tag(owner))
	}
	testkit.Equal(f.t, fmt.Sprint("the databases opened for ", opened), slices.Sorted(maps.Keys(f.used)), slices.Sorted(slices.Values(want)))
	return result
}

// settle runs the schedule after each of some times.
func (f *fleet) settle(after ...time.Duration) (result cleanup.Result) {
	f.t.Helper()
	for _, d := range after {
		f.Clock.Advance(d)
		clear(f.used)
		var err error
		result, err = f.schedules.RunDue(f.t.Context())
		testkit.Check(f.t, err)
	}
	return result
}

func (f *fleet) finishRun(c *client.Client, name string) runs.Run {
	run := testkit.Must(c.StartRun(f.t.Context(), runs.StartRequest{Name: name}))
	return testkit.Must(c.FinishRun(f.t.Context(), run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed}))
}

func (f *fleet) fileOf(owner string) string {
	return testkit.Must(filepath.Glob(filepath.Join(f.Dir, "owners", "*"+owners.Tag(owner)+".db")))[0]
}

// dashboard returns the overview page.
func (f *fleet) dashboard() string {
	signedIn := f.Do("POST", "/sign-in", "token="+f.Token, "Content-Type", "application/x-www-form-urlencoded")
	cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
	page := f.Do("GET", "/", "", "Cookie", cookie)
	testkit.Equal(f.t, "the dashboard's status", page.Status, http.StatusOK)
	return page.Body
}

func requireTexts(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text[max(0, len(text)-1000):])
		}
	}
}

func TestAScheduleOpensOnlyTheDatabasesThatHaveWork(t *testing.T) {
	hook := hooktest.Start(t)
	f := startFleet(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	alice, bob := f.ClientOf("alice"), f.ClientOf("bob")
	testkit.Must(f.ClientOf("reader").Canvases(t.Context(), ""))
	f.fire(0)
	testkit.Must(f.Client.ChangeCleanupPeriods(t.Context(), cleanup.PeriodChange{Keep: cleanup.Keep{"task-runs": 4 * cleanup.Day}}))
	f.fire(0, "reader")

	f.finishRun(alice, "old")
	testkit.Must(bob.Expect(t.Context(), runs.ExpectRequest{Name: "backup", Schedule: "3d"}))
	f.fire(0, "alice", "bob")
	f.fire(0)
	// Each job runs once more after the last write.
	f.settle(time.Hour, day)
	f.fire(15 * time.Minute)
	f.fire(day)

	f.fire(day, "bob")
	testkit.Equal(t, "alerts", hook.Events(), []string{"backup missed started"})
	requireTexts(t, f.dashboard(), "missed", "backup")
	testkit.Equal(t, "runs deleted", f.fire(day, "alice").TasksDeleted, 1)
	f.fire(day)
	f.fire(owners.LongestSleep, "alice", "bob", "reader")
}

func TestAWriteIsSeenHoweverItFallsBetweenVisits(t *testing.T) {
	f := startFleet(t, "TIDEMARK_KEEP=task-runs=1m")
	alice, marks := f.ClientOf("alice"), 0
	f.finishRun(alice, "first")
	f.Hooks.Before = func(call testkit.Call) error {
		if call.Write {
			marks++
		}
		return nil
	}
	var deleted int64
	for range 20 {
		f.finishRun(alice, "more")
		deleted += f.settle(3 * time.Minute).TasksDeleted
	}
	deleted += f.settle(15 * time.Minute).TasksDeleted
	testkit.Equal(t, "runs deleted", deleted, 21)
	if marks > 5 {
		t.Errorf("an hour's writes took %d of the deployment's database", marks)
	}
}

func TestACleanupAndItsPreviewCoverAllDatabasesOverSeveralCalls(t *testing.T) {
	const count = 10
	f := startFleet(t)
	for i := range count {
		c := f.ClientOf(fmt.Sprint("owner", i))
		f.finishRun(c, "old")
		testkit.Must(c.CreateCanvas(t.Context(), "old"))
	}
	testkit.Must(testkit.Must(f.Backend.Client(api.Principal{Owner: owners.Local})).CreateCanvas(t.Context(), "shared"))
	f.Clock.Advance(40 * day)
	for _, request := range []cleanup.Request{{DryRun: true}, {}} {
		f.perCall = time.Second
		if request.DryRun {
			// A preview that has begun is finished, so the first one to end must have used up the time.
			f.perCall = time.Minute
		}
		var result cleanup.Result
		calls := 0
		for more := true; more; more, request.Continue = result.More, result.ID {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			result = testkit.Must(f.schedules.Cleanup.Run(ctx, request))
			cancel()
			calls++
		}
		testkit.Equal(t, "errors", result.Errors, nil)
		testkit.Equal(t, "runs and canvases", [2]int64{result.TasksDeleted, result.CanvasesDeleted}, [2]int64{count, count + 1})
		if calls == 1 {
			t.Error("the deadline was never reached")
		}
	}
	requireTexts(t, f.Do("GET", "/metrics", "").Body, `cleanup_deleted_total{entity="canvas"} 11`)
	testkit.Equal(t, "runs deleted again", testkit.Must(f.Client.RunCleanup(t.Context(), cleanup.Request{})).TasksDeleted, 0)
}

func TestALongerPeriodBindsEveryDatabaseAtOnce(t *testing.T) {
	f := startFleet(t)
	f.finishRun(f.Client, "old")
	f.settle(0)
	testkit.Must(f.Client.ChangeCleanupPeriods(t.Context(), cleanup.PeriodChange{Keep: cleanup.Keep{"task-runs": 100 * cleanup.Day}}))
	periods := testkit.Must(f.ClientOf("alice").CleanupPeriods(t.Context()))
	testkit.Equal(t, "the period that an owner sees", periods[0].Keep, 100*cleanup.Day)
	f.Clock.Advance(40 * day)
	for _, dryRun := range []bool{true, false} {
		testkit.Equal(t, "runs deleted", testkit.Must(f.Client.RunCleanup(t.Context(), cleanup.Request{DryRun: dryRun})).TasksDeleted, 0)
	}
	testkit.Equal(t, "runs deleted later", f.settle(61*day).TasksDeleted, 1)
}

func TestTheDashboardAndMetricsShowEveryDatabase(t *testing.T) {
	f := startFleet(t)
	for _, owner := range []string{"alice", "bob"} {
		token := f.NewToken(api.Principal{Owner: owner})
		device := testkit.NewUser(t, "TIDEMARK_URL="+f.URL, "TIDEMARK_TOKEN="+token)
		testkit.Check(t, os.WriteFile(filepath.Join(device.Dir, "file"), []byte(owner), 0o600))
		device.Run("sync", ".", "--drive", owner+"-drive")
		testkit.Must(f.ClientWith(token).Expect(t.Context(), runs.ExpectRequest{Name: owner + "-job", Schedule: "1h"}))
		f.finishRun(f.ClientWith(token), owner+"-job")
		// One has its summary, and the other has changed since.
		if owner == "alice" {
			f.settle(0, time.Hour)
		}
	}
	page := f.dashboard()
	requireTexts(t, page, "alice-drive", "bob-drive", "alice-job", "bob-job")
	requireTexts(t, f.Do("GET", "/metrics", "").Body, `{owner="alice",name="alice-job"} 1`, `{owner="bob",name="bob-job"} 1`)
	f.settle(time.Minute)
	stored := testkit.Must(f.Cleanup.StoredBytes(t.Context()))
	testkit.Equal(t, "stored bytes", stored, testkit.Int(t, testkit.OwnersDB(f.Backend.DB, "alice"), "SELECT bytes FROM drive_total")+
		testkit.Int(t, testkit.OwnersDB(f.Backend.DB, "bob"), "SELECT bytes FROM drive_total"))
	requireTexts(t, page, fmt.Sprint(">", stored, " B<"))
	trend := testkit.Must(f.Client.CleanupTrend(t.Context(), 1))
	testkit.Equal(t, "the trend", trend[len(trend)-1].StoredBytes, stored)
}

func TestTheListOfDrivesPagesThroughEveryDatabase(t *testing.T) {
	f := startFleet(t)
	want := map[string]int{"local": 51, "alice": 101, "bob": 1}
	for owner, n := range want {
		c := testkit.Must(f.Backend.Client(api.Principal{Owner: owner}))
		for i := range n {
			testkit.Must(c.Drive(t.Context(), drive.DriveRequest{Name: fmt.Sprint(i), Create: true}))
		}
	}
	got := map[string]int{}
	for page, more := (drive.UsageList{}), true; more; more = page.Next != "" {
		page = testkit.Must(f.Client.DriveUsage(t.Context(), page.Next))
		for _, d := range page.Drives {
			got[d.Owner]++
		}
	}
	testkit.Equal(t, "drives", got, want)
}

func TestALostDatabaseIsReportedAndStopsNoOther(t *testing.T) {
	hook := hooktest.Start(t)
	f := startFleet(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	for _, owner := range []string{"alice", "bob"} {
		f.finishRun(f.ClientOf(owner), "old")
	}
	pack := owners.Folder("alice") + "packs/" + drive.NewID() + ".zip"
	testkit.Check(t, f.Objects.Put(t.Context(), pack, []byte("the last copy"), ""))
	testkit.Check(t, f.Owners.Close())
	testkit.Check(t, os.Remove(f.fileOf("alice")))
	f.Clock.Advance(40 * day)
	result, err := f.schedules.RunDue(t.Context())
	requireTexts(t, fmt.Sprint(err), `in the database of "alice"`, "tidemark recover --owner alice")
	testkit.Equal(t, "the other's runs deleted", result.TasksDeleted, 1)
	testkit.Equal(t, "alerts", hook.Events(), []string{"housekeeping failed started"})
	requireTexts(t, f.dashboard(), "did not answer: alice")

	// An empty database in its place must not be taken for hers.
	address := testkit.Exec(t, f.DB, "SELECT address FROM owner_database WHERE owner = 'alice'").First().Text(0)
	empty := testkit.Must(sqlite.Open(sqlite.Config{Path: filepath.Join(f.Dir, "owners", strings.TrimPrefix(address, "files:"))}))
	testkit.Check(t, testkit.Migrated(t, empty).Close())
	f.Clock.Advance(time.Hour)
	_, err = f.schedules.RunDue(t.Context())
	requireTexts(t, fmt.Sprint(err), "another database answers")
	testkit.Must(f.Objects.Stat(t.Context(), pack))
}

func TestAlertsOfSeveralDatabasesHaveTheirOwnIdsAndWaitForTheHook(t *testing.T) {
	hook := hooktest.Start(t)
	f := startFleet(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	for _, owner := range []string{"alice", "bob"} {
		testkit.Must(f.ClientOf(owner).Expect(t.Context(), runs.ExpectRequest{Name: "backup", Schedule: "1h"}))
	}
	hook.Answer(func(hooktest.Alert) int { return http.StatusBadGateway })
	f.settle(2 * time.Hour)
	requireTexts(t, f.Do("GET", "/metrics", "").Body, "alerts_undelivered 2")
	hook.Answer(func(hooktest.Alert) int { return http.StatusOK })
	// They must not wait for a cleanup that is locked out.
	testkit.Must(f.Cleanup.Hold(t.Context()))
	f.settle(15 * time.Minute)
	if got := hook.Take(); len(got) != 2 || got[0].ID == got[1].ID {
		t.Errorf("got %+v", got)
	}
	requireTexts(t, f.Do("GET", "/metrics", "").Body, "alerts_undelivered 0")
}
