package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"
	"slices"
	"time"

	"github.com/tursodatabase/libsql-client-go/libsql"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/cleanup"
)

// seedRuns adds completed runs of fifty names, a millisecond apart from the given time.
func seedRuns(ctx context.Context, s *stage, n int, ended int64) error {
	return s.fill(ctx, 1, n, `INSERT INTO cb_task_runs (owner, name, status, started_at, terminal_at, duration_ms, input, output)
		SELECT 'bench', 'job-' || (i % 50), 'completed', ?1 + i - 40, ?1 + i, 40, '{"program":"backup"}', '{"exit_code":0}' FROM n`, ended)
}

// timeRuns times the deletion of n expired runs, and checks that the young stay.
func timeRuns(ctx context.Context, n int, deleteAll func(*stage) (int64, error)) (took, longest time.Duration, err error) {
	const young = 1000
	err = withStage(ctx, func(s *stage) error {
		if err := errors.Join(seedRuns(ctx, s, n, daysAgo(60)), seedRuns(ctx, s, young, daysAgo(1))); err != nil {
			return err
		}
		runtime.GC()
		start := time.Now()
		deleted, err := deleteAll(s)
		took, longest = time.Since(start), s.meter.longest
		return errors.Join(err, equal("the count", deleted, n), s.expect(ctx, "cb_task_runs", young), s.expect(ctx, fmt.Sprint("cb_task_runs WHERE id > ", n), young))
	})
	return took, longest, err
}

// deleteByHand is the baseline: one bare statement per batch, on one connection of
// the driver, with no lease and no audit.
func deleteByHand(ctx context.Context, s *stage) (deleted int64, err error) {
	connector, err := libsql.NewConnector(s.rig.Sqld.URL())
	if err != nil {
		return 0, err
	}
	pool := sql.OpenDB(connector)
	conn, err := pool.Conn(ctx)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, conn.Close(), pool.Close()) }()
	for n := int64(1); n > 0; deleted += n {
		start := time.Now()
		result, err := conn.ExecContext(ctx,
			"DELETE FROM cb_task_runs WHERE id IN (SELECT id FROM cb_task_runs WHERE terminal_at < ? ORDER BY terminal_at LIMIT 1000)", daysAgo(30))
		if err != nil {
			return 0, err
		}
		s.meter.longest = max(s.meter.longest, time.Since(start))
		if n, err = result.RowsAffected(); err != nil {
			return 0, err
		}
	}
	return deleted, nil
}

func liveHeap() int64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

func benchRuns(ctx context.Context, o options) ([]row, error) {
	n := o.of(1_000_000)
	var ours, theirs []float64
	var ourLongest, theirLongest time.Duration
	var heap []int64
	for range o.rounds {
		took, longest, err := timeRuns(ctx, n, func(s *stage) (int64, error) { return deleteByHand(ctx, s) })
		if err != nil {
			return nil, err
		}
		theirs, theirLongest = append(theirs, float64(n)/took.Seconds()), max(theirLongest, longest)

		took, longest, err = timeRuns(ctx, n, func(s *stage) (int64, error) {
			heap, s.meter.afterBatch = nil, func() { heap = append(heap, liveHeap()) }
			result, err := clean(ctx, s.Cleanup, cleanup.Request{Jobs: []string{"runs"}})
			return result.TasksDeleted, err
		})
		if err != nil {
			return nil, err
		}
		ours, ourLongest = append(ours, float64(n)/took.Seconds()), max(ourLongest, longest)
	}
	share := rig.Median(ours) / rig.Median(theirs)
	early, late := slices.Max(heap[:len(heap)/2]), slices.Max(heap[len(heap)/2:])
	return []row{
		{fmt.Sprintf("%d expired runs", n), fmt.Sprintf("%.0f rows/s", rig.Median(ours)), fmt.Sprintf("%.0f rows/s, hand-written delete", rig.Median(theirs)),
			fmt.Sprintf("%.0f%%", 100*share), "80%", share >= 0.8},
		{"Longest batch", fmt.Sprintf("%d ms", ourLongest.Milliseconds()), fmt.Sprintf("%d ms", theirLongest.Milliseconds()), "", "250 ms", ourLongest <= 250*time.Millisecond},
		{"Peak live heap", human.Bytes(late) + " in the second half", human.Bytes(early) + " in the first",
			fmt.Sprintf("%.2f×", float64(late)/float64(early)), "flat (1.25×)", 4*late <= 5*early},
	}, nil
}
