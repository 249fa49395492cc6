package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	codes "modernc.org/sqlite/lib"

	"tidemark/internal/readonly"
	"tidemark/shared/database"
	"tidemark/shared/database/internal/driverutil"
)

// copyLife is how long a copy in memory may answer for a file that has changed since.
// To a short command it is one snapshot. One that keeps reading must not go stale.
const copyLife = 5 * time.Second

// reading admits one use of a read-only file at a time: each closes descriptors, and
// closing any descriptor of a file drops all of the process's locks on it.
var reading = make(driverutil.Slots, 1)

// readOnlyFile is a database with a write-ahead log that this process may not write,
// though another may. SQLite can read one only while its -wal and -shm files are there.
type readOnlyFile struct {
	// path has no links, since SQLite keeps its other files beside the real one.
	path    string
	pragmas []string

	// The rest is guarded by reading.
	closed bool
	// inMemory is nil until a provisional write.
	inMemory *conn
	copiedAt time.Time
	copied   fileState
}

func newReadOnlyFile(path string, pragmas []string) *readOnlyFile {
	// A sandbox may have no folder for the temporary files of a large sort.
	pragmas = append(slices.DeleteFunc(slices.Clone(pragmas), isWALPragma), "temp_store = MEMORY")
	return &readOnlyFile{path: realPath(path), pragmas: pragmas}
}

func isWALPragma(pragma string) bool { return pragma == walPragma }

func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}

// isReadOnly reports whether this process can read the file, but not write it or its
// folder. SQLite is asked about the file, since a sandbox may refuse what the
// permissions allow.
func isReadOnly(path string) bool {
	c, err := connect(dataSource(path, "mode=rw"), nil)
	if err != nil {
		return false // the first call reports it
	}
	defer func() { _ = c.close() }()
	return c.isReadOnly() || refusesNewFiles(filepath.Dir(realPath(path)))
}

func (f *readOnlyFile) refusal() error {
	return fmt.Errorf("cannot write to %s, which is %w; run this outside the sandbox, or allow writing to %s and its files",
		f.path, readonly.Err, filepath.Dir(f.path))
}

// transact runs a batch that reads or, if write is set, a provisional one.
func (f *readOnlyFile) transact(ctx context.Context, batch []driverutil.Bound, write bool) (results []database.Rows, err error) {
	if err := reading.Acquire(ctx); err != nil {
		return nil, err
	}
	defer reading.Release()
	if f.closed {
		return nil, driverutil.ErrClosed
	}
	if write && f.inMemory == nil {
		if err := f.copyToMemory(); err != nil {
			return nil, err
		}
	}
	switch {
	case f.inMemory == nil:
		err = f.use(func(c *conn) (err error) {
			results, err = c.transact(ctx, "BEGIN", batch, "ROLLBACK")
			return err
		})
		return results, err
	case time.Since(f.copiedAt) > copyLife && stateOf(f.path) != f.copied:
		return nil, errors.New("it has changed since this command copied it; run the command again")
	case write:
		return f.inMemory.transact(ctx, "BEGIN", batch, "COMMIT")
	default:
		return f.inMemory.transact(ctx, "BEGIN", batch, "ROLLBACK")
	}
}

func (f *readOnlyFile) copyToMemory() error {
	var copied *conn
	state := stateOf(f.path)
	err := f.use(func(c *conn) (err error) {
		copied, err = c.copyToMemory()
		return err
	})
	if err == nil {
		f.inMemory, f.copiedAt, f.copied = copied, time.Now(), state
	} else if copied != nil {
		_ = copied.close()
	}
	return err
}

// use lends a connection for one transaction. What that reads is whole and current only
// if use returns nil.
//
// Throughout, it holds the shared lock of SQLite's readers, under which no process can
// remove the -wal or -shm file. A writer makes both before it changes anything. So if one is
// missing at the end, nothing has changed, and it was safe to read without SQLite's locks.
func (f *readOnlyFile) use(read func(*conn) error) error {
	file, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return useEmpty(read)
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if err := lockShared(file); err != nil {
		return err
	}
	before := stateOf(f.path)
	c, err := f.connect(before)
	if err == nil {
		defer func() { _ = c.close() }()
		err = read(c)
	}
	switch {
	case !before.takesLocks() && stateOf(f.path) != before:
		return driverutil.Retry{Err: errors.New("another process began to write")}
	case hasCode(err, codes.SQLITE_READONLY_RECOVERY, codes.SQLITE_READONLY_CANTINIT, codes.SQLITE_READONLY_CANTLOCK):
		return driverutil.Retry{Err: err} // a writer is halfway through the -shm file
	}
	return err
}

// useEmpty stands in for a database that nobody has made yet.
func useEmpty(read func(*conn) error) error {
	c, err := connect(":memory:", nil)
	if err != nil {
		return err
	}
	return errors.Join(read(c), c.close())
}

func (f *readOnlyFile) connect(state fileState) (*conn, error) {
	switch {
	case state.takesLocks():
		return connect(dataSource(f.path, "mode=ro&readonly_shm=1"), f.pragmas)
	case state.wal.size == 0:
		return connect(dataSource(f.path, "mode=ro&immutable=1"), f.pragmas)
	}
	// The log holds commits but has lost its index. In exclusive mode SQLite builds one in memory.
	c, err := connect(dataSource(f.path, "mode=ro&vfs=unix-none"), append([]string{"locking_mode = EXCLUSIVE"}, f.pragmas...))
	if err != nil {
		return nil, err
	}
	if err := c.keepLog(); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (f *readOnlyFile) close() error {
	reading <- struct{}{}
	defer reading.Release()
	c := f.inMemory
	f.inMemory, f.closed = nil, true
	if c == nil {
		return nil
	}
	return c.close()
}

// fileState tells whether a database's files have changed.
type fileState struct{ main, wal, shm, journal stamp }

type stamp struct {
	exists         bool
	size, modified int64
}

func stateOf(path string) fileState {
	return fileState{main: stampOf(path), wal: stampOf(path + "-wal"), shm: stampOf(path + "-shm"), journal: stampOf(path + "-journal")}
}

func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil {
		return stamp{}
	}
	return stamp{exists: true, size: info.Size(), modified: info.ModTime().UnixNano()}
}

// takesLocks reports whether SQLite can, and must, deal with writers by itself.
func (s fileState) takesLocks() bool { return s.wal.exists && s.shm.exists || s.journal.exists }
