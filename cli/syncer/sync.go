package syncer

import (
	"context"
	"errors"
	"slices"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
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
	// Encrypt makes a new drive an encrypted one, and refuses a drive that is not.
	Encrypt bool
}

// Sync brings the folder and the drive into agreement. Paths that fail are in the report, and do not
// make an error. The report is never nil.
func (f *Folder) Sync(ctx context.Context, opts Options) (*Report, error) {
	choice, first := synced.ChoiceOf(ctx), !f.store.Exists()
	if !opts.DryRun {
		// These are how a user answers or steers a watch, so they work beside one.
		besideWatch := opts.Force || opts.Reset || !choice.Empty()
		release, err := f.claimUnlessServed()
		if err == nil {
			defer release()
		} else if !besideWatch {
			return f.newReport(opts), err
		}
	}
	return f.withSession(ctx, opts, func(s *session) error {
		if choice.Empty() {
			return s.sync(ctx)
		}
		s.choice = choice
		err := s.applyChoice(ctx)
		if err == nil {
			return s.sync(ctx)
		}
		if first && s.bound.New && !opts.DryRun && !s.choice.Empty() {
			// The service would take the folder up, and download what was to be left out.
			err = errors.Join(err, f.store.Close(), f.store.Place().Remove())
		}
		return err
	})
}

// CatchUp is a plain [Folder.Sync] of a folder that has been synced before. It works beside a watch.
func (f *Folder) CatchUp(ctx context.Context) (*Report, error) {
	return f.withSession(ctx, Options{}, func(s *session) error { return s.sync(ctx) })
}

// sync runs cycles until one leaves nothing for the next.
func (s *session) sync(ctx context.Context) error {
	const maxCycles, maxRetries = 24, 2
	retries, races := 0, 0
	for n := 1; ; n++ {
		mayRetry := retries < maxRetries
		result, err := s.cycle(ctx, mayRetry)
		s.report.setProblems(result)
		for _, f := range result.failures {
			if errors.Is(f.Err, fault.ErrInUse) && scan.CheckIdle(s.root, f.Path) != nil {
				s.busy = append(s.busy, f.Path)
			}
		}
		switch {
		case remote.Code(err) == drive.CodeDriveDeleted:
			return fault.Unsafef("drive %q has been deleted, so %s no longer syncs. Nothing in it was deleted. `tidemark drives undelete` brings the drive back "+
				"for as long as versions are kept; `tidemark sync --reset` sends the folder to a new one", s.report.Drive, s.folder.config.Dir)
		case s.opts.DryRun:
			return err
		case remote.RolledBack(err):
			result.raced, err = err, nil
		case errors.Is(err, fault.ErrChanged):
			// Git may have removed the marker in mid-cycle, which binding again repairs.
			_, err = bind.Bind(ctx, s.folder.bindConfig(s.root, Options{}))
			result.unfinished = true
		}
		if err != nil {
			return err
		}
		s.opts.Rehash = false
		inFlux := result.inFlux || slices.ContainsFunc(result.failures, func(f fault.Failure) bool { return errors.Is(f.Err, fault.ErrChanged) })
		switch {
		case !result.unfinished && result.raced == nil && (!inFlux || !mayRetry):
			return s.relocateMarker(ctx)
		case n == maxCycles:
			return errors.Join(errors.New("the folder or the drive keeps changing: sync again to finish"), result.raced)
		case result.raced != nil:
			races++
			if err := s.pauseAfterRace(ctx, races); err != nil {
				return err
			}
		case !result.unfinished:
			retries++
		}
	}
}

// relocateMarker takes the marker out of git's sight, if the sync has made the folder a repository.
func (s *session) relocateMarker(ctx context.Context) error {
	head, err := s.folder.store.Head(context.WithoutCancel(ctx))
	if err != nil {
		return err
	}
	binding, moved := bind.Relocate(s.root, head.Binding)
	if !moved {
		return nil
	}
	return s.folder.store.Save(ctx, state.Update{Binding: &binding})
}

// pauseAfterRace keeps two devices that lose to each other in turn from doing so for ever.
func (s *session) pauseAfterRace(ctx context.Context, races int) error {
	if races == 1 {
		return nil
	}
	return backoff.Sleep(ctx, backoff.Delay(races-2, s.folder.retryPause/4, 10*s.folder.retryPause))
}
