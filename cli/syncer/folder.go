// Package syncer keeps a folder and a drive the same. docs/sync.md describes the cycle, the safety
// rules and the stored formats.
package syncer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

var (
	// ErrUnsafe marks an error with which a safety check stopped the work.
	ErrUnsafe = errors.New("stopped")
	// ErrUsage marks an error in what the caller asked for.
	ErrUsage = errors.New("wrong usage")
)

// kindError is a message that matches ErrUnsafe or ErrUsage.
type kindError struct {
	kind    error
	message string
}

func (e kindError) Error() string { return e.message }
func (e kindError) Unwrap() error { return e.kind }

func unsafef(format string, args ...any) error {
	return kindError{ErrUnsafe, fmt.Sprintf(format, args...)}
}

func usagef(format string, args ...any) error {
	return kindError{ErrUsage, fmt.Sprintf(format, args...)}
}

// problemCode returns the code of the server's refusal, if err is one.
func problemCode(err error) string {
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return p.Code
	}
	return ""
}

// Config says which folder to sync, and through what.
type Config struct {
	Dir string
	// StateDir holds the databases of all synced folders.
	StateDir string
	// Private lists Tidemark's own folders, which are left out if they lie inside Dir.
	Private []string
	Client  *client.Client
	// Progress, if set, is called as bytes move, from any goroutine.
	Progress func(Progress)
}

// Folder is a folder that syncs, or is about to. It is not safe for concurrent use.
type Folder struct {
	config Config
	// statePath, with an ending, names each of the folder's own files in StateDir.
	statePath string
	private   map[string]bool
	db        *state.DB

	now         func() time.Time
	workers     int
	blockSize   int64
	packSize    int64
	pageSize    int
	retryPause  time.Duration
	beforeWrite func(op, path string) error
}

// Open prepares a folder. It changes nothing.
func Open(config Config) (*Folder, error) {
	dir, err := realPath(config.Dir)
	if err != nil {
		return nil, err
	}
	config.Dir = dir
	f := &Folder{
		config: config, statePath: statePath(config.StateDir, dir), private: map[string]bool{},
		now: time.Now, workers: min(max(runtime.GOMAXPROCS(0), 4), 8),
		blockSize: drive.MaxBlockSize, packSize: 16 << 20, pageSize: drive.MaxPageItems, retryPause: 200 * time.Millisecond,
	}
	for _, own := range append([]string{config.StateDir}, config.Private...) {
		if own, err = realPath(own); err != nil {
			return nil, err
		}
		if rel, inside := relative(dir, own); inside {
			f.private[tree.Key(rel)] = true
		}
	}
	if f.private[""] {
		return nil, usagef("%s holds Tidemark's own data and cannot be synced: choose another folder", dir)
	}
	return f, nil
}

// Locate finds the synced folder that holds path, which need not exist, and path's name within it.
func Locate(stateDir, path string) (dir, rel string, err error) {
	if path, err = filepath.Abs(path); err != nil {
		return "", "", err
	}
	// The last name is not resolved: it may be a link that is itself synced.
	parent, err := realPath(filepath.Dir(path))
	if err != nil {
		return "", "", err
	}
	if whole, err := realPath(path); err == nil && exists(statePath(stateDir, whole)+".db") {
		return whole, "", nil
	}
	path = filepath.Join(parent, filepath.Base(path))
	for dir = parent; !exists(statePath(stateDir, dir) + ".db"); dir = filepath.Dir(dir) {
		if dir == filepath.Dir(dir) {
			return "", "", fmt.Errorf("%s is not in a synced folder: run `tidemark sync` on its folder first", path)
		}
	}
	rel, _ = relative(dir, path)
	return dir, tree.Key(rel), nil
}

// Close releases the folder's database.
func (f *Folder) Close() error {
	if f.db == nil {
		return nil
	}
	return f.db.Close()
}

func statePath(stateDir, dir string) string {
	return filepath.Join(stateDir, drive.BlockHash([]byte(dir))[:32])
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// realPath resolves the links in as much of path as exists.
func realPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	resolved, err := filepath.EvalSymlinks(path)
	if errors.Is(err, fs.ErrNotExist) {
		resolved, err = realPath(filepath.Dir(path))
		return filepath.Join(resolved, filepath.Base(path)), err
	}
	return resolved, err
}

func relative(dir, path string) (rel string, inside bool) {
	if path == dir {
		return "", true
	}
	return strings.CutPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// binding returns what the database knows. Without create, a folder that has no database gets none.
func (f *Folder) binding(ctx context.Context, create bool) (state.Binding, state.Cursor, error) {
	if f.db == nil {
		if !create && !exists(f.statePath+".db") {
			return state.Binding{}, state.Cursor{}, nil
		}
		db, err := state.Open(ctx, f.statePath+".db")
		if err != nil {
			return state.Binding{}, state.Cursor{}, fmt.Errorf("open the sync state of %s: %w. If that is damaged, delete %s.db: "+
				"the next sync then merges the folder with its drive, deleting nothing", f.config.Dir, err, f.statePath)
		}
		f.db = db
	}
	return f.db.Binding(ctx)
}

// claim makes this process the only one that syncs the folder, until release or its end.
func (f *Folder) claim() (release func(), err error) {
	if err := os.MkdirAll(f.statePath, 0o700); err != nil {
		return nil, err
	}
	own, err := disk.Open(f.statePath)
	if err != nil {
		return nil, err
	}
	if !own.TryLock() {
		own.Close()
		return nil, fmt.Errorf("%s is already being synced by another tidemark: wait for it, or stop it", f.config.Dir)
	}
	return own.Close, nil
}

// waitForLock takes the lock that is held while the folder is being changed. A watcher holds it only
// during a cycle, so resolve and restore work beside one.
func waitForLock(ctx context.Context, root *disk.Root) error {
	for !root.TryLock() {
		if err := backoff.Sleep(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}
