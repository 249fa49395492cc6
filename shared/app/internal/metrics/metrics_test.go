package metrics_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/app"
	"tidemark/shared/app/internal/metrics"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

func wantLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line+"\n") {
			t.Errorf("no line %q in\n%s", line, text)
		}
	}
}

func plantExpiredTask(t *testing.T, db database.DB, ended time.Time) {
	t.Helper()
	testkit.Exec(t, db, "INSERT INTO cb_task_runs (owner, name, status, started_at, terminal_at) VALUES ('o', 'n', 'failed', 1, ?)", ended.UnixMilli())
}

func TestPrometheusSumsTheCleanupsOfOtherProcesses(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		wantLines(t, s.Do("GET", "/metrics", "").Body, "cleanup_runs_total 0", `cleanup_deleted_total{entity="map"} 0`,
			`cleanup_last_success_timestamp_seconds{cleanup_job="runs"} 0`)

		// The first two take a second and a half each, and the third fails.
		var success time.Time
		for i := range 3 {
			plantExpiredTask(t, s.DB, s.Clock.Now().Add(-40*24*time.Hour))
			db := &testkit.Hooked{DB: s.DB, Before: func(call testkit.Call) error {
				for _, statement := range call.Statements {
					if strings.HasPrefix(statement.SQL, "DELETE FROM cb_task_runs") && i == 2 {
						return errors.New("broken")
					} else if strings.HasPrefix(statement.SQL, "DELETE FROM cb_task_runs") {
						success = s.Clock.Now()
						s.Clock.Advance(1500 * time.Millisecond)
					}
				}
				return nil
			}}
			other, err := app.New(app.Config{DB: db, Objects: s.Objects, Now: s.Clock.Now, Getenv: apptest.Getenv([]string{"TIDEMARK_RUNS_ARCHIVE=tables"})})
			testkit.Check(t, err)
			_, err = other.Cleanup.Run(t.Context(), cleanup.Request{Jobs: []string{"runs"}})
			testkit.Check(t, err)
		}
		reply := s.Do("GET", "/metrics", "")
		wantLines(t, reply.Body, "cleanup_runs_total 3", "cleanup_errors_total 1", "cleanup_duration_seconds_sum 3", "cleanup_duration_seconds_count 3",
			`cleanup_deleted_total{entity="task"} 2`, "archive_rows_written_total 2", "archive_export_lag_seconds 864000",
			`cleanup_backlog{cleanup_job="runs"} 1`, fmt.Sprintf(`cleanup_last_success_timestamp_seconds{cleanup_job="runs"} %d`, success.Unix()))
		if got := reply.Header.Get("Content-Type"); got != metrics.ContentType {
			t.Errorf("Content-Type = %q", got)
		}
		if got := s.Do("GET", "/metrics", "", "Authorization", "Bearer "+s.NewToken(api.Principal{Owner: "o"})).Status; got != http.StatusForbidden {
			t.Errorf("without an admin token: %d", got)
		}
	}, "TIDEMARK_RUNS_ARCHIVE=export")
}

func TestEntitiesAreSingular(t *testing.T) {
	for counter, entity := range map[string]string{
		"canvases_deleted": "canvas", "directories_deleted": "directory", "undo_moves_deleted": "undo_move", "orphaned_ogp_deleted": "orphaned_ogp",
	} {
		wantLines(t, metrics.Snapshot{Totals: []cleanup.Total{{Job: "j", Name: counter, Value: 2}}}.Prometheus(), `cleanup_deleted_total{entity="`+entity+`"} 2`)
	}
}

func TestPrometheusEscapesLabels(t *testing.T) {
	const odd, escaped = "a\"b\\c\né", `a\"b\\c\né`
	wantLines(t, metrics.Snapshot{
		Totals: []cleanup.Total{{Job: odd, Name: odd + "_deleted", Value: 1}, {Job: "p", Name: "rows_deleted", Value: 2}, {Job: "q", Name: "rows_deleted", Value: 3}},
		Jobs:   []cleanup.JobStatus{{Name: odd, Backlog: 12_345_678_901}},
	}.Prometheus(),
		`cleanup_deleted_total{entity="`+escaped+`"} 1`, `cleanup_deleted_total{entity="row"} 5`,
		`cleanup_backlog{cleanup_job="`+escaped+`"} 12345678901`,
		`cleanup_job_counter_total{cleanup_job="`+escaped+`",counter="`+escaped+`_deleted"} 1`)
}

