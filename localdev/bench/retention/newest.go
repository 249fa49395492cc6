package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/database"
)

const keepNewest = 20

func (w workload) users() int { return max(2, w.rows/200) }

// spared is how many expired rows stay for being among their user's newest. User 1 has recent ones.
func (w workload) spared() int {
	if !w.newest {
		return 0
	}
	return (w.users() - 1) * keepNewest
}

// rankedDelete is the statement that one would write by hand.
func (w workload) rankedDelete(ctx context.Context, path string) (int64, error) {
	db, err := open(path)
	if err != nil {
		return 0, err
	}
	_, err = db.Batch(ctx, database.Stmt(`DELETE FROM sessions WHERE ? AND id IN (
		SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY user_id ORDER BY seen_at DESC) AS place FROM sessions) WHERE place > ?)`, w.expired(), keepNewest))
	return 0, errors.Join(err, db.Close())
}

// addRankIndex gives the table the index that suits that statement best.
func (w workload) addRankIndex(ctx context.Context) error {
	db, err := open(w.template())
	if err != nil {
		return err
	}
	_, err = db.Batch(ctx, database.Stmt("CREATE INDEX sessions_user ON sessions (user_id, seen_at DESC)"))
	return errors.Join(err, db.Close())
}

// newestFigures are medians of runs beside a writer.
type newestFigures struct{ byHand, policy trial }

func (w workload) median(ctx context.Context, way way) (median trial, err error) {
	var times, waits []time.Duration
	for range w.repeat {
		t, err := w.try(ctx, way, true)
		if err != nil {
			return median, err
		}
		times, waits, median.peak = append(times, t.took), append(waits, t.longestWait), max(median.peak, t.peak)
	}
	median.took, median.longestWait = rig.Median(times), rig.Median(waits)
	return median, nil
}

// measureNewest compares keep_newest with one DELETE, without an index on user and time and with one.
func measureNewest(ctx context.Context, w workload) (err error) {
	var columns [2]newestFigures
	for i, prepare := range []func(context.Context) error{w.seed, w.addRankIndex} {
		if err := prepare(ctx); err != nil {
			return err
		}
		if columns[i].byHand, err = w.median(ctx, workload.rankedDelete); err != nil {
			return err
		}
		if columns[i].policy, err = w.median(ctx, workload.policy); err != nil {
			return err
		}
	}
	fmt.Printf("\n| keep_newest = %d for each of %d users | No index on user and time | With one | Target |\n|---|--:|--:|---|\n", keepNewest, w.users())
	line := func(name, target string, cell func(newestFigures) string) {
		fmt.Printf("| %s | %s | %s | %s |\n", name, cell(columns[0]), cell(columns[1]), target)
	}
	both := func(t trial) string {
		return fmt.Sprintf("%.1f s, %d ms", t.took.Seconds(), t.longestWait.Milliseconds())
	}
	line("One DELETE: its time, and the writer's longest wait", "", func(f newestFigures) string { return both(f.byHand) })
	line("Policy", "", func(f newestFigures) string { return both(f.policy) })
	line("Policy's speed against the DELETE", "50% or more", func(f newestFigures) string {
		share := f.byHand.took.Seconds() / f.policy.took.Seconds()
		return percent(share, share >= 0.5)
	})
	line("Policy's wait against the DELETE", "under 10%", func(f newestFigures) string {
		share := f.policy.longestWait.Seconds() / f.byHand.longestWait.Seconds()
		return percent(share, share < 0.1)
	})
	line("Policy's peak memory", "", func(f newestFigures) string { return mebibytes(f.policy.peak) })
	return nil
}
