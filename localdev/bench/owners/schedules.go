package main

import (
	"context"
	"fmt"
	"time"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/catalog"
)

// measureSchedules fires the schedule on a clock of its own, from the morning after every owner has written.
func (d *deployment) measureSchedules(ctx context.Context) error {
	fmt.Println("| A firing | Time | Owners' databases opened | Requests to them | To the deployment's |\n|---|--:|--:|--:|--:|")
	d.now = catalog.Daily.Next(time.Now().Add(time.Hour))
	for _, firing := range []struct {
		name  string
		after time.Duration
	}{{"The daily one, after all have written", 0}, {"The next, with all idle", catalog.Frequent.Every}, {"The next daily one", catalog.Daily.Every}} {
		// Streams that were left open are closed in the background.
		time.Sleep(time.Second)
		d.mu.Lock()
		clear(d.calls)
		d.mu.Unlock()
		d.now = d.now.Add(firing.after)
		start := time.Now()
		if result, err := d.backend.RunDue(ctx); err != nil || result.More {
			return fmt.Errorf("the schedule did not finish: %w", err)
		}
		took := time.Since(start)
		d.mu.Lock()
		own, others := d.calls["default"], 0
		delete(d.calls, "default")
		for _, n := range d.calls {
			others += n
		}
		fmt.Printf("| %s | %s | %d | %d | %d |\n", firing.name, rig.Seconds(took), len(d.calls), others, own)
		d.mu.Unlock()
	}
	return nil
}
