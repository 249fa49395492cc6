// Package backupdir writes a backup into a folder that can serve as TIDEMARK_HOME.
package backupdir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"tidemark/internal/fsutil"
	"tidemark/shared/app"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
	"tidemark/wiring/backend"
	"tidemark/wiring/deployment"
)

// The deployment's database gets its name last, so an unfinished backup has none.
const (
	mainFile    = "tidemark.db"
	partialFile = "UNFINISHED.db"
)

// Config says what to copy, and where to.
type Config struct {
	Backend *backend.Backend
	// Database is the deployment's file, and DataDir the folder that has its objects.
	Database, DataDir string
	Dir               string
	Progress          func(string)
}

// Write takes a folder that is new or empty. After an error it leaves nothing in it.
func Write(ctx context.Context, config Config) (app.BackedUp, error) {
	turn, err := config.awaitTurn(ctx)
	if err != nil {
		return app.BackedUp{}, err
	}
	defer func() { _ = turn.Close() }()
	existed, err := config.claim()
	if err != nil {
		return app.BackedUp{}, err
	}
	store := disk.New(disk.Config{Dir: filepath.Join(config.Dir, "objects")})
	result, err := config.Backend.Backup(ctx, app.BackupTarget{
		Snapshot: config.snapshot, Objects: objects.WithPrefix(store, config.Backend.Info.Prefix), Progress: config.Progress,
	})
	if err == nil {
		err = os.Rename(filepath.Join(config.Dir, partialFile), filepath.Join(config.Dir, mainFile))
	}
	if err == nil {
		err = fsutil.SyncDir(config.Dir)
	}
	if err != nil {
		return result, errors.Join(fmt.Errorf("no backup was written to %s: %w", config.Dir, err), config.discard(existed))
	}
	return result, nil
}

// awaitTurn waits for a backup that is running. The cleanup's lease would not: a backup takes that over from an
// earlier one, in case it was killed.
func (c Config) awaitTurn(ctx context.Context) (*flock.Flock, error) {
	// A lock on the folder leaves no file behind, which another user might then own.
	turn := flock.New(filepath.Dir(c.Database), flock.SetFlag(os.O_RDONLY))
	locked, err := turn.TryLock()
	if err == nil && !locked {
		c.Progress("waiting for another backup to end")
		_, err = turn.TryLockContext(ctx, 200*time.Millisecond)
	}
	return turn, err
}

// RequireWhole refuses a data folder that is an unfinished backup, where a command would begin an empty database.
func RequireWhole(dataDir string) error {
	if _, err := os.Lstat(filepath.Join(dataDir, partialFile)); err == nil {
		return fmt.Errorf("%s has %s, so it is a backup that never ended; restore an earlier one", dataDir, partialFile)
	}
	return nil
}

// claim makes the folder. Its database is made empty first, since SQLite would go by the umask.
func (c Config) claim() (existed bool, err error) {
	entries, err := os.ReadDir(c.Dir)
	existed = err == nil
	// The top of a disk has this one.
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "lost+found" })
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return false, fmt.Errorf("a backup needs a new or empty folder: %w", err)
	case slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == partialFile }):
		return false, fmt.Errorf("%s has a backup that is still running, or was killed; delete that folder, or name another", c.Dir)
	case len(entries) > 0:
		return false, fmt.Errorf("%s is not empty, and nothing in it was changed; name a new folder, such as one with today's date", c.Dir)
	case isWithin(c.Dir, filepath.Join(c.DataDir, "objects")) || isWithin(c.Dir, backend.OwnersDir(c.Database)):
		return false, fmt.Errorf("%s is inside what is to be copied; name a folder elsewhere", c.Dir)
	}
	if err := fsutil.MkdirAll(c.Dir); err != nil {
		return false, err
	}
	return existed, fsutil.Touch(filepath.Join(c.Dir, partialFile))
}

// isWithin follows links. path need not exist.
func isWithin(path, dir string) bool {
	outer, err := os.Stat(dir)
	for above := path; err == nil; above = filepath.Dir(above) {
		if resolved, err := filepath.EvalSymlinks(above); err == nil {
			above = resolved
		}
		if info, err := os.Stat(above); err == nil && os.SameFile(info, outer) {
			return true
		} else if above == filepath.Dir(above) {
			break
		}
	}
	return false
}

func (c Config) snapshot(ctx context.Context, address string) (database.DB, error) {
	from, to := c.Database, filepath.Join(c.Dir, partialFile)
	if address != "" {
		_, name, _ := strings.Cut(address, ":")
		from, to = filepath.Join(backend.OwnersDir(from), filepath.Base(name)), filepath.Join(backend.OwnersDir(to), filepath.Base(name))
		if err := errors.Join(fsutil.Touch(to), fsutil.SyncDir(filepath.Dir(to))); err != nil {
			return nil, err
		}
	}
	source, err := sqlite.Open(sqlite.Config{Path: from, MustExist: true})
	if err != nil {
		return nil, err
	}
	_, err = source.Maintain(ctx, database.Stmt("VACUUM INTO ?", to))
	if err := errors.Join(err, source.Close()); err != nil {
		return nil, fmt.Errorf("write %s from %w", to, err)
	}
	// With no log beside it, the copy is one file, which works on any disk.
	db, err := sqlite.Open(sqlite.Config{Path: to, MustExist: true, Pragmas: []string{"synchronous = FULL"}})
	if err != nil {
		return nil, err
	}
	if address != "" {
		return db, nil
	}
	if err := deployment.SetUsesBucket(ctx, db, false); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

func (c Config) discard(existed bool) error {
	var errs []error
	for _, name := range []string{mainFile, "objects", "owners", partialFile + "-journal", partialFile} {
		errs = append(errs, os.RemoveAll(filepath.Join(c.Dir, name)))
	}
	if !existed {
		errs = append(errs, os.Remove(c.Dir))
	}
	return errors.Join(errs...)
}
