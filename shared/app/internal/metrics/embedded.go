package metrics

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// Embedded prints metrics for CloudWatch to pick out of a function's log.
type Embedded struct {
	DB      database.DB
	Out     io.Writer
	Stage   string
	Now     func() time.Time
	Collect func(context.Context) (Snapshot, error)
}

type metric struct {
	Name  string
	Unit  string
	value float64
}

type directive struct {
	Namespace  string
	Dimensions [][]string
	Metrics    []metric
}

type metadata struct {
	Timestamp         int64
	CloudWatchMetrics []directive
}

// Report prints what has happened since the last report. That is more than the
// result after a cleanup that was killed, and less after one that was continued.
func (e Embedded) Report(ctx context.Context, result cleanup.Result) error {
	success := metric{"cleanup_success", "Count", 0}
	if len(result.Errors) == 0 {
		success.value = 1
	}
	// An alarm watches this line, so it depends on nothing that can fail.
	if err := e.print("", "", success); err != nil {
		return err
	}
	s, err := e.Collect(ctx)
	if err == nil {
		s.Totals, err = e.unreported(ctx, s.Totals)
	}
	if err != nil {
		return err
	}
	err = e.print("", "",
		metric{"cleanup_runs_total", "Count", s.own("runs")},
		metric{"cleanup_errors_total", "Count", s.own("errors")},
		metric{"cleanup_duration_seconds", "Seconds", s.own("duration_ms") / 1000},
		metric{"cleanup_reclaimed_bytes_total", "Bytes", s.sum(cleanup.BytesReclaimed)},
		metric{"archive_rows_written_total", "Count", s.sum("_archived")},
		metric{"archive_export_lag_seconds", "Seconds", s.ExportLag.Seconds()})
	for _, d := range s.deleted() {
		// CloudWatch bills each series by the hour in which it gets a value.
		if d.count > 0 {
			err = errors.Join(err, e.print("entity", d.entity, metric{"cleanup_deleted_total", "Count", d.count}))
		}
	}
	for _, job := range s.Jobs {
		err = errors.Join(err, e.print(jobLabel, job.Name,
			metric{"cleanup_last_success_timestamp_seconds", "Seconds", unixSeconds(job.LastSuccessAt)},
			metric{"cleanup_backlog", "Count", float64(job.Backlog)}))
	}
	return err
}

// unreported claims the part of each total that no report has had, in one batch
// so that two functions cannot both report it.
func (e Embedded) unreported(ctx context.Context, totals []cleanup.Total) ([]cleanup.Total, error) {
	current := database.Stmt("SELECT value ->> 'Job' AS job, value ->> 'Name' AS name, value ->> 'Value' AS total FROM json_each(?)", database.JSON{Value: totals})
	results, err := e.DB.Batch(ctx,
		database.Stmt("SELECT job, name, max(0, total - coalesce(value, 0)) FROM (?) LEFT JOIN metrics_reported USING (job, name)", current),
		database.Stmt("INSERT INTO metrics_reported ? WHERE true ON CONFLICT DO UPDATE SET value = max(value, excluded.value)", current))
	if err != nil {
		return nil, fmt.Errorf("note the reported metrics: %w", err)
	}
	increments := make([]cleanup.Total, len(results[0]))
	for i, row := range results[0] {
		increments[i] = cleanup.Total{Job: row.Text(0), Name: row.Text(1), Value: row.Int(2)}
	}
	return increments, nil
}

// print writes one line, under the stage and one more dimension if it is named.
func (e Embedded) print(dimension, value string, metrics ...metric) error {
	dimensions := []string{"Stage"}
	line := map[string]any{"Stage": dimensionValue(e.Stage)}
	if dimension != "" {
		dimensions, line[dimension] = append(dimensions, dimension), dimensionValue(value)
	}
	for _, m := range metrics {
		line[m.Name] = m.value
	}
	line["_aws"] = metadata{
		Timestamp:         e.Now().UnixMilli(),
		CloudWatchMetrics: []directive{{Namespace: "Tidemark", Dimensions: [][]string{dimensions}, Metrics: metrics}},
	}
	return json.NewEncoder(e.Out).Encode(line)
}

// dimensionValue fits text to CloudWatch, which wants 1 to 1,024 characters of
// printable ASCII.
func dimensionValue(text string) string {
	quoted := strconv.QuoteToASCII(strings.TrimSpace(text))
	return cmp.Or(fmt.Sprintf("%.1024s", quoted[1:len(quoted)-1]), "default")
}
