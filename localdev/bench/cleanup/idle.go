package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"tidemark/internal/backend"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/cleanup"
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
	err = withStage(ctx, func(r *stage) error {
		if err := errors.Join(seedRuns(ctx, r, n, daysAgo(2)), seedCanvases(ctx, r, 1, n/tilesEach, true)); err != nil {
			return err
		}
		var times []float64
		for range 15 {
			start := time.Now()
			if _, err := clean(ctx, r.Cleanup, idleRequest()); err != nil {
				return err
			}
			times = append(times, time.Since(start).Seconds()*1000)
		}
		rows, err := rowsRead(ctx, r)
		cost = idleCost{millis: rig.Median(times), rowsRead: rows}
		return errors.Join(err, r.expect(ctx, "cb_task_runs", n), r.expect(ctx, "drawing_tile", n/tilesEach*tilesEach))
	})
	return cost, err
}

// rowsRead adds up what sqld reports having read for one cleanup, which is what
// Turso bills.
func rowsRead(ctx context.Context, r *stage) (int64, error) {
	var total atomic.Int64
	reported := regexp.MustCompile(`"rows_read":(\d+)`)
	proxy := &httputil.ReverseProxy{Rewrite: func(req *httputil.ProxyRequest) {
		req.SetURL(&url.URL{Scheme: "http", Host: r.sqld.Addr})
		req.Out.Header.Set("Accept-Encoding", "identity")
	}}
	proxy.ModifyResponse = func(resp *http.Response) error {
		body, err := io.ReadAll(resp.Body)
		for _, match := range reported.FindAllSubmatch(body, -1) {
			n, _ := strconv.ParseInt(string(match[1]), 10, 64)
			total.Add(n)
		}
		err = errors.Join(err, resp.Body.Close())
		resp.Body = io.NopCloser(bytes.NewReader(body))
		return err
	}
	front := httptest.NewServer(proxy)
	defer front.Close()
	b, err := backend.Open(ctx, r.config(front.URL))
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
