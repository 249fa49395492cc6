package syncer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/backoff"
	"tidemark/shared/drive"
)

// Options vary one sync.
type Options struct {
	// Drive names the drive on the first sync. Empty means the one in the marker, or else the folder's name.
	Drive  string
	DryRun bool
	// Force passes the delete guard.
	Force bool
	// Rehash reads every file, whatever its metadata says.
	Rehash bool
	// Reset forgets the baseline, so that folder and drive are merged and nothing is deleted.
	Reset bool
}

// Sync brings the folder and the drive into agreement. Paths that fail are in the report, and do not
// make an error. The report is never nil.
func (f *Folder) Sync(ctx context.Context, opts Options) (*Report, error) {
	if !opts.DryRun {
		release, err := f.claim()
		if err != nil {
			return f.newReport(opts), err
		}
		defer release()
	}
	return f.with(ctx, opts, (*run).sync)
}

// run is one use of the folder, under its lock.
type run struct {
	*Folder
	opts   Options
	root   *disk.Root
	bound  state.Binding
	cursor state.Cursor
	report *Report

	// fresh says that the database has nothing to offer: there is none, or a dry run is to reset it.
	fresh bool
	// mustMerge says that the drive was made anew, after a restore from before it existed.
	mustMerge bool
	advanced  bool
	// guessedDrive says that this is a first sync, and that only the folder's name chose the drive.
	guessedDrive bool
	// rulesFetched says that new ignore files have had their turn ahead of the uploads.
	rulesFetched bool
	// unmovable holds the items whose move has failed. They are copied and deleted instead.
	unmovable map[string]bool
	// spare holds the buffers for packs in transit, in either direction.
	spare chan []byte
	// folders are those of the latest scan.
	folders        []listedFolder
	sent, received atomic.Int64
}

func (f *Folder) newReport(opts Options) *Report {
	return &Report{Dir: f.config.Dir, Drive: opts.Drive, DryRun: opts.DryRun, Failures: []Problem{}}
}

// with opens, locks and checks the folder, and calls do.
func (f *Folder) with(ctx context.Context, opts Options, do func(*run, context.Context) error) (*Report, error) {
	r := &run{Folder: f, opts: opts, report: f.newReport(opts), unmovable: map[string]bool{}, spare: packBuffers()}
	root, err := disk.Open(f.config.Dir)
	if err != nil {
		if bound, _, _ := f.binding(ctx, false); bound.MarkerID != "" && disk.Gone(err) {
			return r.report, unsafef("%s is gone, so it may be unmounted. Nothing was changed. Put it back, "+
				"or make an empty folder there and run `tidemark sync --reset` on it to download drive %q", bound.Path, bound.Drive.Name)
		}
		if disk.Gone(err) {
			err = fmt.Errorf("%w: give a folder that exists", err)
		}
		return r.report, err
	}
	defer root.Close()
	r.root, root.Fault = root, f.beforeWrite
	if !opts.DryRun {
		if err := waitForLock(ctx, root); err != nil {
			return r.report, err
		}
	}
	if err := r.bind(ctx); err != nil {
		return r.report, err
	}
	err = do(r, ctx)
	r.report.Joined = r.guessedDrive && r.report.Uploaded > 0 && r.report.Downloaded > 0
	r.report.BytesSent, r.report.BytesReceived = r.sent.Load(), r.received.Load()
	slices.SortStableFunc(r.report.Failures, func(a, b Problem) int { return cmp.Compare(a.Path, b.Path) })
	return r.report, err
}

func (r *run) save(ctx context.Context, u state.Update) error {
	if r.opts.DryRun {
		return nil
	}
	if r.beforeWrite != nil {
		if err := r.beforeWrite("save", ""); err != nil {
			return err
		}
	}
	// What has been done is worth recording even when the user has just pressed Ctrl-C.
	return r.db.Apply(context.WithoutCancel(ctx), r.bound.Drive.ID, r.now(), u)
}

// sync runs cycles until one leaves nothing for the next.
func (r *run) sync(ctx context.Context) error {
	const maxCycles, maxRetries = 12, 2
	for n, retries, races := 0, 0, 0; ; n++ {
		r.report.Failures, r.report.Skipped = []Problem{}, nil
		c := &cycle{run: r, patient: retries < maxRetries}
		err := c.perform(ctx)
		r.folders = c.listed
		if code := problemCode(err); code == drive.CodeUnknownStamp || code == drive.CodeDriveNotFound {
			c.raced = err
		} else if err != nil {
			return err
		}
		r.opts.Rehash = false
		switch {
		case r.opts.DryRun:
			return err
		case !c.again && c.raced == nil && (!c.retry || !c.patient):
			return nil
		case n == maxCycles-1:
			return errors.Join(errors.New("the folder or the drive keeps changing: sync again to finish"), c.raced)
		case c.raced != nil:
			if races++; races > 1 {
				if err := backoff.Sleep(ctx, backoff.Delay(races-2, r.retryPause/4, 10*r.retryPause)); err != nil {
					return err
				}
			}
		case !c.again:
			retries++
		}
	}
}
