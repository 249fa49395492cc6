// The retention benchmark deletes expired rows from a SQLite file in three ways:
// with one DELETE, with a loop of 1,000-row deletes, and with the tidemark command.
// It then does so for keeping each user's newest rows.
// It checks what each left behind, and prints a Markdown table.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

type options struct {
	binary, journal string
	rows, repeat    int
	onlyNewest      bool
}

func main() {
	var opts options
	flag.StringVar(&opts.binary, "tidemark", "build/tidemark", "the command to measure")
	flag.StringVar(&opts.journal, "journal", "wal", "the database's journal mode: wal or delete")
	flag.IntVar(&opts.rows, "rows", 1_000_000, "expired rows")
	flag.IntVar(&opts.repeat, "repeat", 1, "runs of each speed measurement, of which the median counts")
	flag.BoolVar(&opts.onlyNewest, "newest", false, "measure only keep_newest")
	flag.Parse()
	log.SetFlags(0)
	if opts.rows < 100 || opts.repeat < 1 || opts.journal != "wal" && opts.journal != "delete" {
		log.Fatal("use -rows 100 or more, -repeat 1 or more, and -journal wal or delete")
	}
	if err := run(context.Background(), opts); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, opts options) (err error) {
	dir, err := os.MkdirTemp("", "tidemark-bench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	if !opts.onlyNewest {
		if err := measureAges(ctx, opts, dir); err != nil {
			return err
		}
	}
	return measureNewest(ctx, workload{options: opts, dir: dir, format: "unix", now: time.Now(), newest: true})
}

func measureAges(ctx context.Context, opts options, dir string) error {
	var columns []figures
	for _, format := range []string{"unix", "iso8601"} {
		f, err := measure(ctx, workload{options: opts, dir: dir, format: format, now: time.Now()})
		if err != nil {
			return fmt.Errorf("%s: %w", format, err)
		}
		columns = append(columns, f)
	}
	report(opts, columns)
	return nil
}

// figures are the results for one time format.
type figures struct {
	loop, policy time.Duration
	// These ran beside a writer.
	busyDelete, busyPolicy trial
	// smallPeak is the memory used for a tenth of the rows.
	smallPeak, peak int64
}

func measure(ctx context.Context, w workload) (f figures, err error) {
	try := func(w workload, way way, withWriter bool) (t trial) {
		if err == nil {
			t, err = w.try(ctx, way, withWriter)
		}
		return t
	}
	small := w
	small.rows /= 10
	err = errors.Join(small.seed(ctx), w.seed(ctx))
	f.smallPeak = try(small, workload.policy, false).peak
	var loops, policies []time.Duration
	for range w.repeat {
		loop, policy := try(w, workload.loop, false), try(w, workload.policy, false)
		loops, policies, f.peak = append(loops, loop.took), append(policies, policy.took), max(f.peak, policy.peak)
	}
	f.loop, f.policy = rig.Median(loops), rig.Median(policies)
	f.busyDelete, f.busyPolicy = try(w, workload.oneDelete, true), try(w, workload.policy, true)
	return f, err
}

func report(opts options, columns []figures) {
	fmt.Printf("%d expired rows among %d, journal mode %s; runs for each speed: %d.\n\n", opts.rows, opts.rows+opts.rows/10, opts.journal, opts.repeat)
	fmt.Println("| Measure | Unix seconds | ISO 8601 text | Target |\n|---|--:|--:|---|")
	line := func(name, target string, cell func(figures) string) {
		cells := []string{name}
		for _, f := range columns {
			cells = append(cells, cell(f))
		}
		fmt.Println("| " + strings.Join(append(cells, target), " | ") + " |")
	}
	speed := func(took time.Duration) string { return fmt.Sprintf("%.0f rows/s", float64(opts.rows)/took.Seconds()) }
	wait := func(t trial) string { return fmt.Sprintf("%d ms", t.longestWait.Milliseconds()) }
	line("Loop of 1,000-row deletes", "", func(f figures) string { return speed(f.loop) })
	line("Policy", "", func(f figures) string { return speed(f.policy) })
	line("Policy's speed against the loop", "80% or more", func(f figures) string {
		share := f.loop.Seconds() / f.policy.Seconds()
		return percent(share, share >= 0.8)
	})
	line("Writer's longest wait, one DELETE", "", func(f figures) string { return wait(f.busyDelete) })
	line("Writer's longest wait, policy", "", func(f figures) string { return wait(f.busyPolicy) })
	line("Policy's wait against one DELETE", "10% or less", func(f figures) string {
		share := f.busyPolicy.longestWait.Seconds() / f.busyDelete.longestWait.Seconds()
		return percent(share, share <= 0.1)
	})
	line("Policy's peak memory, a tenth of the rows", "", func(f figures) string { return mebibytes(f.smallPeak) })
	line("Policy's peak memory, all rows", "flat", func(f figures) string { return mebibytes(f.peak) })
}

func percent(share float64, met bool) string {
	if met {
		return fmt.Sprintf("%.1f%%", 100*share)
	}
	return fmt.Sprintf("%.1f%% (missed)", 100*share)
}

func mebibytes(bytes int64) string {
	if bytes == 0 {
		return "not measured"
	}
	return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
}
