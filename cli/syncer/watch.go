package syncer

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/fsnotify/fsnotify"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

// Watcher says how to watch, and whom to tell.
type Watcher struct {
	// Poll is how often the drive is asked for changes. Zero means 2 s.
	Poll time.Duration
	// Synced is called after every sync.
	Synced func(*Report)
	// Trouble is called with an error that watching outlives, and the wait before the next try.
	Trouble func(err error, wait time.Duration)
}

const (
	// quiet is how long the folder must be still before a sync, and impatience how long one may be put off.
	quiet      = 200 * time.Millisecond
	impatience = 5 * time.Second
	// rescan catches what makes no event, such as an edit through a network mount.
	rescan = 10 * time.Minute
)

// watch is the state of one Watch.
type watch struct {
	*Folder
	Watcher
	events *fsnotify.Watcher
	// watched holds each watched folder's inode, since a name can pass to another folder.
	watched map[string]uint64
	// blind says that some folder has no watch, so that every poll must scan.
	blind bool
	// lost is how many blocks the drive asked for at the last poll.
	lost int
}

// Watch syncs, and again whenever either side changes, until ctx ends or a safety check stops it.
// Force, Rehash and Reset apply to the first sync only.
func (f *Folder) Watch(ctx context.Context, opts Options, watcher Watcher) error {
	release, err := f.claim()
	if err != nil {
		return err
	}
	defer release()
	w := &watch{Folder: f, Watcher: watcher, watched: map[string]uint64{}}
	if w.Poll == 0 {
		w.Poll = 2 * time.Second
	}
	if w.events, err = fsnotify.NewBufferedWatcher(1024); err != nil {
		w.events = &fsnotify.Watcher{}
		w.goBlind(err)
	} else {
		defer func() { _ = w.events.Close() }()
	}
	return w.loop(ctx, opts)
}

func (w *watch) loop(ctx context.Context, opts Options) error {
	for failures, partial := 0, 0; ; {
		added := false
		report, err := w.with(ctx, opts, func(r *run, ctx context.Context) error {
			opts.Reset = false
			err := r.sync(ctx)
			added = w.follow(r.folders)
			return err
		})
		if err == nil {
			failures, opts = 0, Options{}
			w.Synced(report)
			limit := rescan
			if len(report.Failures) > 0 {
				limit, partial = backoff.Delay(partial, w.Poll, rescan), partial+1
			} else {
				partial = 0
			}
			// What was written into a folder before it had its watch made no event.
			if added {
				continue
			}
			err = w.wait(ctx, limit)
		}
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // Being told to stop is how a watch ends.
		case errors.Is(err, ErrUnsafe), errors.Is(err, ErrUsage), problemCode(err) == api.CodeUnauthorized, err != nil && !exists(w.config.Dir) && w.db == nil:
			return err
		case err != nil:
			pause := backoff.Delay(failures, w.Poll/2, 30*w.Poll)
			failures++
			w.Trouble(err, pause)
			_ = backoff.Sleep(ctx, pause)
		}
	}
}

func (w *watch) goBlind(err error) {
	if !w.blind {
		w.blind = true
		w.Trouble(errors.Join(errors.New("cannot watch for file events, so the folder is scanned at every poll"), err), w.Poll)
	}
}

// follow watches the folders of the last scan, and reports whether any is new.
func (w *watch) follow(folders []listedFolder) (added bool) {
	if len(folders) == 0 || w.blind {
		return false
	}
	now := make(map[string]uint64, len(folders))
	for _, dir := range folders {
		now[filepath.Join(w.config.Dir, dir.path)] = dir.stat.Inode
	}
	for path, inode := range w.watched {
		if now[path] != inode {
			_ = w.events.Remove(path) // The system may have dropped it already.
		}
	}
	live := map[string]bool{}
	for _, path := range w.events.WatchList() {
		live[path] = true
	}
	for path, inode := range now {
		if live[path] {
			continue
		}
		if err := w.events.Add(path); err == nil {
			added = added || w.watched[path] != inode
		} else if exists(path) {
			w.goBlind(err)
		}
	}
	w.watched = now
	return added
}

// wait returns when there is a reason to sync.
func (w *watch) wait(ctx context.Context, limit time.Duration) error {
	poll := time.NewTicker(w.Poll)
	defer poll.Stop()
	due, overdue := time.NewTimer(limit), time.After(limit)
	defer due.Stop()
	for first := true; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-due.C:
			return nil
		case <-overdue:
			return nil
		case <-w.events.Errors: //nolint:errcheck // Whichever error it is, the answer is the same.
			return nil // Events were dropped. A sync scans everything, so it needs none of them.
		case event := <-w.events.Events:
			if !w.matters(event.Name) {
				continue
			}
			if due.Reset(quiet); first {
				first, overdue = false, time.After(impatience)
			}
		case <-poll.C:
			if changed, err := w.driveChanged(ctx); changed || err != nil || w.blind {
				return err
			}
		}
	}
}

// matters is false for the files that a sync itself writes and never syncs.
func (w *watch) matters(path string) bool {
	rel, _ := relative(w.config.Dir, path)
	return !isTemp(filepath.Base(path)) && !w.private[tree.Key(rel)]
}

// driveChanged costs one request and touches no file of the folder.
func (w *watch) driveChanged(ctx context.Context) (bool, error) {
	bound, cursor, err := w.binding(ctx, false)
	if err != nil {
		return false, err
	}
	delta, err := w.config.Client.DriveDelta(ctx, drive.DeltaRequest{DriveID: bound.Drive.ID, Token: cursor.Token, Stamp: cursor.Stamp})
	switch problemCode(err) {
	case drive.CodeTokenExpired, drive.CodeUnknownStamp, drive.CodeDriveNotFound:
		return true, nil
	}
	before := w.lost
	w.lost = len(delta.Lost)
	return len(delta.Items) > 0 || w.lost != before, err
}
