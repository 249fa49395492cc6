package rig

import (
	"context"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
)

// Parts are the parts of a benchmark, by name.
type Parts map[string]func(context.Context) error

// Run runs the parts in a list with commas, in its order, until one fails or the user interrupts.
func (p Parts) Run(list string) error {
	names := strings.Split(list, ",")
	for _, name := range names {
		if p[name] == nil {
			return fmt.Errorf("there is no part %q; choose from %s", name, strings.Join(slices.Sorted(maps.Keys(p)), ", "))
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for _, name := range names {
		if err := p[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
