package historystore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"tidemark/cli/internal/dircheck"
	"tidemark/cli/internal/exclusion"
	"tidemark/cli/shell"
	"tidemark/shared/api"
	"tidemark/shared/client"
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
	// Silent is a directory that was kept because its links could not be followed, or is empty.
	Silent string `json:"-"`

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

// Forget deletes directories, with all below them and all that links lead there, from
// the spools and the embedded database, and from the server if the history is there.
// A place that fails does not keep it from the others.
func Forget(ctx context.Context, config Config, dirs []string) (Forgotten, error) {
	onServer, err := usesServer(config.Settings)
	if err != nil {
		return Forgotten{}, err
	}
	f := &forgetting{dirs: dirs, disk: dircheck.New(), total: Forgotten{found: map[string]bool{}}}
	var failures []error
	note := func(place string, err error) {
		if err != nil {
			failures = append(failures, fmt.Errorf("it may still be %s: %w", place, err))
		}
	}
	// The spools come first, or one could bring back what a store has just lost.
	for _, folder := range slices.Compact([]string{callersSpoolDir(config.Settings), SpoolDir(config.Settings)}) {
		note("in a spool", f.inSpools(ctx, folder))
	}
	// The file has the history from before a change to the server.
	if hasFile(config) {
		note("in the local database", withFile(ctx, config, func(ctx context.Context, db *sqlite.DB, service *history.Service) error {
			// A spool that cannot be read has been reported, and its moves name no directory.
			_ = shell.StoreMoves(ctx, service, callersSpoolDir(config.Settings))
			return f.inFile(ctx, db, service)
		}))
	}
	if onServer {
		c, err := config.Connect()
		if err == nil {
			err = f.onServer(ctx, c)
		}
		note("on the server", withUpgradeAdvice(err))
	}
	return f.total, errors.Join(failures...)
}

// forgetting is one call of [Forget].
type forgetting struct {
	dirs  []string
	disk  *dircheck.Checker
	total Forgotten
}

// covers reports whether a path is at or below one of the directories, which has
// then been found.
func (f *forgetting) covers(path string) bool {
	i := slices.IndexFunc(f.dirs, func(dir string) bool { return Within(path, dir) })
	if i >= 0 {
		f.total.found[f.dirs[i]] = true
	}
	return i >= 0
}

// aliases returns, sorted, the paths that are covered in another spelling: through a
// link, or without their doubled slashes.
func (f *forgetting) aliases(paths []string) []string {
	slices.Sort(paths)
	paths = slices.Compact(paths)
	var aliases []string
	for i, state := range f.disk.Each(paths) {
		if slices.ContainsFunc(exclusion.Spellings(f.disk, paths[i]), f.covers) {
			aliases = append(aliases, paths[i])
		} else if state == dircheck.Silent {
			f.total.Silent = paths[i]
		}
	}
	return aliases
}

// inSpools looks at the disk between two passes, so that no other bd waits for that.
func (f *forgetting) inSpools(ctx context.Context, folder string) error {
	var others []string
	count, err := shell.EraseSpooled(ctx, folder, func(path string) bool {
		if f.covers(path) {
			return true
		}
		others = append(others, path)
		return false
	})
	f.total.Spooled += count
	aliases := f.aliases(others)
	if len(aliases) == 0 {
		return err
	}
	count, aliasErr := shell.EraseSpooled(ctx, folder, func(path string) bool {
		_, found := slices.BinarySearch(aliases, path)
		return found
	})
	f.total.Spooled += count
	return cmp.Or(err, aliasErr)
}

func (f *forgetting) inFile(ctx context.Context, db *sqlite.DB, service *history.Service) error {
	if err := f.each(ctx, service.Forget, f.dirs); err != nil {
		return err
	}
	owner := api.Owner(ctx)
	rows, err := database.Query(ctx, db, database.Stmt("SELECT path FROM directories WHERE owner = ?1 UNION SELECT path FROM events WHERE owner = ?1", owner))
	if err != nil {
		return err
	}
	stored := make([]string, len(rows))
	for i, row := range rows {
		stored[i] = row.Text(0)
	}
	aliases := f.aliases(stored)
	// The service takes every path in its clean form, and so finds only rows that have it.
	for i, alias := range aliases {
		if aliases[i] = path.Clean(alias); aliases[i] != alias {
			change := database.Stmt("SET path = ? WHERE owner = ? AND path = ?", []byte(aliases[i]), owner, []byte(alias))
			if _, err := db.Batch(ctx, database.Stmt("UPDATE events ?", change), database.Stmt("UPDATE OR REPLACE directories ?", change)); err != nil {
				return err
			}
		}
	}
	if err := f.each(ctx, service.Forget, topmost(aliases)); err != nil {
		return err
	}
	return dropDeletedBytes(ctx, db)
}

// onServer finds aliases by searching, as no route lists all directories.
func (f *forgetting) onServer(ctx context.Context, c *client.Client) error {
	if err := f.each(ctx, c.ForgetHistory, f.dirs); err != nil {
		return err
	}
	var stored []string
	for _, words := range [][]string{nil, {"//"}} {
		found, err := c.SearchHistory(ctx, history.SearchRequest{Words: words, Limit: history.MaxSteps})
		if err != nil {
			return err
		}
		stored = append(stored, pathsOf(found.Matches)...)
	}
	aliases := f.aliases(stored)
	if err := f.each(ctx, c.ForgetHistory, topmost(aliases)); err != nil {
		return err
	}
	if i := slices.IndexFunc(aliases, func(alias string) bool { return strings.HasPrefix(alias, "//") }); i >= 0 {
		return fmt.Errorf("it is stored as %q, which the server deletes only with all history (`bd forget --force /`) or in its cleanup", aliases[i])
	}
	return nil
}

func (f *forgetting) each(ctx context.Context, forget func(context.Context, history.Location) (history.Count, error), dirs []string) error {
	for _, dir := range dirs {
		count, err := forget(ctx, history.Locate(dir))
		if err != nil {
			return err
		}
		f.total.Directories += count.Directories
		if count.Directories > 0 {
			f.total.found[dir] = true
		}
	}
	return nil
}

// topmost leaves out the directories that lie below an earlier one.
func topmost(dirs []string) []string {
	var tops []string
	for _, dir := range dirs {
		if !slices.ContainsFunc(tops, func(top string) bool { return Within(dir, top) }) {
			tops = append(tops, dir)
		}
	}
	return tops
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
