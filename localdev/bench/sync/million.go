package main

import (
	"context"
	"fmt"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

// measureMillion syncs two sizes of tree of tiny files, where the cost of each file is all there is.
func measureMillion(ctx context.Context, opts options) error {
	files := opts.millionFiles
	var small, large samples
	if err := rig.With(ctx, opts.binary, func(r *rig.Rig) error { return millionWork(ctx, &trial{Rig: r, samples: &small}, files.small) }); err != nil {
		return err
	}
	return rig.With(ctx, opts.binary, func(r *rig.Rig) error {
		err := millionWork(ctx, &trial{Rig: r, samples: &large}, files.large)
		if err == nil {
			printMillion(files, small, large) // Removing the files takes minutes.
		}
		return err
	})
}

func printMillion(files sizes, small, large samples) {
	growth := float64(files.large) / float64(files.small)
	fmt.Printf("| Tiny files | %d | %d | Target | Met |\n|---|--:|--:|---|---|\n", files.small, files.large)
	for _, s := range small.steps() {
		a, b := small.median(s), large.median(s)
		slower := b.took.Seconds() / a.took.Seconds()
		fmt.Printf("| %s | %s, %s | %s (%.1f×), %s | %.3g×, under 1 GiB | %s |\n", s, rig.Seconds(a.took), human.Bytes(a.memory),
			rig.Seconds(b.took), slower, human.Bytes(b.memory), growth, rig.Verdict(slower <= growth && b.memory < 1<<30))
	}
	fmt.Println()
}

func millionWork(ctx context.Context, t *trial, files int) error {
	const repeats = 3
	server, token, err := t.Serve(ctx)
	if err != nil {
		return err
	}
	t.sync = tidemarkAt(t.Rig, server.URL(), token)
	tree, err := makeSmallTree(ctx, t.path("a"), files)
	if err != nil {
		return err
	}
	if err := t.upAndDown(ctx, upload, download); err != nil {
		return err
	}
	for range repeats {
		if err := t.time(ctx, noChange, t.sync, "a"); err != nil {
			return err
		}
	}
	for range repeats {
		if _, _, err := tree.edit(); err != nil {
			return err
		}
		if err := t.time(ctx, oneEdit, t.sync, "a"); err != nil {
			return err
		}
	}
	for _, s := range *t.samples {
		if s.memory <= s.floor {
			return fmt.Errorf("%s: the peak is hidden by the benchmark's own %s", s.step, human.Bytes(s.floor))
		}
	}
	if err := t.carry(ctx); err != nil {
		return err
	}

	w, err := startWatchers(ctx, t, tree, tidemarkWatcher(t.Rig, server.URL(), token))
	if err != nil {
		return err
	}
	latencies, _, err := w.timeEdits(ctx, repeats)
	if err != nil {
		return err
	}
	memory, err := w.finish(ctx)
	*t.samples = append(*t.samples, sample{step: watchedEdit, took: rig.Median(latencies), memory: memory})
	return err
}
