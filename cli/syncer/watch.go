package syncer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/events"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/shared/api"
)

// Watcher says how to watch, and whom to tell.
type Watcher struct {
	// Poll is how often the drive is asked for changes; a server that can wait tells of one at once.
	// Zero means every 2 s, slowing to 30 s while nothing happens.
	Poll time.Duration
	// Synced is called after every sync.
	Synced func(*Report)
	// Trouble is called with an error that watching outlives, and the wait before the next try.
	Trouble func(err error, wait time.Duration)
}

const (
	// quietPeriod is how long the folder must be still before a sync, and longestDelay how long
	// events may put one off.
	quietPeriod  = 200 * time.Millisecond
	longestDelay = 5 * time.Second
	// rulesGrace is how long an ignore file may be away, as while an editor saves it, before that counts.
	rulesGrace = 3 * time.Second
	// busyCheckEvery is how often the files in use are looked at.
	busyCheckEvery = 500 * time.Millisecond
	// rescanEvery catches what makes no event, such as an edit through a network mount.
	rescanEvery = 10 * time.Minute
)

// watch is the state of one Watch.
type watch struct {
	Watcher
	folder *Folder
	events *events.Watcher
	poller remote.Poller
	// kept is the trees between syncs, so that the next one does work only for what has changed.
	kept       *mirror
	nextRescan time.Time
	// busy holds the files that a program was working on. Letting go of one need not make an event.
	busy map[string]bool
	// started says that a sync has ended without an error.
	started bool
	// blind says that the user has been told that file events do not work.
	blind bool
}

// Watch syncs, and again whenever either side changes, until ctx ends. It holds back deletes that are in
// doubt, and syncs the rest. Any other safety check stops it only in its first sync; later it waits for
// the cause to clear. Force, Rehash and Reset apply to the first sync only.
func (f *Folder) Watch(ctx context.Context, opts Options, watcher Watcher) error {
	release, err := f.claim()
	if err != nil {
		return err
	}
	defer release()
	w := f.newWatch(watcher)
	defer w.events.Close()
	return w.loop(ctx, opts)
}

func (f *Folder) newWatch(watcher Watcher) *watch {
	w := &watch{Watcher: watcher, folder: f, events: events.New(f.config.Dir, f.store.Dir), poller: remote.Poller{Every: watcher.Poll}, busy: map[string]bool{}}
	w.Poll = cmp.Or(w.Poll, remote.QuickestPoll)
	w.poller.NoteActivity()
	return w
}

func (w *watch) loop(ctx context.Context, opts Options) error {
	for errorsInRow, partialInRow := 0, 0; ; {
		report, err := w.sync(ctx, &opts)
		if err == nil {
			errorsInRow = 0
			w.Synced(report)
			limit := time.Until(w.nextRescan)
			if len(report.Failures) > 0 {
				limit = min(limit, backoff.Delay(partialInRow, w.Poll, rescanEvery))
				partialInRow++
			} else {
				partialInRow = 0
			}
			err = cmp.Or(w.wait(ctx, limit), w.awaitRules(ctx))
		}
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // Being told to stop is how a watch ends.
		case w.isFatal(err):
			return err
		case err != nil:
			pause := backoff.Delay(errorsInRow, w.Poll/2, 30*w.Poll)
			errorsInRow++
			w.Trouble(err, pause)
			_ = backoff.Sleep(ctx, pause)
		}
	}
}

// isFatal reports whether an error needs the user, so that trying again is of no use.
func (w *watch) isFatal(err error) bool {
	neverSynced := disk.Gone(err) && !w.folder.store.Exists()
	return (errors.Is(err, ErrUnsafe) && !w.started) || errors.Is(err, ErrUsage) || api.HasCode(err, api.CodeUnauthorized) || neverSynced
}

// sync is one sync on the kept trees. It clears the options that have had their effect.
func (w *watch) sync(ctx context.Context, opts *Options) (*Report, error) {
	if !time.Now().Before(w.nextRescan) {
		w.events.Rescan()
		w.nextRescan = time.Now().Add(rescanEvery)
	}
	report, err := w.folder.withSession(ctx, *opts, func(s *session) error {
		opts.Reset = false
		s.events, s.kept = w.events, w.kept
		err := s.sync(ctx)
		w.kept = s.kept
		for _, path := range s.busy {
			w.busy[path] = true
		}
		return err
	})
	if err == nil {
		*opts, w.started = Options{}, true
	}
	if report.Changes() > 0 {
		w.poller.NoteActivity()
	}
	return report, err
}

// wait returns when there is a reason to sync, and after limit at the latest.
func (w *watch) wait(ctx context.Context, limit time.Duration) error {
	if err := w.events.Err(); err != nil {
		if !w.blind {
			w.blind = true
			w.Trouble(errors.Join(errors.New("cannot watch for file events, so the folder is scanned at every poll"), err), w.Poll)
		}
		return backoff.Sleep(ctx, w.Poll)
	}
	head, err := w.folder.store.Head(ctx)
	if err != nil {
		return err
	}
	polling, stop := context.WithCancel(ctx)
	driveChanged := make(chan error)
	go func() {
		defer close(driveChanged)
		driveChanged <- w.poller.Await(polling, w.folder.connect(head.Drive), head.Cursor)
	}()
	defer func() {
		stop()
		<-driveChanged //nolint:errcheck // A sync follows, and hears from the drive itself.
	}()

	quiet := time.NewTimer(limit)
	defer quiet.Stop()
	var overdue, busyCheck <-chan time.Time
	if len(w.busy) > 0 {
		busyCheck = time.Tick(busyCheckEvery)
	}
	for {
		select {
		case <-busyCheck:
			if w.noteReleased() {
				return nil
			}
		case err := <-driveChanged:
			return err
		case <-quiet.C:
			return nil
		case <-overdue:
			return nil
		case <-w.events.Wake():
			quiet.Reset(quietPeriod)
			if overdue == nil {
				overdue = time.After(longestDelay)
			}
		}
	}
}

// awaitRules returns once each ignore file that has just left is back, or has had its time.
func (w *watch) awaitRules(ctx context.Context) error {
	for w.events.RulesAway(time.Now().Add(-rulesGrace)) {
		if err := backoff.Sleep(ctx, quietPeriod); err != nil {
			return err
		}
	}
	return nil
}

// noteReleased reports whether any busy file has been let go, and has the next scan look at those.
func (w *watch) noteReleased() (released bool) {
	root, err := disk.Open(w.folder.config.Dir)
	if err != nil {
		return false
	}
	defer root.Close()
	for path := range w.busy {
		if scan.CheckIdle(root, path) == nil {
			delete(w.busy, path)
			w.events.Relist(tree.Dir(tree.Key(path)))
			released = true
		}
	}
	return released
}
