// The storage benchmark gives plain drives, encrypted drives and restic the same work in turn,
// checks what each downloads, and prints Markdown tables of bytes, time and memory.
package main

import (
	"context"
	"flag"
	"log"
	"slices"
	"strings"

	"tidemark/localdev/bench/internal/rig"
)

type options struct {
	contenders []contender
	rounds     int
	sizes      sizes
	// only is a text that a work's title must have.
	only string
}

// choose returns the works that were asked for.
func (o options) choose(works ...work) []work {
	return slices.DeleteFunc(works, func(w work) bool { return !strings.Contains(w.title, o.only) })
}

// sizes says how large the inputs are, in bytes.
type sizes struct {
	// subtree is a folder of Go's source tree, or empty for all of it.
	subtree                       string
	edited, database, large, huge int64
}

var (
	fullSizes  = sizes{edited: 64 << 20, database: 77 << 20, large: 1 << 30, huge: 10 << 30}
	quickSizes = sizes{subtree: "encoding", edited: 8 << 20, database: 4 << 20, large: 16 << 20, huge: 48 << 20}
)

func main() {
	binary := flag.String("binary", "build/tidemark", "the command to measure")
	baseline := flag.String("baseline", "", "another build of the command, to compare with as server and client")
	names := flag.String("contenders", "plain,encrypted,restic", "what to run, besides any baseline")
	parts := flag.String("parts", "bytes,time,memory", "the parts to run")
	rounds := flag.Int("rounds", 3, "how often to repeat the work, on fresh servers; memory runs once")
	only := flag.String("only", "", "of bytes and time, only the works whose title has this text")
	quick := flag.Bool("quick", false, "use small inputs, to try the benchmark out")
	flag.Parse()

	contenders, err := chooseContenders(*names, *binary, *baseline)
	if err != nil {
		log.Fatal(err)
	}
	opts := options{contenders: contenders, rounds: max(*rounds, 1), sizes: fullSizes, only: *only}
	if *quick {
		opts.sizes = quickSizes
	}
	if err := partsOf(opts).Run(*parts); err != nil {
		log.Fatal(err)
	}
}

func partsOf(opts options) rig.Parts {
	return rig.Parts{
		"bytes":  func(ctx context.Context) error { return measureBytes(ctx, opts) },
		"time":   func(ctx context.Context) error { return measureTime(ctx, opts) },
		"memory": func(ctx context.Context) error { return measureMemory(ctx, opts) },
	}
}
