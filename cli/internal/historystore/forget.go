package historystore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"tidemark/cli/shell"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/history"
)

// Forgotten counts what [Forget] deleted.
type Forgotten struct {
	// Directories were in a store.
	Directories int64 `json:"directories"`
	// Spooled counts changes of directory that were still in spools.
	Spooled int `json:"spooled"`

	// found has the given directories of which anything was there.
	found map[string]bool
}

// Found reports whether anything was deleted for one of dirs, or for a directory of
// the same call that lies above or below it.
func (f Forgotten) Found(dirs []string) bool {
	for found := range f.found {
		if slices.ContainsFunc(dirs, func(dir string) bool { return Within(dir, found) || Within(found, dir) }) {
			return true
		}
	}
	return false
}

// Within reports whether path is dir, or lies below it.
func Within(path, dir string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}

// Forget deletes directories, with all below them, from the spools and the embedded
// database, and from the server if the history is there. A place that fails does
// not keep it from the others.
func Forget(ctx context.Context, config Config, dirs []string) (Forgotten, error) {
	onServer, err := usesServer(config.Settings)
	if err != nil {
		return Forgotten{}, err
	}
	total := Forgotten{found: map[string]bool{}}
	var failures []error
	note := func(place string, err error) {
		if err != nil {
			failures = append(failures, fmt.Errorf("it may still be %s: %w", place, err))
		}
	}
	// The spools come first, or one could bring back what a store has just lost.
	for _, folder := range slices.Compact([]string{callersSpoolDir(config.Settings), SpoolDir(config.Settings)}) {
		count, err := shell.EraseSpooled(ctx, folder, func(path string) bool {
			i := slices.IndexFunc(dirs, func(dir string) bool { return Within(path, dir) })
			if i >= 0 {
				total.found[dirs[i]] = true
			}
			return i >= 0
		})
		total.Spooled += count
		note("in a spool", err)
	}
	forgetEach := func(ctx context.Context, forget func(context.Context, history.Location) (history.Count, error)) error {
		for _, dir := range dirs {
			count, err := forget(ctx, history.Locate(dir))
			if err != nil {
				return err
			}
			total.Directories += count.Directories
			if count.Directories > 0 {
				total.found[dir] = true
			}
		}
		return nil
	}
	// The file has the history from before a change to the server.
	if hasFile(config) {
		note("in the local database", withFile(ctx, config, func(ctx context.Context, db *sqlite.DB, service *history.Service) error {
			// A spool that cannot be read has been reported, and its moves name no directory.
			_ = shell.StoreMoves(ctx, service, callersSpoolDir(config.Settings))
			if err := forgetEach(ctx, service.Forget); err != nil {
				return err
			}
			return dropDeletedBytes(ctx, db)
		}))
	}
	if onServer {
		c, err := config.Connect()
		if err == nil {
			err = forgetEach(ctx, c.ForgetHistory)
		}
		note("on the server", withUpgradeAdvice(err))
	}
	return total, errors.Join(failures...)
}

func hasFile(config Config) bool {
	path, err := config.FilePath()
	if err == nil {
		_, err = os.Stat(path)
	}
	return !errors.Is(err, fs.ErrNotExist)
}

// dropDeletedBytes writes the file anew and empties its log. Zeroing the deleted
// rows would miss the copies that earlier updates and page splits have left.
func dropDeletedBytes(ctx context.Context, db *sqlite.DB) error {
	results, err := db.Maintain(ctx, database.Stmt("VACUUM"),
		database.Stmt(fmt.Sprint("PRAGMA busy_timeout = ", lockTimeout.Milliseconds())), database.Stmt("PRAGMA wal_checkpoint(TRUNCATE)"))
	if err == nil && results[2].First().Bool(0) {
		err = errors.New("another program is reading the file")
	}
	if err != nil {
		return fmt.Errorf("the rows are deleted, but their bytes are not: %w", err)
	}
	return nil
}

// withUpgradeAdvice is for the routes that name nothing which could be missing.
func withUpgradeAdvice(err error) error {
	if api.HasCode(err, api.CodeNotFound) {
		return errors.New("the server is of a release that cannot do this; upgrade it")
	}
	return err
}
