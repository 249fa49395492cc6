package syncall

import (
	"cmp"
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
	"tidemark/internal/backoff"
)

const (
	// lookEvery is how soon a new folder, a request to let go of one, or the end of its trouble is noticed.
	lookEvery = time.Second
	// longestPause bounds the wait before a folder in trouble is tried again.
	longestPause = 5 * time.Minute
	// stopGrace bounds the wait for a folder whose disk hangs.
	stopGrace = 30 * time.Second
)

// Service watches all folders.
type Service struct {
	// Config is for every folder, but for its Dir.
	Config syncer.Config
	// WatcherFor is called once for each folder that is taken up. Its Trouble also hears of the errors that
	// would end a single watch.
	WatcherFor func(synced.Folder) syncer.Watcher
}

// Run watches the folders that there are, and those that come, until ctx ends.
func (s Service) Run(ctx context.Context) error {
	release, err := synced.BecomeService(ctx, s.Config.StateDir)
	if err != nil {
		return err
	}
	defer release()
	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer awaitWorkers(&workers)
	defer stop()
	var running sync.Map
	for {
		places, err := synced.Places(s.Config.StateDir)
		if err != nil {
			return err
		}
		for _, place := range places {
			if _, known := running.LoadOrStore(place, true); !known {
				workers.Go(func() {
					defer running.Delete(place)
					s.serve(ctx, place)
				})
			}
		}
		if backoff.Sleep(ctx, lookEvery) != nil {
			return nil
		}
	}
}

func awaitWorkers(workers *sync.WaitGroup) {
	done := make(chan struct{})
	go func() {
		workers.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(stopGrace):
	}
}

// serve keeps one folder watched for as long as it is a synced one. Between tries it has nothing open.
func (s Service) serve(ctx context.Context, place synced.Place) {
	var watcher syncer.Watcher
	for failures := 0; ctx.Err() == nil && place.Exists(); failures++ {
		// Without the lock, a sync by hand is told that the folder is busy. That is no reason not to sync it.
		release, err := place.Serve(ctx)
		if err != nil {
			release = func() {}
		}
		f, bound := place.Load(ctx)
		if !bound || ctx.Err() != nil {
			release()
			return
		}
		if watcher.Synced == nil {
			watcher = s.WatcherFor(f)
		}
		before := signsOf(f)
		worked, err := s.watch(ctx, f, Noting(f, watcher))
		release()
		if worked {
			failures, before = 0, signsOf(f)
		}
		pause := lookEvery
		if err != nil && ctx.Err() == nil && place.Exists() {
			if !errors.Is(err, synced.ErrBusy) {
				pause = backoff.Delay(failures, 4*time.Second, longestPause)
			}
			Noting(f, watcher).Trouble(err, pause)
		}
		await(ctx, pause, func() bool { return !place.Exists() || !before.equal(signsOf(f)) })
	}
}

// watch is one watch of a folder, and reports whether any sync of it ran to its end. It ends at a safety stop, since
// the folder may have moved, and when a command wants the folder's state.
func (s Service) watch(ctx context.Context, f synced.Folder, watcher syncer.Watcher) (worked bool, err error) {
	folder, err := Open(s.Config, f)
	if err != nil {
		return false, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		for ctx.Err() == nil && !f.Wanted() && f.Exists() {
			_ = backoff.Sleep(ctx, lookEvery)
		}
		stop()
	}()
	var stopped error
	err = folder.Watch(ctx, syncer.Options{}, syncer.Watcher{
		Poll: watcher.Poll,
		Synced: func(report *syncer.Report) {
			worked = true
			watcher.Synced(report)
		},
		Trouble: func(err error, wait time.Duration) {
			if !errors.Is(err, syncer.ErrUnsafe) {
				watcher.Trouble(err, wait)
				return
			}
			stopped = err
			stop()
		},
	})
	return worked, errors.Join(cmp.Or(err, stopped), folder.Close())
}

// await returns after a pause, or sooner once done reports true.
func await(ctx context.Context, pause time.Duration, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, pause)
	defer cancel()
	for backoff.Sleep(ctx, lookEvery) == nil {
		if done() {
			return
		}
	}
}

// signs change when a folder's trouble may be over: its disk is back, or the user has synced it by hand.
type signs struct {
	dir         os.FileInfo
	lastSuccess time.Time
}

func signsOf(f synced.Folder) signs {
	dir, _ := os.Stat(f.Dir) // That it is gone is a sign too.
	return signs{dir: dir, lastSuccess: f.Outcome().LastSuccess}
}

func (s signs) equal(other signs) bool {
	sameDir := (s.dir == nil && other.dir == nil) || os.SameFile(s.dir, other.dir)
	return sameDir && s.lastSuccess.Equal(other.lastSuccess)
}
