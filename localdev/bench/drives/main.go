// The drives benchmark shows that each request and each batch does bounded work on very large drives. It calls
// the HTTP routes on sqld and on a SQLite file, checks the answers, and prints Markdown tables.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"tidemark/localdev/bench/internal/rig"
)

type options struct {
	scale   float64
	engines []string
	// seeds is the folder of the seeded stores, or empty for a temporary one.
	seeds string
	// slow is the time from which a call to the database is logged, or 0 for none.
	slow time.Duration
}

func (o options) of(full int) int { return max(2, int(float64(full)*o.scale)) }

// scenario is some data, and the work that is measured on it.
type scenario struct {
	title string
	// seed may be nil.
	seed func(context.Context, *seeder) error
	work func(context.Context, *stage) error
}

func main() {
	var o options
	flag.Float64Var(&o.scale, "scale", 1, "share of the full size")
	flag.StringVar(&o.seeds, "seeds", "", "keep the seeded stores in this `folder`, and use them again")
	flag.DurationVar(&o.slow, "slow", 0, "log the SQL of each call to the database that takes this long")
	engines := flag.String("engines", sqld+","+sqliteFile, "the databases to measure")
	parts := flag.String("parts", "million,paging,copies", "the parts to run")
	flag.Parse()
	o.engines = strings.Split(*engines, ",")
	if o.scale <= 0 || o.scale > 1 {
		log.Fatal("-scale is above 0, and 1 at most")
	}
	if slices.ContainsFunc(o.engines, func(name string) bool { return name != sqld && name != sqliteFile }) {
		log.Fatalf("-engines takes %s and %s", sqld, sqliteFile)
	}
	all := rig.Parts{}
	for name, s := range map[string]scenario{"million": million(o), "paging": paging(o), "copies": copies(o)} {
		all[name] = func(ctx context.Context) error { return run(ctx, o, name, s) }
	}
	if err := all.Run(*parts); err != nil {
		log.Fatal(err)
	}
}

// run seeds a scenario once, and gives each engine a copy.
func run(ctx context.Context, o options, name string, s scenario) (err error) {
	if o.seeds == "" {
		if o.seeds, err = os.MkdirTemp("", "tidemark-seeds"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(o.seeds)) }()
	}
	seeded := filepath.Join(o.seeds, fmt.Sprintf("%s-%g", name, o.scale))
	if err := seedOnce(ctx, seeded, s.seed); err != nil {
		return fmt.Errorf("seed: %w", err)
	}
	for _, engine := range o.engines {
		// Tidemark runs in this process, so the rig needs no binary.
		err := rig.With(ctx, "", func(r *rig.Rig) error {
			stage, err := newStage(ctx, r, engine, seeded, o.slow)
			if err != nil {
				return err
			}
			fmt.Printf("| %s, on %s | Total | CPU | Requests | Longest request | Longest batch | Longest read | Note |\n|---|--:|--:|--:|--:|--:|--:|---|\n", s.title, engine)
			defer fmt.Println()
			return s.work(ctx, stage)
		})
		if err != nil {
			return fmt.Errorf("%s: %w", engine, err)
		}
	}
	return nil
}

func equal[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("wrong result: %s is %v, not %v", what, got, want)
	}
	return nil
}
