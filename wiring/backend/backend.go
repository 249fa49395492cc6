// Package backend opens the stores that the settings name, for a process that
// runs the backend itself.
package backend

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/readonly"
	"tidemark/internal/settings"
	"tidemark/migrations"
	"tidemark/shared/app"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects"
	"tidemark/shared/objects/bucket"
	"tidemark/shared/objects/disk"
	"tidemark/shared/owners"
	"tidemark/shared/policy"
	"tidemark/wiring/deployment"
	"tidemark/wiring/ownerhosts"
)

// folderStore is the TIDEMARK_BUCKET that asks for the local folder outright.
const folderStore = "."

// How often a request that waits on a drive looks for a commit by another process.
// A database server may bill each look, and a file is shared by embedded devices
// that have no other way to hear of each other.
const (
	serverRecheck = 2 * time.Second
	fileRecheck   = 250 * time.Millisecond
)

// maxOpenOwners is half of the connections that sqld allows by default.
const maxOpenOwners = 64

// Config says where the stores are.
type Config struct {
	// DataDir holds whichever store the settings leave local.
	DataDir string
	Getenv  func(string) string
	// Upgrade lets Open migrate a database server that is in use. Without it, a
	// newer command cannot lock that server's older functions out.
	Upgrade bool
	// RereadPolicies has each cleanup read the policy file again.
	RereadPolicies bool
	// Now and Logger may be nil.
	Now    func() time.Time
	Logger *slog.Logger
	// Draining is closed to answer the requests that wait for a commit. It may be nil.
	Draining <-chan struct{}
}

// Backend is the app on open stores.
type Backend struct {
	*app.App
	// DB and Objects are the deployment's own, unless a context names an owner who has a database.
	DB      database.DB
	Objects objects.Store
	Owners  *owners.Directory
	Info    deployment.Info
}

// FilePath returns the SQLite file that the settings name, or "" for a server.
func (c Config) FilePath() (string, error) {
	url := c.Getenv("TIDEMARK_DB_URL")
	switch path, isFile := strings.CutPrefix(url, "file:"); {
	case url == "":
		return filepath.Join(c.DataDir, "tidemark.db"), nil
	case isFile:
		return settings.Path(strings.TrimPrefix(path, "//"))
	}
	return "", nil
}

// Connect opens the database without looking at its schema.
func Connect(config Config) (database.DB, error) {
	path, err := config.FilePath()
	if err != nil {
		return nil, err
	}
	if path != "" {
		return sqlite.Open(sqlite.Config{Path: path})
	}
	db, err := libsql.Open(libsql.Config{URL: config.Getenv("TIDEMARK_DB_URL"), Token: config.Getenv("TIDEMARK_DB_TOKEN")})
	if err != nil {
		return nil, fmt.Errorf("TIDEMARK_DB_URL: %w; a local file is file:PATH", err)
	}
	return db, nil
}

// OpenDB opens the database and brings its schema up to date.
func OpenDB(ctx context.Context, config Config) (database.DB, error) {
	db, err := Connect(config)
	if err != nil {
		return nil, explainDamage(err)
	}
	if err := prepare(ctx, db, config); err != nil {
		return nil, errors.Join(explainDamage(err), db.Close())
	}
	return db, nil
}

func explainDamage(err error) error {
	if text := err.Error(); strings.Contains(text, "is not a database") || strings.Contains(text, "is malformed") {
		return fmt.Errorf("%w. If it is damaged, move it away with its -wal and -shm, and restore a backup or run `tidemark recover`", err)
	}
	return err
}

func prepare(ctx context.Context, db database.DB, config Config) error {
	switch _, local := db.(*sqlite.DB); {
	case local && config.Upgrade:
		// A server must not start on a file that it can only read.
		if _, err := db.Batch(ctx); err != nil {
			return err
		}
	case local:
		ctx = readonly.Provisional(ctx)
	case !config.Upgrade:
		schema, err := database.Inspect(ctx, db, migrations.Files)
		if err != nil || len(schema.Pending) == 0 {
			return err
		}
		// A database that no server has used yet has no one to lock out.
		if info, _ := deployment.Read(ctx, db); schema.Version > 0 && time.Since(info.CreatedAt) > time.Minute {
			return deployment.RequireCurrent(ctx, db)
		}
	}
	_, err := database.Migrate(ctx, db, migrations.Files)
	return err
}

