// Package synced knows this machine's synced folders from the outside: which there are, how their last syncs
// went, and who is working on them. It migrates no database, so it is safe beside an older release.
package synced

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
)

const keyLength = 32

// Place is where one folder's state is kept: a path in the state folder, to which each file adds an ending.
type Place string

// PlaceOf returns the place of the folder at a real path.
func PlaceOf(stateDir, dir string) Place {
	return Place(filepath.Join(stateDir, drive.BlockHash([]byte(dir))[:keyLength]))
}

// RealPath resolves the links in as much of path as exists.
func RealPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	resolved, err := filepath.EvalSymlinks(path)
	if errors.Is(err, fs.ErrNotExist) {
		resolved, err = RealPath(filepath.Dir(path))
		return filepath.Join(resolved, filepath.Base(path)), err
	}
	return resolved, err
}

// Places returns the places that have a database.
func Places(stateDir string) (places []Place, err error) {
	entries, err := os.ReadDir(stateDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("list the synced folders: %w", err)
	}
	for _, entry := range entries {
		if key, ok := strings.CutSuffix(entry.Name(), ".db"); ok && len(key) == keyLength {
			places = append(places, Place(filepath.Join(stateDir, key)))
		}
	}
	return places, nil
}

func (p Place) file(ending string) string { return string(p) + ending }

// Exists reports whether the place has a database.
func (p Place) Exists() bool {
	_, err := os.Lstat(p.file(".db"))
	return err == nil
}

// Folder is a synced folder.
type Folder struct {
	Place
	// Dir is the folder's real path as of its last sync. It may be empty if Err is set.
	Dir, Drive string
	// LeftOut has the subfolders that this device leaves out.
	LeftOut []string
	// Err says why the folder's state cannot be read.
	Err error
}

// Name is the folder's path, or that of its database if it is unknown.
func (f Folder) Name() string { return cmp.Or(f.Dir, f.file(".db")) }

// List returns the synced folders by path.
func List(ctx context.Context, stateDir string) (folders []Folder, err error) {
	places, err := Places(stateDir)
	for _, place := range places {
		if folder, bound := place.Load(ctx); bound {
			folders = append(folders, folder)
		}
	}
	slices.SortFunc(folders, func(a, b Folder) int { return strings.Compare(a.Name(), b.Name()) })
	return folders, cmp.Or(err, ctx.Err())
}

// Load reads which folder a place is for. It reports false if no sync has tied it to one.
func (p Place) Load(ctx context.Context) (folder Folder, bound bool) {
	folder, err := p.read(ctx)
	if !p.Exists() || (err == nil && folder.Dir == "") {
		return Folder{Place: p}, false
	}
	if !p.isFor(folder.Dir) {
		// A crash while the state was following a rename leaves the old path in it.
		folder.Dir = p.Outcome().Dir
	}
	if !p.isFor(folder.Dir) {
		folder.Dir, err = "", cmp.Or(err, errors.New("it does not say where its folder is"))
	}
	if err != nil {
		folder.Err = fmt.Errorf("the sync state cannot be read: %w. If it is damaged, delete %s and sync its folder, which deletes nothing", err, p.file(".db"))
	}
	return folder, true
}

func (p Place) isFor(dir string) bool { return PlaceOf(filepath.Dir(string(p)), dir) == p }

func (p Place) read(ctx context.Context) (folder Folder, err error) {
	folder.Place = p
	db, err := sqlite.Open(sqlite.Config{Path: p.file(".db"), MustExist: true, Pragmas: []string{"busy_timeout = 5000"}})
	if err != nil {
		return folder, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	binding, err := queryIfTableExists(ctx, db, "SELECT path, drive_name FROM folder")
	if err != nil {
		return folder, err
	}
	folder.Dir, folder.Drive = binding.First().Text(0), binding.First().Text(1)
	leftOut, err := queryIfTableExists(ctx, db, "SELECT path FROM left_out ORDER BY path")
	for _, row := range leftOut {
		folder.LeftOut = append(folder.LeftOut, row.Text(0))
	}
	return folder, err
}

// queryIfTableExists allows for a database that is older, or is only being made.
func queryIfTableExists(ctx context.Context, db database.DB, sql string) (database.Rows, error) {
	rows, err := database.Query(ctx, db, database.Stmt(sql))
	if err != nil && strings.Contains(err.Error(), "no such table") {
		return nil, nil
	}
	return rows, err
}

// Remove deletes all that is kept at the place. Nobody may have its database open.
func (p Place) Remove() error {
	// The database goes first: without its log it would be an older state, and be believed.
	if err := os.Remove(p.file(".db")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir, key := filepath.Split(string(p))
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), key) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
