package main

import (
	"fmt"
	"slices"
	"time"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
)

func (all samples) steps() []step {
	var steps []step
	for _, s := range all {
		if !slices.Contains(steps, s.step) {
			steps = append(steps, s.step)
		}
	}
	return steps
}

// median returns a step's sample of median time, with the highest memory of all.
func (all samples) median(name step) sample {
	var times []time.Duration
	var memory int64
	for _, s := range all {
		if s.step == name {
			times, memory = append(times, s.took), max(memory, s.memory)
		}
	}
	middle := all[slices.IndexFunc(all, func(s sample) bool { return s.step == name && s.took == rig.Median(times) })]
	middle.memory = memory
	return middle
}

// printComparison takes Tidemark's samples, and then rclone's if it ran.
func printComparison(title string, results []samples) {
	fmt.Printf("| %s | Tidemark | S3 requests | Sent | Memory | rclone | S3 requests | Sent | Memory | Faster by |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n", title)
	cells := func(s sample) string {
		return fmt.Sprintf("%s | %d | %s | %s", rig.Seconds(s.took), s.requests, human.Bytes(s.stored), human.Bytes(s.memory))
	}
	for _, name := range results[0].steps() {
		if name == unisonIdle {
			continue
		}
		ours, theirs := results[0].median(name), "– | – | – | – | –"
		if len(results) > 1 {
			peer := results[1].median(name)
			theirs = fmt.Sprintf("%s | %.1f×", cells(peer), peer.took.Seconds()/ours.took.Seconds())
		}
		fmt.Printf("| %s | %s | %s |\n", name, cells(ours), theirs)
	}
	if slices.Contains(results[0].steps(), unisonIdle) {
		peer := results[0].median(unisonIdle).took
		fmt.Printf("\n%s: %s, which is %.1f× Tidemark's time.\n", unisonIdle, rig.Seconds(peer), peer.Seconds()/results[0].median(noChange).took.Seconds())
	}
	fmt.Println()
}
