// Command lambda measures each function under AWS's emulator, beside an empty Go
// handler, and prints a Markdown table. It needs Linux, for the memory.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"time"

	"tidemark/localdev/internal/harness"
	"tidemark/shared/catalog"
)

func main() {
	rounds := flag.Int("rounds", 21, "cold starts of each function")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *rounds)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench-lambda:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, rounds int) error {
	if rounds < 1 {
		return errors.New("-rounds must be at least 1")
	}
	binaries, err := harness.Build(ctx, "./localdev/bench/lambda/empty")
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "tidemark-bench-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	h, err := harness.Start(ctx, harness.Config{Dir: dir, Binaries: binaries})
	if err != nil {
		return err
	}
	defer h.Close()
	events, err := prepare(ctx, h, rounds*(1+warmCalls))
	if err != nil {
		return err
	}
	var subjects []*subject
	for _, spec := range slices.Insert(catalog.Functions(), 0, catalog.FunctionSpec{Name: empty, MemoryMB: 256, Timeout: time.Minute}) {
		if events[spec.Name] == nil {
			return fmt.Errorf("requests.go has no request for the %s function", spec.Name)
		}
		subjects = append(subjects, &subject{program: h.Program(spec), event: events[spec.Name]})
	}
	// Taking turns spreads the machine's moods over all functions alike.
	for range rounds {
		for _, s := range subjects {
			if err := s.measure(ctx); err != nil {
				return fmt.Errorf("%s: %w", s.program.Spec.Name, err)
			}
		}
	}
	return report(subjects, rounds)
}

func report(subjects []*subject, rounds int) error {
	fmt.Println("| Function | Binary, MB | Peak memory, MB | Process start, ms | To empty | Cold request, ms | To empty | Warm request, ms |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|--:|")
	base := subjects[0]
	for _, s := range subjects {
		info, err := os.Stat(s.program.Bootstrap)
		if err != nil {
			return err
		}
		bare, cold := median(s.bare), median(s.cold)
		fmt.Printf("| %s | %.1f | %.1f | %.1f | %.1f× | %.1f | %.1f× | %.1f |\n", s.program.Spec.Name, float64(info.Size())/1e6, float64(s.peak)/1e6,
			bare, bare/median(base.bare), cold, cold/median(base.cold), median(s.warm))
	}
	fmt.Printf("\nMedians of %d cold starts on %s/%s, each followed by %d warm requests. "+
		"The process start is a first request with no database set, which is refused without any network call. "+
		"A cold request starts the process, fetches its secrets, checks the schema and the token, and does the work; sqld and the stand-in for SSM are on loopback.\n",
		rounds, runtime.GOOS, runtime.GOARCH, warmCalls)
	return nil
}

// median is in milliseconds.
func median(times []time.Duration) float64 {
	return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
}