// extract reads log lines as CloudWatch does: only what _aws declares counts.
func extract(t *testing.T, log string, now time.Time) map[string]float64 {
	t.Helper()
	series := map[string]float64{}
	for line := range strings.Lines(log) {
		var members map[string]json.RawMessage
		var aws struct {
			Timestamp         int64
			CloudWatchMetrics []struct {
				Namespace  string
				Dimensions [][]string
				Metrics    []struct{ Name string }
			}
		}
		testkit.Check(t, json.Unmarshal([]byte(line), &members))
		testkit.Check(t, json.Unmarshal(members["_aws"], &aws))
		directive := aws.CloudWatchMetrics[0]
		if aws.Timestamp != now.UnixMilli() || directive.Namespace != "Tidemark" || len(directive.Dimensions) != 1 {
			t.Errorf("wrong metadata in %s", line)
		}
		for _, m := range directive.Metrics {
			name, value := m.Name, 0.0
			for _, dimension := range directive.Dimensions[0] {
				name += " " + dimension + "=" + string(members[dimension])
			}
			testkit.Check(t, json.Unmarshal(members[m.Name], &value))
			series[name] += value
		}
	}
	return series
}

func TestEmbeddedReportsEachIncrementOnce(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		clock := testkit.NewClock()
		report := func(deleted int64, failure error, result cleanup.Result) map[string]float64 {
			var log bytes.Buffer
			err := metrics.Embedded{DB: db, Out: &log, Stage: "prod", Now: clock.Now, Collect: func(context.Context) (metrics.Snapshot, error) {
				return metrics.Snapshot{
					Totals:    []cleanup.Total{{Name: "runs", Value: 1}, {Name: "duration_ms", Value: 250}, {Job: "runs", Name: "tasks_deleted", Value: deleted}},
					Jobs:      []cleanup.JobStatus{{Name: "\né\tx", Backlog: 7, LastSuccessAt: new(time.Unix(99, 0))}},
					ExportLag: time.Minute,
				}, failure
			}}.Report(t.Context(), result)
			if !errors.Is(err, failure) {
				t.Errorf("error = %v, want %v", err, failure)
			}
			return extract(t, log.String(), clock.Now())
		}
		const stage, job = ` Stage="prod"`, ` Stage="prod" cleanup_job="\\u00e9\\tx"`
		const tasks = "cleanup_deleted_total" + stage + ` entity="task"`
		if diff := cmp.Diff(map[string]float64{
			"cleanup_success" + stage: 1, "cleanup_runs_total" + stage: 1, "cleanup_errors_total" + stage: 0, "cleanup_duration_seconds" + stage: 0.25,
			"cleanup_reclaimed_bytes_total" + stage: 0, "archive_rows_written_total" + stage: 0, "archive_export_lag_seconds" + stage: 60,
			tasks: 10, "cleanup_backlog" + job: 7, "cleanup_last_success_timestamp_seconds" + job: 99,
		}, report(10, nil, cleanup.Result{})); diff != "" {
			t.Error(diff)
		}
		// The second of these read its totals before the first, and reports after it.
		for _, c := range [][2]int64{{15, 5}, {12, 0}, {16, 1}} {
			if got := report(c[0], nil, cleanup.Result{})[tasks]; got != float64(c[1]) {
				t.Errorf("at a total of %d, reported %v, want %d", c[0], got, c[1])
			}
		}
		failed := cleanup.Result{Record: cleanup.Record{Errors: []string{"x"}}}
		if diff := cmp.Diff(map[string]float64{"cleanup_success" + stage: 0}, report(0, errors.New("no database"), failed)); diff != "" {
			t.Error(diff)
		}
	})
}
