// Package metrics reports on cleanup, as Prometheus text and in CloudWatch's
// embedded metric format. Every figure comes from the database, so any process
// gives the same ones.
package metrics

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/internal/alerts"
	"tidemark/shared/runs"
)

// jobLabel is not "job", which Prometheus keeps for the scrape's own name.
const jobLabel = "cleanup_job"

// Snapshot is the state of cleanup at one time.
type Snapshot struct {
	Totals    []cleanup.Total
	Jobs      []cleanup.JobStatus
	ExportLag time.Duration

	// Expected and Alerts are for Prometheus alone, and [Collect] leaves them empty.
	Expected []runs.Expectation
	Alerts   alerts.Backlog
}

// Collect reads a snapshot.
func Collect(ctx context.Context, engine *cleanup.Engine, exportLag func(context.Context) (time.Duration, error)) (s Snapshot, err error) {
	if s.Totals, err = engine.Totals(ctx); err != nil {
		return s, err
	}
	if s.Jobs, err = engine.Jobs(ctx); err != nil {
		return s, err
	}
	s.ExportLag, err = exportLag(ctx)
	return s, err
}

// own returns one of the engine's counters.
func (s Snapshot) own(name string) float64 {
	for _, t := range s.Totals {
		if t.Job == "" && t.Name == name {
			return float64(t.Value)
		}
	}
	return 0
}

// sum adds up the jobs' counters whose names end in suffix.
func (s Snapshot) sum(suffix string) (sum float64) {
	for _, t := range s.Totals {
		if t.Job != "" && strings.HasSuffix(t.Name, suffix) {
			sum += float64(t.Value)
		}
	}
	return sum
}

type entityCount struct {
	entity string
	count  float64
}

// deleted sums the counters named like tasks_deleted by entity, such as task.
// The kinds of run are always there, so that a rate sees their first deletion.
func (s Snapshot) deleted() []entityCount {
	sums := map[string]float64{"task": 0, "flow": 0, "step": 0, "map": 0}
	for _, t := range s.Totals {
		if plural, ok := strings.CutSuffix(t.Name, "_deleted"); ok {
			sums[singular(plural)] += float64(t.Value)
		}
	}
	var counts []entityCount
	for _, entity := range slices.Sorted(maps.Keys(sums)) {
		counts = append(counts, entityCount{entity, sums[entity]})
	}
	return counts
}

func singular(plural string) string {
	if plural == "canvases" {
		return "canvas"
	} else if stem, ok := strings.CutSuffix(plural, "ies"); ok {
		return stem + "y"
	}
	return strings.TrimSuffix(plural, "s")
}

// unixSeconds is zero for what has never happened.
func unixSeconds(t *time.Time) float64 {
	if t == nil {
		return 0
	}
	return float64(t.Unix())
}
