package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/cleanup"
	"tidemark/wiring/backend"
)

type idleCost struct {
	millis   float64
	rowsRead int64
}

// idleRequest runs every job, without the listing of objects.
func idleRequest() cleanup.Request {
	return cleanup.Request{Keep: cleanup.Keep{cleanup.OrphanAge.Name: cleanup.Forever}}
}

// timeIdle measures a cleanup beside n young runs and n tiles of shared canvases.
func timeIdle(ctx context.Context, n int) (cost idleCost, err error) {
	err = withStage(ctx, func(s *stage) error {
		if err := errors.Join(seedRuns(ctx, s, n, daysAgo(2)), seedCanvases(ctx, s, 1, n/tilesEach, true)); err != nil {
			return err
		}
		var times []float64
		for range 15 {
			start := time.Now()
			if _, err := clean(ctx, s.Cleanup, idleRequest()); err != nil {
				return err
			}
			times = append(times, time.Since(start).Seconds()*1000)
		}
		rows, err := rowsRead(ctx, s)
		cost = idleCost{millis: rig.Median(times), rowsRead: rows}
		return errors.Join(err, s.expect(ctx, "cb_task_runs", n), s.expect(ctx, "drawing_tile", n/tilesEach*tilesEach))
	})
	return cost, err
}

// rowsRead adds up what sqld reports having read for one cleanup, which is what
// Turso bills.
func rowsRead(ctx context.Context, s *stage) (int64, error) {
	var total atomic.Int64
	reported := regexp.MustCompile(`"rows_read":(\d+)`)
	b, err := backend.Open(ctx, s.config(s.rig.Watch(s.rig.Sqld.Addr, func(_, reply []byte) {
		for _, match := range reported.FindAllSubmatch(reply, -1) {
			n, _ := strconv.ParseInt(string(match[1]), 10, 64)
			total.Add(n)
		}
	})))
	if err != nil {
		return 0, err
	}
	total.Store(0)
	if _, err = clean(ctx, b.Cleanup, idleRequest()); err == nil && total.Load() == 0 {
		err = errors.New("sqld reported no rows read")
	}
	return total.Load(), errors.Join(err, b.DB.Close())
}

func benchIdle(ctx context.Context, o options) ([]row, error) {
	few := max(tilesEach, o.of(1000))
	small, err := timeIdle(ctx, few)
	if err != nil {
		return nil, err
	}
	large, err := timeIdle(ctx, 100*few)
	if err != nil {
		return nil, err
	}
	describe := func(c idleCost, n int) string {
		return fmt.Sprintf("%d rows read, %.0f ms, beside %d runs and as many tiles", c.rowsRead, c.millis, n)
	}
	return []row{{"Nothing to delete", describe(large, 100*few), describe(small, few),
		fmt.Sprintf("%.2f× the rows", float64(large.rowsRead)/float64(small.rowsRead)), "no growth", large.rowsRead <= small.rowsRead}}, nil
}
