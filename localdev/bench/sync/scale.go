package main

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"sync/atomic"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

// scaleResult is what one size of tree cost.
type scaleResult struct {
	samples samples
	// largestAPI and largestSQL are the largest bodies in either direction.
	largestAPI, largestSQL atomic.Int64
	rowsRead               atomic.Int64
	editRows               int64
}

// measureScale syncs one and ten copies of the tree, in turn, behind proxies
// that watch the sizes of requests and the rows that sqld reads.
func measureScale(ctx context.Context, opts options) error {
	var one, ten scaleResult
	for range max(opts.rounds, 1) {
		if err := rig.With(ctx, opts.binary, func(r *rig.Rig) error { return one.measure(ctx, r, 1) }); err != nil {
			return err
		}
		if err := rig.With(ctx, opts.binary, func(r *rig.Rig) error { return ten.measure(ctx, r, 10) }); err != nil {
			return err
		}
	}
	fmt.Print("| Ten times the files | One tree | Ten trees | Target | Met |\n|---|--:|--:|---|---|\n")
	for _, s := range one.samples.steps() {
		a, b := one.samples.median(s), ten.samples.median(s)
		fmt.Printf("| %s | %s, %s | %s (%.1f×), %s | 12×, under 400 MB | %s |\n", s, rig.Seconds(a.took), human.Bytes(a.memory),
			rig.Seconds(b.took), b.took.Seconds()/a.took.Seconds(), human.Bytes(b.memory), rig.Verdict(b.took <= 12*a.took && b.memory < 400e6))
	}
	const jitter = 2 // Runs on one size of tree differ by this much.
	fmt.Printf("| Server rows read for one edit | %d | %d | no growth (± %d) | %s |\n", one.editRows, ten.editRows, jitter, rig.Verdict(ten.editRows <= one.editRows+jitter))
	fmt.Printf("| Largest API body | %s | %s | Lambda's 4.5 MB | %s |\n", human.Bytes(one.largestAPI.Load()), human.Bytes(ten.largestAPI.Load()), rig.Verdict(ten.largestAPI.Load() < 4.5e6))
	fmt.Printf("| Largest libSQL body | %s | %s | 5 MB | %s |\n\n", human.Bytes(one.largestSQL.Load()), human.Bytes(ten.largestSQL.Load()), rig.Verdict(ten.largestSQL.Load() < 5e6))
	return nil
}

func (s *scaleResult) measure(ctx context.Context, r *rig.Rig, copies int) error {
	rowsRead := regexp.MustCompile(`"rows_read":(\d+)`)
	database := r.Watch(r.Sqld.Addr, func(request, reply []byte) {
		s.largestSQL.Store(max(s.largestSQL.Load(), int64(len(request)), int64(len(reply))))
		for _, match := range rowsRead.FindAllSubmatch(reply, -1) {
			n, _ := strconv.ParseInt(string(match[1]), 10, 64)
			s.rowsRead.Add(n)
		}
	})
	server, token, err := r.Serve(ctx, "TIDEMARK_DB_URL="+database)
	if err != nil {
		return err
	}
	url := r.Watch(server.Addr, func(request, reply []byte) {
		s.largestAPI.Store(max(s.largestAPI.Load(), int64(len(request)), int64(len(reply))))
	})
	t := &trial{Rig: r, sync: tidemarkAt(r, url, token), samples: &s.samples}
	for i := range copies {
		if err := copyGoTree(ctx, t.path(fmt.Sprint("a/", i)), fmt.Sprint(i)); err != nil {
			return err
		}
	}
	if err := t.upAndDown(ctx, upload, download); err != nil {
		return err
	}
	for range 3 {
		if err := t.time(ctx, noChange, t.sync, "a"); err != nil {
			return err
		}
	}
	// The least of three, since a token check or a cleanup can fall into one.
	for i := range 3 {
		if err := os.WriteFile(t.path("a/0/go.mod"), fmt.Append(nil, "edit ", i), 0o644); err != nil {
			return err
		}
		s.rowsRead.Store(0)
		if err := t.time(ctx, oneEdit, t.sync, "a"); err != nil {
			return err
		}
		if rows := s.rowsRead.Load(); rows == 0 {
			return fmt.Errorf("sqld reported no rows read for edit %d", i)
		} else if s.editRows == 0 || rows < s.editRows {
			s.editRows = rows
		}
	}
	return t.carry(ctx)
}
