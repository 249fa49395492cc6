package main

import (
	"context"
	"fmt"
	"time"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

// measureSchedules fires the schedule on a clock of its own, from the morning after every owner has written.
func (d *deployment) measureSchedules(ctx context.Context) error {
	fmt.Println("| A firing | Time | Owners' databases opened | Requests to them | To the deployment's |\n|---|--:|--:|--:|--:|")
	d.now = catalog.Daily.Next(time.Now().Add(time.Hour))
	for _, firing := range []struct {
		name    string
		after   time.Duration
		writers int
	}{
		{"The daily one, after all have written", 0, 0}, {"The next, with all idle", catalog.Frequent.Every, 0}, {"The next daily one", catalog.Daily.Every - catalog.Frequent.Every, 0},
		{"The next, after a tenth have written", catalog.Frequent.Every, *count / 10}, {"The next, after they have written again", catalog.Frequent.Every, *count / 10},
	} {
		for i := range firing.writers {
			c, err := d.backend.Client(api.Principal{Owner: fmt.Sprint("owner", i)})
			if err == nil {
				err = write(ctx, c)
			}
			if err != nil {
				return err
			}
		}
		// The streams of databases that have left the pool are closed in the background.
		time.Sleep(time.Second)
		d.mu.Lock()
		clear(d.calls)
		d.mu.Unlock()
		d.now = d.now.Add(firing.after)
		start := time.Now()
		if _, err := d.backend.RunDue(ctx); err != nil {
			return err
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
