// Package state is what a device remembers of one synced folder: the baseline, the drive as last
// seen, the conflicts, and the packs on their way up.
package state

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"tidemark/internal/fsutil"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/drive"
)

//go:embed migrations/*.sql
var embedded embed.FS

// DB is one folder's database. The folder's lock makes its holder the only writer.
type DB struct {
	db *sqlite.DB
}

// Open opens the database at path, which it creates or migrates as needed.
func Open(ctx context.Context, path string) (*DB, error) {
	files, err := fs.Sub(embedded, "migrations")
	if err != nil {
		return nil, err
	}
	return open(ctx, path, files)
}

func open(ctx context.Context, path string, files fs.FS) (*DB, error) {
	db, err := sqlite.Open(sqlite.Config{Path: path, Timeout: writeTimeout, Pragmas: []string{
		"busy_timeout = 5000", "journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON",
		"journal_size_limit = 67108864", "cache_size = -4096", "temp_store = MEMORY",
	}})
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, db, path, files); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &DB{db: db}, nil
}

func migrate(ctx context.Context, db *sqlite.DB, path string, files fs.FS) error {
	schema, err := database.Inspect(ctx, db, files)
	if err != nil || len(schema.Pending) == 0 {
		return err
	}
	alters := regexp.MustCompile(`(?i)\b(ALTER|DROP)\s+TABLE\b|\bUPDATE\b|\bDELETE\s+FROM\b`)
	for _, m := range schema.Pending {
		script, err := fs.ReadFile(files, m.File)
		if err != nil {
			return err
		}
		if schema.Version > 0 && alters.Match(script) {
			if err := backUp(ctx, db, fmt.Sprintf("%s.v%d.bak", path, schema.Version)); err != nil {
				return fmt.Errorf("back up before migrating: %w", err)
			}
			break
		}
	}
	_, err = database.Migrate(ctx, db, files)
	return err
}

func backUp(ctx context.Context, db *sqlite.DB, path string) error {
	// SQLite fills an empty file as it finds it, which keeps the backup private.
	if err := fsutil.WriteFile(path, nil); err != nil {
		return err
	}
	if _, err := db.Maintain(ctx, database.Stmt("VACUUM INTO ?", path)); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Close closes the database.
func (d *DB) Close() error { return d.db.Close() }

// Binding ties the database to a folder and a drive.
type Binding struct {
	Path       string
	Inode      uint64
	MarkerID   string
	Generation int64
	// MarkerCtime tells the marker from a copy of it.
	MarkerCtime int64
	// Drive has no keyring.
	Drive drive.Drive
}

// Cursor is how far the device has read the drive.
type Cursor struct {
	Token, Stamp string
}

// Head is what the database knows beside its trees. It differs after every update, whoever made it.
type Head struct {
	// Binding is zero before the first sync.
	Binding
	Cursor Cursor
	// Idle is [Update.Idle] as the last update left it.
	Idle string

	revision string
}

// Head reads the head.
func (d *DB) Head(ctx context.Context) (Head, error) {
	rows, err := database.Query(ctx, d.db, database.Stmt(`
		SELECT path, marker_id, generation, drive_id, drive_name, realm, token, stamp, inode, marker_ctime, idle, key_id
		FROM folder LEFT JOIN delta_tokens USING (drive_id)`))
	r := rows.First()
	idle, revision, _ := strings.Cut(r.Text(10), "/")
	return Head{
		Binding: Binding{
			Path: r.Text(0), Inode: uint64(r.Int(8)), MarkerID: r.Text(1), Generation: r.Int(2), MarkerCtime: r.Int(9),
			Drive: drive.Drive{ID: r.Text(3), Name: r.Text(4), Realm: r.Text(5), KeyID: r.Text(11)},
		},
		Cursor: Cursor{Token: r.Text(6), Stamp: r.Text(7)}, Idle: idle, revision: revision,
	}, err
}
