// Package syncall syncs all of a machine's synced folders in one process, so that one folder's trouble
// stops no other. It never ties a folder to a drive: that takes the user's own `tidemark sync`.
package syncall

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
)

// Open opens a listed folder, with all of config but its Dir. It is one of several, so it asks for no passphrase.
func Open(config syncer.Config, f synced.Folder) (*syncer.Folder, error) {
	if f.Err != nil {
		return nil, f.Err
	}
	if !f.Exists() {
		return nil, fmt.Errorf("%s is no longer synced", f.Dir)
	}
	// Through a link, the engine would find a folder that it takes for a new one.
	if dir, _, _ := syncer.Locate(config.StateDir, f.Dir); dir != f.Dir {
		if _, err := os.Stat(f.Dir); err != nil {
			return nil, fmt.Errorf("%w; put the folder back, or forget it with `tidemark unsync`", err)
		}
		return nil, fmt.Errorf("%w: %s leads through a symlink now, so it may be another folder. Nothing was changed. "+
			"If it has moved, run `tidemark sync` on its new place, and `tidemark unsync` on the old one", syncer.ErrUnsafe, f.Dir)
	}
	config.Dir = f.Dir
	config.AskPassphrase = func(_ context.Context, driveName string, _ bool) (string, error) {
		return "", fmt.Errorf("drive %q is encrypted, and this machine has lost its key: run `tidemark sync %s`, which asks for the passphrase", driveName, f.Dir)
	}
	return syncer.Open(config)
}

// Each calls do for a few folders at a time, and returns the results in the folders' order.
func Each[T any](folders []synced.Folder, do func(synced.Folder) T) []T {
	results := make([]T, len(folders))
	var group errgroup.Group
	group.SetLimit(4)
	for i, f := range folders {
		group.Go(func() error {
			results[i] = do(f)
			return nil
		})
	}
	_ = group.Wait() // Errors are among the results.
	return results
}

// Sync syncs a listed folder once, and notes the outcome. The report is never nil.
func Sync(ctx context.Context, config syncer.Config, f synced.Folder, opts syncer.Options) (*syncer.Report, error) {
	report := &syncer.Report{Dir: f.Dir, DryRun: opts.DryRun, Failures: []syncer.Problem{}}
	folder, err := Open(config, f)
	if err == nil {
		report, err = folder.Sync(ctx, opts)
		err = errors.Join(err, folder.Close())
	}
	if !opts.DryRun {
		Note(f, report, err)
	}
	return report, err
}

// Note stores how a sync has ended, for `tidemark status`. The report may be nil.
func Note(f synced.Folder, report *syncer.Report, err error) {
	// Neither says anything about the folder, and whoever has it notes how it is doing.
	if errors.Is(err, context.Canceled) || errors.Is(err, synced.ErrBusy) {
		return
	}
	outcome := synced.Outcome{Dir: f.Dir}
	if report != nil {
		outcome.Held, outcome.Failed = report.Held, len(report.Failures)
	}
	if err != nil {
		outcome.Error = err.Error()
	}
	_ = f.Note(outcome) // The last success then only seems older than it is.
}

// Noting returns a watcher that notes each outcome before it tells w.
func Noting(f synced.Folder, w syncer.Watcher) syncer.Watcher {
	return syncer.Watcher{
		Poll: w.Poll,
		Synced: func(report *syncer.Report) {
			Note(f, report, nil)
			w.Synced(report)
		},
		Trouble: func(err error, wait time.Duration) {
			Note(f, nil, err)
			w.Trouble(err, wait)
		},
	}
}
