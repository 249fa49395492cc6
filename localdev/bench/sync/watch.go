package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/backoff"
	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

// logName is a file at the top of the sender's folder that each tool is told to ignore.
const logName = "app.log"

// watchResult is what one tool's watchers cost at one size. Times are medians.
type watchResult struct {
	latency, latencyWithLog, cpu time.Duration
	// firstMemory is the peak of watchers that did the first sync, and memory of those that came after.
	firstMemory, memory int64
}

// watchSetup readies a tool for folders a and b.
type watchSetup func(context.Context, *trial) (watchFunc, error)

func setUpTidemark(ctx context.Context, t *trial) (watchFunc, error) {
	server, token, err := t.Serve(ctx)
	if err != nil {
		return nil, err
	}
	return tidemarkWatcher(t.Rig, server.URL(), token), os.WriteFile(t.path("a/.tidemarkignore"), []byte(logName+"\n"), 0o644)
}

// measureWatch has two watching devices of each tool carry single edits, at two sizes of tree.
func measureWatch(ctx context.Context, opts options) error {
	setups := []watchSetup{setUpTidemark}
	if opts.peers {
		setups = append(setups, setUpSyncthing)
	}
	var results []watchResult
	for _, setUp := range setups {
		for _, files := range []int{opts.watchFiles.small, opts.watchFiles.large} {
			var result watchResult
			err := rig.With(ctx, opts.binary, func(r *rig.Rig) error { return result.measure(ctx, &trial{Rig: r}, setUp, files, max(opts.edits, 1)) })
			if err != nil {
				return err
			}
			results = append(results, result)
		}
	}
	printWatch(opts.watchFiles, results)
	return nil
}

func (r *watchResult) measure(ctx context.Context, t *trial, setUp watchSetup, files, edits int) error {
	tree, err := makeSmallTree(ctx, t.path("a"), files)
	if err != nil {
		return err
	}
	watch, err := setUp(ctx, t)
	if err != nil {
		return err
	}
	w, err := startWatchers(ctx, t, tree, watch)
	if err != nil {
		return err
	}
	if r.firstMemory, err = w.finish(ctx); err != nil {
		return err
	}

	if w, err = startWatchers(ctx, t, tree, watch); err != nil {
		return err
	}
	latencies, cpu, err := w.timeEdits(ctx, edits)
	if err != nil {
		return err
	}
	withLog, err := timeEditsBesideLog(ctx, w, edits)
	if err != nil {
		return err
	}
	r.latency, r.cpu, r.latencyWithLog = rig.Median(latencies), rig.Median(cpu), rig.Median(withLog)
	r.memory, err = w.finish(ctx)
	return err
}

// timeEditsBesideLog pauses for a fixed time between edits, since the sender may never be idle.
func timeEditsBesideLog(ctx context.Context, w *watchers, edits int) (latencies []time.Duration, err error) {
	log, err := os.Create(w.path("a/" + logName))
	if err != nil {
		return nil, err
	}
	group, ctx := errgroup.WithContext(ctx)
	edited := make(chan struct{})
	group.Go(func() error {
		ticker := time.NewTicker(50 * time.Millisecond)
		defer ticker.Stop()
		for {
			select {
			case <-edited:
				return nil
			case now := <-ticker.C:
				if _, err := fmt.Fprintln(log, now); err != nil {
					return err
				}
			}
		}
	})
	group.Go(func() error {
		defer close(edited)
		for i := range edits {
			if err := backoff.Sleep(ctx, idleWindow+stagger(i, edits)); err != nil {
				return err
			}
			latency, err := w.carryEdit(ctx)
			if err != nil {
				return err
			}
			latencies = append(latencies, latency)
		}
		return nil
	})
	err = group.Wait()
	if _, statErr := os.Stat(w.path("b/" + logName)); statErr == nil {
		err = errors.Join(err, errors.New("the ignored log was synced"))
	}
	return latencies, errors.Join(err, log.Close(), os.Remove(log.Name()))
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

// printWatch takes Tidemark's results at the two sizes, and then Syncthing's if it ran.
func printWatch(files sizes, results []watchResult) {
	fmt.Printf("| Two watchers | Tidemark, %[1]d files | %[2]d files | Syncthing, %[1]d files | %[2]d files | Target at %[2]d files | Met |\n|---|--:|--:|--:|--:|---|---|\n",
		files.small, files.large)
	row := func(title string, cell func(watchResult) string, target, verdict string) {
		cells := [4]string{"–", "–", "–", "–"}
		for i, result := range results {
			cells[i] = cell(result)
		}
		fmt.Printf("| %s | %s | %s | %s | %s | %s | %s |\n", title, cells[0], cells[1], cells[2], cells[3], target, verdict)
	}
	small, large := results[0], results[1]
	latency := func(title string, of func(watchResult) time.Duration) {
		verdict := "–"
		if len(results) > 2 {
			verdict = rig.Verdict(2*of(large) <= of(results[3]))
		}
		row(title, func(r watchResult) string { return rig.Seconds(of(r)) }, "half of Syncthing's", verdict)
	}
	memory := func(title string, of func(watchResult) int64) {
		row(title, func(r watchResult) string { return human.Bytes(of(r)) }, "130 MiB", rig.Verdict(of(large) <= 130<<20))
	}
	latency("An edit arrives", func(r watchResult) time.Duration { return r.latency })
	latency("The same, beside a busy ignored log", func(r watchResult) time.Duration { return r.latencyWithLog })
	row("The sender's CPU for an edit", func(r watchResult) string { return milliseconds(r.cpu) },
		fmt.Sprintf("twice that at %d", files.small), rig.Verdict(large.cpu <= 2*small.cpu))
	memory("Peak memory, started in sync", func(r watchResult) int64 { return r.memory })
	memory("Peak memory, with the first sync", func(r watchResult) int64 { return r.firstMemory })
	fmt.Println()
}
