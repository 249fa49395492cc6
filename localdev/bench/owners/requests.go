package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"tidemark/internal/human"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/history"
	"tidemark/shared/owners"
)

type request func(context.Context, *client.Client) error

func write(ctx context.Context, c *client.Client) error {
	_, err := c.RecordHistory(ctx, history.RecordRequest{Session: "bench", Location: history.Locate("/" + rand.Text())})
	return err
}

func read(ctx context.Context, c *client.Client) error {
	_, err := c.Canvases(ctx, "")
	return err
}

func timed(ctx context.Context, c *client.Client, send request) (time.Duration, error) {
	start := time.Now()
	err := send(ctx, c)
	return time.Since(start), err
}

// spread is the cell for some times: their median and their 99th percentile.
func spread(times []time.Duration) string {
	slices.Sort(times)
	return fmt.Sprintf("%.1f / %.1f", rig.Median(times).Seconds()*1000, times[len(times)*99/100].Seconds()*1000)
}

func (d *deployment) measureRequests(ctx context.Context) error {
	fmt.Println("| Owners | Of them, sending in turn | A write, ms | A read, ms | Peak memory of `serve` | Of sqld |\n|--:|--:|--:|--:|--:|--:|")
	var created []time.Duration
	rows := [][2]int{{1, 1}, {*count, 1}, {*count, min(*count, 50)}, {*count, *count}}
	for _, row := range rows {
		took, err := d.grow(ctx, row[0])
		if err != nil {
			return err
		}
		created = append(created, took...)
		fmt.Printf("| %d | %d |", row[0], row[1])
		for _, send := range []request{write, read} {
			times := make([]time.Duration, *requests)
			for i := range times {
				if times[i], err = timed(ctx, d.clients[i%row[1]], send); err != nil {
					return err
				}
			}
			fmt.Printf(" %s |", spread(times))
		}
		for _, pid := range []int{d.serve.PID(), d.sqld.PID()} {
			peak, err := rig.ResidentPeak(pid)
			if err != nil {
				return err
			}
			fmt.Printf(" %s |", human.Bytes(peak))
		}
		fmt.Println()
	}
	if err := d.requireAllWrites(ctx, len(created)+len(rows)**requests); err != nil {
		return err
	}
	fmt.Printf("\nAn owner's first request, which makes the database, takes %s ms.\n\n", spread(created))
	return nil
}

// requireAllWrites counts what has been stored, since sqld has unloaded and loaded the databases meanwhile.
func (d *deployment) requireAllWrites(ctx context.Context, want int) error {
	stored := 0
	for i := range d.clients {
		rows, err := database.Query(owners.ForUpkeep(ctx, fmt.Sprint("owner", i)), d.backend.DB, database.Stmt("SELECT count(*) FROM directories"))
		if err != nil {
			return err
		}
		stored += int(rows.First().Int(0))
	}
	if stored != want {
		return fmt.Errorf("%d of %d writes are stored", stored, want)
	}
	return nil
}
