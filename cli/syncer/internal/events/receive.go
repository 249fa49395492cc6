package events

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
)

// receive handles events until the watcher is closed.
func (w *Watcher) receive() {
	for {
		select {
		case event, ok := <-w.system.Events:
			if !ok {
				return
			}
			w.handle(event)
		case _, ok := <-w.system.Errors:
			if !ok {
				return
			}
			w.handleLoss()
		}
	}
}

// handleLoss answers an overflow, or any other error after which events may be missing.
func (w *Watcher) handleLoss() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.forget("")
	w.arrivals = true
	w.passCookie("")
	w.signal()
}

func (w *Watcher) passCookie(name string) {
	select {
	case w.cookies <- name:
	default: // The wait for it times out, which costs a full scan.
	}
}

func (w *Watcher) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// forget gives up what is known of a folder and all below it, the watches included.
func (w *Watcher) forget(path string) {
	w.scope.AddTree(path)
	w.stale = append(w.stale, path)
}

func (w *Watcher) handle(event fsnotify.Event) {
	if filepath.Dir(event.Name) == w.cookieDir {
		if event.Has(fsnotify.Create) && strings.HasPrefix(filepath.Base(event.Name), cookiePrefix) {
			w.passCookie(event.Name)
		} else if event.Has(fsnotify.Create) && filepath.Base(event.Name) == nudgeName {
			w.Rescan()
			w.signal()
		}
		return
	}
	rel, inside := tree.Relative(w.dir, event.Name)
	if !inside {
		return
	}
	path := tree.Key(rel)
	dir, name := tree.Split(path)
	left, arrived := event.Has(fsnotify.Remove|fsnotify.Rename), event.Has(fsnotify.Create)
	mayHoldMarker := slices.Contains(ignore.MarkerFolders(), dir)
	isMarker := mayHoldMarker && name == ignore.MarkerName

	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case isMarker && !left, mayHoldMarker && name == ignore.TempName(ignore.MarkerName):
		return // Every sync that changes something rewrites the marker.
	case !isMarker && !w.changesOthers(path) && w.ignored(path, event.Name):
		// That an ignored file is there keeps its folder from being deleted, so the next scan should
		// know. It is no reason for a scan.
		if left || arrived {
			w.scope.Add(dir)
		}
		return
	case w.folders.Find(path) == nil:
	case left || arrived:
		w.forget(path)
	default:
		w.scope.Add(path) // It may have become readable, or unreadable.
	}
	if name == ignore.FileName || name == ignore.GitignoreName {
		if left {
			w.rulesLeft[path] = time.Now()
		} else if arrived {
			delete(w.rulesLeft, path)
		}
	}
	w.scope.Add(dir)
	w.arrivals = w.arrivals || arrived
	w.signal()
}

// changesOthers reports whether a file matters even if it is ignored itself: it has rules, or it is the
// journal of a database that syncs.
func (w *Watcher) changesOthers(path string) bool {
	dir, name := tree.Split(path)
	if database, ok := snapshot.DatabaseOf(name); ok && !strings.HasSuffix(name, "-shm") {
		database = tree.Join(dir, database)
		return !w.ignored(database, filepath.Join(w.dir, database))
	}
	return ignore.HoldsRules(name) || ignore.IsGitignore(name)
}

// ignored reports whether the rules, as last read, leave out what an event names.
func (w *Watcher) ignored(path, fullPath string) bool {
	parent := w.folders.Find(tree.Dir(path))
	if path == "" || parent == nil || parent.Val.rules == nil || w.folders.Find(path) != nil {
		return false
	}
	asFile, asFolder := parent.Val.rules.Match(path, false), parent.Val.rules.Match(path, true)
	if asFile == asFolder {
		return asFile
	}
	info, err := os.Lstat(fullPath)
	return err == nil && info.IsDir() == asFolder
}
