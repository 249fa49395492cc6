// Command cleanup measures Tidemark's cleanup on sqld and versitygw beside
// hand-written baselines, checks what each left behind, and prints a Markdown table.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"

	"tidemark/localdev/bench/internal/rig"
)

// options size a benchmark.
type options struct {
	scale  float64
	rounds int
}

func (o options) of(full int) int { return max(1, int(float64(full)*o.scale)) }

// row is one line of the table.
type row struct {
	work, tidemark, baseline, result, target string
	met                                      bool
}

func main() {
	var o options
	flag.Float64Var(&o.scale, "scale", 1, "share of the full size")
	flag.IntVar(&o.rounds, "rounds", 1, "rounds to take the median of")
	only := flag.String("only", "", "run only runs, canvases or idle")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := measure(ctx, o, *only)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func measure(ctx context.Context, o options, only string) error {
	if o.scale <= 0 || o.rounds < 1 {
		return errors.New("-scale and -rounds must be positive")
	}
	var rows []row
	for _, b := range []struct {
		name string
		run  func(context.Context, options) ([]row, error)
	}{{"runs", benchRuns}, {"canvases", benchCanvases}, {"idle", benchIdle}} {
		if only == "" || only == b.name {
			fmt.Fprintf(os.Stderr, "Measuring %s\n", b.name)
			more, err := b.run(ctx, o)
			if err != nil {
				return fmt.Errorf("%s: %w", b.name, err)
			}
			rows = append(rows, more...)
		}
	}
	if len(rows) == 0 {
		return errors.New("-only takes runs, canvases or idle")
	}
	fmt.Println("| Work | Tidemark | Baseline | Result | Target | Verdict |\n|---|---|---|---|---|---|")
	for _, r := range rows {
		fmt.Printf("| %s |\n", strings.Join([]string{r.work, r.tidemark, r.baseline, r.result, r.target, rig.Verdict(r.met)}, " | "))
	}
	return nil
}
