// Package events turns the system's file events into the scope of the next scan.
package events

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
)

const (
	cookiePrefix = "cookie-"
	nudgeName    = "nudge"
)

// Watcher watches the folders that scans list; it is their [scan.Observer].
type Watcher struct {
	dir, cookieDir string
	system         *system
	wake           chan struct{}
	// cookies has the names of the cookies that have come through, and "" once events were dropped.
	cookies chan string

	mu      sync.Mutex
	folders *tree.Node[folder]
	scope   *scan.Scope
	// stale are paths at and below which the watches may be on something else by now.
	stale []string
	// arrivals says that a name has appeared since the scope was last taken.
	arrivals bool
	// rulesLeft says, by path, when each ignore file that has not come back lost its name.
	rulesLeft map[string]time.Time
	broken    error
}

// folder is a watched folder. Its rules are nil until it has been listed.
type folder struct {
	watched bool
	inode   uint64
	rules   *ignore.Rules
}

// New starts a watcher for the folder at dir, whose first scope is everything. It makes short-lived
// files in cookieDir, which must not be synced.
func New(dir, cookieDir string) *Watcher {
	w := &Watcher{
		dir: dir, cookieDir: cookieDir, wake: make(chan struct{}, 1), cookies: make(chan string, 16),
		folders: &tree.Node[folder]{}, scope: scan.Everything(), rulesLeft: map[string]time.Time{},
	}
	w.system, w.broken = newSystem()
	if w.broken == nil {
		go w.receive()
	}
	return w
}

// Nudge makes the watcher of any process with this cookieDir call for a full scan.
func Nudge(cookieDir string) {
	path := filepath.Join(cookieDir, nudgeName)
	// If that fails, the watch's next sync finds the change.
	_ = os.WriteFile(path, nil, 0o600)
	_ = os.Remove(path)
}

// Close ends the watches.
func (w *Watcher) Close() {
	if w.system != nil {
		_ = w.system.Close() // There is nothing to lose.
	}
}

// Wake has a value when something has happened that calls for a sync.
func (w *Watcher) Wake() <-chan struct{} { return w.wake }

// Err says why some folder has no watch. Every scope is everything from then on.
func (w *Watcher) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.broken
}

// RulesAway reports whether an ignore file has been removed or renamed since a time, and is still away.
// It forgets those that left earlier.
func (w *Watcher) RulesAway(since time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.rulesLeft, func(_ string, left time.Time) bool { return left.Before(since) })
	return len(w.rulesLeft) > 0
}

// Rescan makes the next scope everything.
func (w *Watcher) Rescan() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.scope.AddTree("")
}

// Relist adds a folder's entries to the next scope.
func (w *Watcher) Relist(dir string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.scope.Add(dir)
}

// Take returns the scope that covers all that has happened since the last call.
func (w *Watcher) Take(ctx context.Context) *scan.Scope {
	complete := w.catchUp(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	if !complete {
		w.forget("")
	}
	for _, path := range w.stale {
		w.unwatch(w.folders.Find(path))
	}
	select {
	case <-w.wake:
	default:
	}
	scope := w.scope
	w.scope, w.stale, w.arrivals = &scan.Scope{}, nil, false
	return scope
}

// MayHaveMoved reports whether, since the scope was taken, something may have moved to a folder
// outside it.
func (w *Watcher) MayHaveMoved(ctx context.Context) bool {
	if w.Err() != nil {
		return false // The scope had no outside.
	}
	complete := w.catchUp(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.arrivals || !complete
}

// catchUp waits until all events so far have been handled, and reports whether it could. Events come
// in order, so it makes a file of its own, the cookie, and waits for the event of that.
func (w *Watcher) catchUp(ctx context.Context) bool {
	cookie := filepath.Join(w.cookieDir, cookiePrefix+rand.Text())
	if w.Err() != nil || w.system.Add(w.cookieDir) != nil || os.WriteFile(cookie, nil, 0o600) != nil {
		return false
	}
	defer func() { _ = os.Remove(cookie) }()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	for {
		select {
		case seen := <-w.cookies:
			if seen == cookie || seen == "" {
				return seen == cookie
			}
		case <-ctx.Done():
			return false
		}
	}
}

// Listing implements [scan.Observer]. The watch is set before the entries are read, so no change can
// fall between the two.
func (w *Watcher) Listing(dir string, inode uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.broken != nil {
		return
	}
	n := w.folders
	if dir != "" {
		parentDir, name := tree.Split(dir)
		parent := w.folders.Ensure(tree.Key(parentDir))
		n = parent.Kid(tree.Key(name))
		if n == nil {
			n = parent.Add(name, folder{})
		}
	}
	if !n.Val.watched || n.Val.inode != inode {
		w.release(n)
		n.Set(folder{watched: true, inode: inode})
	}
	// A folder that is gone or unreadable fails its listing too, and is tried again.
	if err := w.system.Add(filepath.Join(w.dir, dir)); err != nil && !disk.Gone(err) && !errors.Is(err, fs.ErrPermission) {
		w.broken = err
	}
}

// Listed implements [scan.Observer].
func (w *Watcher) Listed(dir string, rules *ignore.Rules) {
	w.mu.Lock()
	defer w.mu.Unlock()
	path := tree.Key(dir)
	n := w.folders.Find(path)
	if n == nil {
		return
	}
	n.Set(folder{watched: n.Val.watched, inode: n.Val.inode, rules: rules})
	for kid := range n.Kids() {
		if rules.Match(tree.Join(path, kid.Key), true) {
			w.unwatch(kid)
		}
	}
}

// Follows implements [scan.Observer]. It is false for a folder that a sync itself has made or moved.
func (w *Watcher) Follows(dir string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	n := w.folders.Find(tree.Key(dir))
	return n != nil && n.Val.watched
}

// unwatch drops the watches at and below n.
func (w *Watcher) unwatch(n *tree.Node[folder]) {
	if n == nil {
		return
	}
	for kid := range n.Kids() {
		w.unwatch(kid)
	}
	w.release(n)
	n.Detach()
}

func (w *Watcher) release(n *tree.Node[folder]) {
	if !n.Val.watched {
		return
	}
	_ = w.system.Remove(filepath.Join(w.dir, n.Spelled())) // The system may have dropped it already.
	n.Set(folder{})
}
