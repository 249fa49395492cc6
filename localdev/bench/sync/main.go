// The sync benchmark gives Tidemark, rclone bisync, Unison and Syncthing the same
// work in turn, checks what each did, and prints Markdown tables.
package main

import (
	"context"
	"flag"
	"log"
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
	if err := partsOf(opts).Run(*parts); err != nil {
		log.Fatal(err)
	}
}

func partsOf(opts options) rig.Parts {
	return rig.Parts{
		"tree": func(ctx context.Context) error { return compare(ctx, opts, "Go's source tree", 0, treeWork) },
		"latency": func(ctx context.Context) error {
			return compare(ctx, opts, "With 20 ms of latency", 20*time.Millisecond, firstTransfers)
		},
		"large":   func(ctx context.Context) error { return compare(ctx, opts, "One 1 GiB file", 0, largeFileWork) },
		"scale":   func(ctx context.Context) error { return measureScale(ctx, opts) },
		"watch":   func(ctx context.Context) error { return measureWatch(ctx, opts) },
		"million": func(ctx context.Context) error { return measureMillion(ctx, opts) },
	}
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
