// The sync benchmark gives Tidemark, rclone bisync, Unison and Syncthing the same
// work in turn, checks what each did, and prints Markdown tables.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

type options struct {
	binary                   string
	rounds                   int
	peers                    bool
	edits                    int
	watchFiles, millionFiles sizes
}

func main() {
	opts := options{watchFiles: sizes{small: 1000, large: 100_000}, millionFiles: sizes{small: 100_000, large: 1_000_000}}
	flag.StringVar(&opts.binary, "binary", "build/tidemark", "the command to time")
	flag.IntVar(&opts.rounds, "rounds", 3, "how often to repeat the work, on fresh servers; watch and million run once")
	flag.BoolVar(&opts.peers, "peers", true, "run rclone, Unison and Syncthing too")
	flag.IntVar(&opts.edits, "edits", 7, "how many edits the watch part times for each median")
	flag.Var(&opts.watchFiles, "watch-files", "the `SMALL,LARGE` numbers of files in the watch part")
	flag.Var(&opts.millionFiles, "million-files", "the `SMALL,LARGE` numbers of files in the million part")
	parts := flag.String("parts", "tree,latency,large,scale,watch,million", "the parts to run")
	flag.Parse()
	if err := run(opts, strings.Split(*parts, ",")); err != nil {
		log.Fatal(err)
	}
}

func run(opts options, parts []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for _, part := range parts {
		var err error
		switch part {
		case "tree":
			err = compare(ctx, opts, "Go's source tree", 0, treeWork)
		case "latency":
			err = compare(ctx, opts, "With 20 ms of latency", 20*time.Millisecond, firstTransfers)
		case "large":
			err = compare(ctx, opts, "One 1 GiB file", 0, largeFileWork)
		case "scale":
			err = measureScale(ctx, opts)
		case "watch":
			err = measureWatch(ctx, opts)
		case "million":
			err = measureMillion(ctx, opts)
		default:
			err = errors.New("there is no such part")
		}
		if err != nil {
			return fmt.Errorf("%s: %w", part, err)
		}
	}
	return nil
}

// compare has each tool do the work on servers of its own, round after round.
func compare(ctx context.Context, opts options, title string, latency time.Duration, work func(context.Context, *trial) error) error {
	starters := []starter{startTidemark}
	if opts.peers {
		starters = append(starters, startRclone)
	}
	results := make([]samples, len(starters))
	for range max(opts.rounds, 1) {
		for i, start := range starters {
			err := rig.With(ctx, opts.binary, func(r *rig.Rig) error {
				sync, err := start(ctx, r, latency)
				if err != nil {
					return err
				}
				return work(ctx, &trial{Rig: r, sync: sync, samples: &results[i], withUnison: opts.peers && i == 0})
			})
			if err != nil {
				return err
			}
		}
	}
	printComparison(title, results)
	return nil
}
