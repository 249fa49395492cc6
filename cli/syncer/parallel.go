package syncer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// each calls do for every index below n, on the folder's workers, until ctx ends.
func (f *Folder) each(ctx context.Context, n int, do func(i int)) {
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
			do(i)
		}
	}
	var wg sync.WaitGroup
	for range min(f.workers, n) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
}

// together runs tasks side by side, and returns the first one's error that has any.
func (f *Folder) together(tasks ...func() error) error {
	errs := make([]error, len(tasks))
	f.each(context.Background(), len(tasks), func(i int) { errs[i] = tasks[i]() })
	return firstError(errs...)
}

func firstError(errs ...error) error {
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		return errs[i]
	}
	return nil
}

func sortedKeys[V any](m map[string]V) []string {
	keys := make([]string, 0, len(m))
	for key := range m {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return keys
}
