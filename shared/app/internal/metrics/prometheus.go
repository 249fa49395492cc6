package metrics

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/cleanup"
)

// ContentType is the media type of [Snapshot.Prometheus].
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

// Prometheus returns the snapshot in the text exposition format.
func (s Snapshot) Prometheus() string {
	var t exposition
	t.family("cleanup_runs_total", "counter", "Cleanups started.").sample("", s.own("runs"))
	t.family("cleanup_errors_total", "counter", "Errors that cleanups recorded.").sample("", s.own("errors"))
	t.family("cleanup_duration_seconds", "summary", "Time spent in cleanups.").sample("_sum", s.own("duration_ms")/1000)
	t.sample("_count", s.own("runs"))
	t.family("cleanup_deleted_total", "counter", "Rows and objects deleted, over all jobs.")
	for _, d := range s.deleted() {
		t.sample("", d.count, "entity", d.entity)
	}
	t.family("cleanup_reclaimed_bytes_total", "counter", "Bytes deleted from object stores.").sample("", s.sum(cleanup.BytesReclaimed))
	t.family("archive_rows_written_total", "counter", "Rows moved to an archive table or exported.").sample("", s.sum("_archived"))
	t.family("archive_export_lag_seconds", "gauge", "How long ago the oldest run that is not yet exported expired.").sample("", s.ExportLag.Seconds())

	t.family("cleanup_last_success_timestamp_seconds", "gauge", "When the job's last complete pass began, or 0.")
	for _, job := range s.Jobs {
		t.sample("", unixSeconds(job.LastSuccessAt), jobLabel, job.Name)
	}
	t.family("cleanup_backlog", "gauge", "Expired rows and queued objects that the job's last pass left.")
	for _, job := range s.Jobs {
		t.sample("", float64(job.Backlog), jobLabel, job.Name)
	}
	t.family("cleanup_job_counter_total", "counter", "Every counter of the audit, by job.")
	for _, total := range s.Totals {
		if total.Job != "" {
			t.sample("", float64(total.Value), jobLabel, total.Job, "counter", total.Name)
		}
	}

	t.family("run_last_success_timestamp_seconds", "gauge", "When the expected job's last completed run ended, or 0.")
	for _, job := range s.Expected {
		t.sample("", unixSeconds(job.LastSuccessAt), "owner", job.Owner, "name", job.Name)
	}
	t.family("alerts_undelivered", "gauge", "Alerts that the hook has not yet taken.").sample("", float64(s.Alerts.Messages))
	return t.text.String()
}

type exposition struct {
	text strings.Builder
	name string
}

func (t *exposition) family(name, kind, help string) *exposition {
	t.name = name
	fmt.Fprintf(&t.text, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, help, kind)
	return t
}

// sample adds a line to the last family. Labels are names and values in turn.
func (t *exposition) sample(suffix string, value float64, labels ...string) {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)
	var pairs []string
	for label := range slices.Chunk(labels, 2) {
		pairs = append(pairs, label[0]+`="`+escape.Replace(label[1])+`"`)
	}
	if len(pairs) > 0 {
		suffix += "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintf(&t.text, "%s%s %s\n", t.name, suffix, strconv.FormatFloat(value, 'f', -1, 64))
}