// Open opens both stores and wires the app. Close its DB when done.
func Open(ctx context.Context, config Config) (*Backend, error) {
	db, err := OpenDB(ctx, config)
	if err != nil {
		return nil, err
	}
	b, err := Wire(ctx, db, config)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return b, nil
}

// Wire is [Open] for a database that is open and migrated.
func Wire(ctx context.Context, db database.DB, config Config) (*Backend, error) {
	info, err := deployment.Read(ctx, db)
	if err != nil {
		return nil, err
	}
	directory, err := Owners(db, config)
	if err != nil {
		return nil, err
	}
	b := &Backend{DB: directory.DB(), Owners: directory, Info: info}
	var store objects.Store
	name := config.Getenv("TIDEMARK_BUCKET")
	usesBucket := name != "" && name != folderStore
	folder := disk.New(disk.Config{Dir: filepath.Join(config.DataDir, "objects"), Now: config.Now})
	switch {
	case usesBucket:
		store, err = bucket.Open(ctx, config.Getenv, info.Prefix)
		if err == nil && !info.UsesBucket {
			err = requireCopied(ctx, objects.WithPrefix(folder, info.Prefix), store, filepath.Join(config.DataDir, "objects", info.Prefix))
		}
	case name == "" && info.UsesBucket:
		err = fmt.Errorf("this database keeps its objects in a bucket; set TIDEMARK_BUCKET to it, or to %q if they are in the local folder now", folderStore)
	default:
		store = objects.WithPrefix(folder, info.Prefix)
	}
	if err == nil && usesBucket != info.UsesBucket {
		err = deployment.SetUsesBucket(ctx, db, usesBucket)
	}
	if err != nil {
		return nil, err
	}
	path, err := config.FilePath()
	if err != nil {
		return nil, err
	}
	recheck := fileRecheck
	if path == "" {
		recheck = serverRecheck
	}
	b.Objects = directory.Objects(func(context.Context) (objects.Store, error) { return store, nil })
	b.App, err = app.New(app.Config{
		DB: b.DB, Objects: b.Objects, Owners: directory, Getenv: config.Getenv, OpenFile: openUserFile, Now: config.Now, Logger: config.Logger,
		DriveRecheck: recheck, Draining: config.Draining, RereadPolicies: config.RereadPolicies,
	})
	if err != nil {
		return nil, err
	}
	if !usesBucket {
		b.Router.Mount(disk.SignedPath, folder)
	}
	return b, nil
}

// OwnersDir returns the folder of the owners' own files, given the deployment's.
func OwnersDir(path string) string { return filepath.Join(filepath.Dir(path), "owners") }

// Owners returns the directory of the owners' own databases.
func Owners(db database.DB, config Config) (*owners.Directory, error) {
	hosts := ownerhosts.Config{DB: db, Getenv: config.Getenv, MaxOpen: maxOpenOwners, Now: config.Now, OpenFile: func(path string, mustExist bool) (database.DB, error) {
		return sqlite.Open(sqlite.Config{Path: path, MustExist: mustExist})
	}}
	path, err := config.FilePath()
	if err != nil {
		return nil, err
	} else if path != "" {
		hosts.Dir = OwnersDir(path)
	}
	return ownerhosts.Directory(hosts)
}

// requireCopied keeps a database from moving to a bucket without its objects.
func requireCopied(ctx context.Context, folder, bucket objects.Store, dir string) error {
	page, err := folder.List(ctx, objects.ListParams{Limit: 1})
	if err != nil || len(page.Objects) == 0 {
		return err
	}
	if _, err = bucket.Stat(ctx, page.Objects[0].Key); errors.Is(err, objects.ErrNotFound) {
		return fmt.Errorf("this database's objects are in %s and not in the bucket; copy that folder to the top of the bucket, or unset TIDEMARK_BUCKET", dir)
	}
	return err
}

// PolicyConfig says how policies reach their own database and buckets, for work that needs
// none of Tidemark's stores.
func PolicyConfig(getenv func(string) string) policy.Config {
	return app.Config{Getenv: getenv, OpenFile: openUserFile}.Policies()
}

// openUserFile leaves the journal mode alone, and honours the file's foreign keys.
func openUserFile(path string) (database.DB, error) {
	return sqlite.Open(sqlite.Config{Path: path, MustExist: true, Pragmas: []string{"busy_timeout = 100", "foreign_keys = ON"}})
}
