package database

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"tidemark/internal/sqltext"
)

// ErrNewerSchema means that a later release has migrated the database.
var ErrNewerSchema = errors.New("the database was written by a newer Tidemark")

// Migration is one file of SQL, named like 0001_core.sql.
type Migration struct {
	Version int64
	File    string
}

// Schema is a database's state against a set of migrations.
type Schema struct {
	// Version is the highest migration applied, or 0 for an empty database.
	Version int64
	// Pending lists the migrations that are still to apply, in order.
	Pending []Migration
}

// Inspect compares db with the migrations in files, and changes nothing. It
// returns [ErrNewerSchema] if db has a migration that files lack, unless that has
// declared, in the table schema_compatibility, that it needs none of those.
func Inspect(ctx context.Context, db DB, files fs.FS) (Schema, error) {
	known, err := listMigrations(files)
	if err != nil {
		return Schema{}, err
	}
	applied, err := Query(ctx, db, Stmt("SELECT version FROM schema_migrations ORDER BY version"))
	if err != nil && !strings.Contains(err.Error(), "no such table: schema_migrations") {
		return Schema{}, fmt.Errorf("read schema version: %w", err)
	}
	schema := Schema{Pending: slices.Clone(known)}
	var unknown []int64
	for _, row := range applied {
		schema.Version = row.Int(0)
		if i := slices.IndexFunc(schema.Pending, func(m Migration) bool { return m.Version == schema.Version }); i >= 0 {
			schema.Pending = slices.Delete(schema.Pending, i, i+1)
		} else {
			unknown = append(unknown, schema.Version)
		}
	}
	if len(unknown) == 0 {
		return schema, nil
	}
	latest := known[len(known)-1].Version
	compatible, err := Query(ctx, db, Stmt("SELECT count(*) FROM schema_compatibility WHERE version IN (SELECT value FROM json_each(?)) AND needs <= ?",
		JSON{Value: unknown}, latest))
	switch {
	case err != nil && !strings.Contains(err.Error(), "no such table: schema_compatibility"):
		return Schema{}, fmt.Errorf("read schema version: %w", err)
	case compatible.First().Int(0) < int64(len(unknown)):
		return Schema{}, fmt.Errorf("%w: it has schema version %d and this build stops at %d; upgrade Tidemark", ErrNewerSchema, schema.Version, latest)
	}
	return schema, nil
}

// Migrate applies the pending migrations, each in a batch of its own, and
// returns those that this call applied. Any number of processes may call it at
// once.
func Migrate(ctx context.Context, db DB, files fs.FS) ([]Migration, error) {
	schema, err := Inspect(ctx, db, files)
	if err != nil {
		return nil, err
	}
	var applied []Migration
	for _, m := range schema.Pending {
		script, err := fs.ReadFile(files, m.File)
		if err != nil {
			return applied, fmt.Errorf("read migration: %w", err)
		}
		// The version goes in first, so that the loser of a race stops there.
		batch := []Statement{
			Stmt(`CREATE TABLE IF NOT EXISTS schema_migrations (
				version INTEGER PRIMARY KEY, applied_at INTEGER NOT NULL CHECK (applied_at > 0))`),
			Stmt("INSERT INTO schema_migrations VALUES (?, ?)", m.Version, time.Now().UnixNano()),
		}
		for _, sql := range sqltext.Split(string(script)) {
			batch = append(batch, Stmt(sql))
		}
		switch _, err := Repeat(ctx, db, batch...); {
		case err == nil:
			applied = append(applied, m)
		case !strings.Contains(err.Error(), "UNIQUE constraint failed: schema_migrations.version"):
			return applied, fmt.Errorf("apply %s: %w", m.File, err)
		}
	}
	return applied, nil
}

func listMigrations(files fs.FS) ([]Migration, error) {
	names, err := fs.Glob(files, "*.sql")
	if err != nil {
		return nil, fmt.Errorf("list migrations: %w", err)
	}
	if len(names) == 0 {
		return nil, errors.New("list migrations: there are no .sql files")
	}
	migrations := make([]Migration, len(names))
	for i, name := range names {
		number, _, _ := strings.Cut(name, "_")
		version, err := strconv.ParseInt(number, 10, 64)
		if err != nil || i > 0 && version <= migrations[i-1].Version {
			return nil, fmt.Errorf("migration %s must start with a zero-padded number of its own", name)
		}
		migrations[i] = Migration{Version: version, File: name}
	}
	return migrations, nil
}
