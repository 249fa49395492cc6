// The functions benchmark compares record, back and cancel, called over HTTP by
// 16 clients, with their own SQL sent through the bare libSQL driver.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/client"
	"tidemark/shared/history"
)

const clients = 16

// operation is one of the three. A client records n paths, goes back n times,
// and cancels n times.
type operation int

const (
	record operation = iota
	back
	cancel
)

var operationNames = []string{"record", "back", "cancel"}

// caller performs an operation and returns the path that it ends at, if it says.
type caller func(ctx context.Context, op operation, session, path string) (string, error)

func main() {
	binary := flag.String("binary", "build/tidemark", "the command to time")
	calls := flag.Int("calls", 30, "calls of each operation per client and round")
	rounds := flag.Int("rounds", 3, "rounds to take the median of")
	flag.Parse()
	if err := run(context.Background(), *binary, max(*calls, 1), max(*rounds, 1)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, binary string, calls, rounds int) (err error) {
	r, err := rig.Start(ctx, binary)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	server, token, err := r.Serve(ctx)
	if err != nil {
		return err
	}
	c, err := connect(server.URL(), token)
	if err != nil {
		return err
	}
	bare, err := bareDriver(ctx, r)
	if err != nil {
		return err
	}
	fmt.Print("| 16 clients | Events in each session | Through the API | Bare driver | Share | Target | Met |\n|---|--:|--:|--:|--:|---|---|\n")
	for _, events := range []int{10, 10_000} {
		prefix := fmt.Sprint("of-", events)
		if err := fill(ctx, c, prefix, events); err != nil {
			return err
		}
		var rates [2][3][]float64
		for range rounds {
			for side, call := range []caller{through(c), bare} {
				for op := range cancel + 1 {
					rate, err := measure(ctx, call, op, prefix, calls)
					if err != nil {
						return fmt.Errorf("%s: %w", operationNames[op], err)
					}
					rates[side][op] = append(rates[side][op], rate)
				}
			}
		}
		for op, name := range operationNames {
			ours, theirs := rig.Median(rates[0][op]), rig.Median(rates[1][op])
			fmt.Printf("| %s | %d | %.0f/s | %.0f/s | %.0f%% | 80%% | %s |\n", name, events, ours, theirs, 100*ours/theirs, rig.Verdict(ours >= 0.8*theirs))
		}
	}
	return nil
}

// connect returns a client that never retries, so that any error shows.
func connect(url, token string) (*client.Client, error) {
	return client.New(client.Config{URL: url, Token: token, Backoff: func(int) (time.Duration, bool) { return 0, false }})
}

func through(c *client.Client) caller {
	return func(ctx context.Context, op operation, session, path string) (_ string, err error) {
		var at history.Position
		switch op {
		case record:
			_, err = c.RecordHistory(ctx, history.RecordRequest{Session: session, Location: history.Locate(path)})
		case back:
			at, err = c.GoBack(ctx, history.BackRequest{Session: session})
		case cancel:
			at, err = c.CancelBack(ctx, history.CancelRequest{Session: session})
		}
		return at.Path, err
	}
}

// pathOf gives every path the same length, so that one can stand in for another.
func pathOf(n int) string { return fmt.Sprintf("/home/projects/%06d", n) }

func fill(ctx context.Context, c *client.Client, prefix string, events int) error {
	paths := make([]string, events)
	for i := range paths {
		paths[i] = pathOf(100_000 + i)
	}
	for i := range clients {
		for chunk := range slices.Chunk(paths, history.MaxVisits) {
			if _, err := c.RecordHistory(ctx, history.RecordRequest{Session: fmt.Sprint(prefix, "-", i), Paths: chunk}); err != nil {
				return err
			}
		}
	}
	return nil
}

// measure returns calls per second, and checks where each move ends.
func measure(ctx context.Context, call caller, op operation, prefix string, calls int) (float64, error) {
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for i := range clients {
		group.Go(func() error {
			for n := 1; n <= calls; n++ {
				got, err := call(ctx, op, fmt.Sprint(prefix, "-", i), pathOf(n))
				if err != nil {
					return err
				}
				if op == back && n < calls && got != pathOf(calls-n) || op == cancel && got != pathOf(n) {
					return fmt.Errorf("move %d ended at %q", n, got)
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return float64(clients*calls) / time.Since(start).Seconds(), err
}
