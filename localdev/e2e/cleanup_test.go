package e2e

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/localdev/internal/harness"
	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// litter makes a canvas with a tile, a shared one, and a finished run.
func (d *deployment) litter() (shared string) {
	ctx := d.t.Context()
	for range 2 {
		c, err := d.client.CreateCanvas(ctx, "")
		testkit.Check(d.t, err)
		_, err = d.client.PutTile(ctx, c.ID, canvas.TileAddress{}, tile(d.t, 8))
		testkit.Check(d.t, err)
		shared = c.ID
	}
	_, err := d.client.ShareCanvas(ctx, shared, canvas.Position{})
	testkit.Check(d.t, err)
	run, err := d.client.StartRun(ctx, runs.StartRequest{Name: "backup"})
	testkit.Check(d.t, err)
	_, err = d.client.FinishRun(ctx, run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed})
	testkit.Check(d.t, err)
	return shared
}

func deleted(r cleanup.Record) []int64 {
	return []int64{r.CanvasesDeleted, r.TilesDeleted, r.TasksDeleted}
}

// successes counts the log lines that CloudWatch reads as the metric behind the
// alarm for a day without cleanup.
func (d *deployment) successes() (count int) {
	for line := range strings.Lines(d.log(catalog.FnCleanup)) {
		if !strings.Contains(line, `"_aws"`) {
			continue
		}
		record := decode[struct {
			AWS struct {
				CloudWatchMetrics []struct {
					Namespace  string
					Dimensions [][]string
					Metrics    []struct{ Name string }
				}
			} `json:"_aws"`
			Stage   string
			Success int `json:"cleanup_success"`
		}](d.t, line)
		for _, directive := range record.AWS.CloudWatchMetrics {
			for _, metric := range directive.Metrics {
				if metric.Name == "cleanup_success" {
					equal(d.t, "the metric", []any{"Tidemark", [][]string{{"Stage"}}, "local"}, []any{directive.Namespace, directive.Dimensions, record.Stage})
					count += record.Success
				}
			}
		}
	}
	return count
}

func TestAFunctionStoresItsLongerPeriods(t *testing.T) {
	d := deploy(t, "TIDEMARK_KEEP=versions=365d,undo=1d")
	d.expect(d.curl("GET /v1/cleanup/periods", ""), 200, `"keep":"365d","source":"stored"`)
	d.expect(d.curl("GET /v1/cleanup/periods", ""), 200, `"keep":"1d","source":"setting"`)
	d.expect(d.curl("POST /v1/cleanup/periods", `{"keep":{"versions":"7d"}}`), 422, "TIDEMARK_KEEP has versions=365d")
}

func TestCleanupOverHTTP(t *testing.T) {
	d := deploy(t)
	shared := d.litter()
	run := func(args ...string) cleanup.Record {
		return decode[cleanup.Record](t, d.user().Run(append([]string{"cleanup", "--json"}, args...)...))
	}
	equal(t, "by default", []int64{0, 0, 0}, deleted(run()))
	equal(t, "forecast", []int64{1, 1, 1}, deleted(run("--dry-run", "--keep", "canvases=0s,task-runs=0s")))
	equal(t, "objects before", 2, d.objects())
	equal(t, "deleted", []int64{1, 1, 1}, deleted(run("--keep", "canvases=0s,task-runs=0s")))
	equal(t, "objects after", 1, d.objects())
	d.expect(d.curl("GET /v1/canvases/"+shared+"/tiles/0/0/0", ""), 200, "PNG")

	// Another function reports on it.
	d.expect(d.curl("GET /v1/cleanup/history", ""), 200, `"canvases_deleted":1`)
	d.expect(d.curl("GET /v1/cleanup/lock", ""), 200, "unlocked")
	d.expect(d.curl("GET /metrics", ""), 200, `cleanup_deleted_total{entity="canvas"} 1`)
}

func TestCleanupOnSchedule(t *testing.T) {
	d := deploy(t, "TIDEMARK_KEEP=canvases=0s,task-runs=0s", "TIDEMARK_RUNS_ARCHIVE=tables")
	d.litter()
	fire := func(schedule catalog.Schedule) cleanup.Record {
		answer, err := d.Fire(t.Context(), schedule)
		testkit.Check(t, err)
		return decode[cleanup.Record](t, string(answer))
	}
	first := fire(catalog.Daily)
	equal(t, "deleted", []int64{1, 1, 1}, deleted(first))
	equal(t, "archived", 1, first.TasksArchived)
	equal(t, "objects", 1, d.objects())
	equal(t, "successes", 1, d.successes())
	equal(t, "deleted by a second delivery", []int64{0, 0, 0}, deleted(fire(catalog.Frequent)))
}

func TestTheHarnessFiresTheSchedulesOnTime(t *testing.T) {
	d := deploy(t)
	// Both schedules are due at 02:00.
	start, due := time.Now(), time.Date(2030, 1, 1, 2, 0, 0, 0, time.UTC)
	ctx, stop := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	var mu sync.Mutex
	asked := 0
	wg.Go(func() {
		d.RunSchedules(ctx, func() time.Time {
			mu.Lock()
			defer mu.Unlock()
			// The clock waits until each schedule has found its time, however slow the machine.
			if asked++; asked <= 2*len(catalog.Schedules()) {
				return due.Add(-500 * time.Millisecond)
			}
			return due.Add(time.Since(start))
		})
	})
	eventually(t, "both schedules have run", func() bool { return strings.Count(d.log(catalog.FnCleanup), "END RequestId") == 2 })
	stop()
	wg.Wait()
	equal(t, "a cleanup succeeded", true, d.successes() > 0)
}

// Only an error makes Lambda retry a scheduled run, and count it toward the alarm.
func TestAScheduledRunThatCannotWorkIsAnError(t *testing.T) {
	d := deploy(t, "TIDEMARK_KEEP=canvasses=1d")
	for event, want := range map[string]string{catalog.Daily.Payload(): `did you mean "canvases"`, `{"shedule":"daily"}`: "neither"} {
		if _, err := d.Invoke(t.Context(), catalog.FnCleanup, []byte(event)); !errors.Is(err, harness.ErrFunction) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", event, err)
		}
	}
	equal(t, "successes", 0, d.successes())
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for limit := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
