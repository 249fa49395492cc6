package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/wiring/backend"
)

type vacuumResult struct {
	Path        string `json:"path"`
	BytesBefore int64  `json:"bytes_before"`
	BytesAfter  int64  `json:"bytes_after"`
	// OwnerDatabases counts the owners' own files, whose bytes are included.
	OwnerDatabases int `json:"owner_databases,omitempty"`
}

func newVacuumCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "vacuum",
		Short:   "Shrink the local database files",
		Long:    "Give the space of deleted rows back to the disk. It needs free space for a copy of the file.",
		Example: "  tidemark cleanup && tidemark vacuum",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runVacuum(cmd.Context(), e, asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runVacuum(ctx context.Context, e *env, asJSON bool) error {
	config, err := e.backendConfig()
	if err != nil {
		return err
	}
	path, err := config.FilePath()
	if err != nil {
		return err
	} else if path == "" {
		return errors.New("a libSQL server cannot be vacuumed from outside; unset TIDEMARK_DB_URL to shrink the local file")
	}
	ofOwners, err := fs.Glob(os.DirFS(backend.OwnersDir(path)), "*.db")
	if err != nil {
		return err
	}
	paths := []string{path}
	for _, name := range ofOwners {
		paths = append(paths, filepath.Join(backend.OwnersDir(path), name))
	}
	result := vacuumResult{Path: path, OwnerDatabases: len(ofOwners)}
	for _, path := range paths {
		result.BytesBefore += databaseSize(path)
		if err := vacuum(ctx, path); err != nil {
			return fmt.Errorf("vacuum: %w", err)
		}
		result.BytesAfter += databaseSize(path)
	}
	if len(ofOwners) > 0 {
		path += " and " + counted(int64(len(ofOwners)), "owner database")
	}
	if asJSON {
		return e.printJSON(result)
	}
	e.printf("%s: %s, was %s", human.Escape(path), human.Bytes(result.BytesAfter), human.Bytes(result.BytesBefore))
	return nil
}

func vacuum(ctx context.Context, path string) error {
	db, err := sqlite.Open(sqlite.Config{Path: path})
	if err != nil {
		return err
	}
	_, err = db.Maintain(ctx, database.Stmt("VACUUM"), database.Stmt("PRAGMA wal_checkpoint(TRUNCATE)"))
	return errors.Join(err, db.Close())
}

func databaseSize(path string) int64 {
	var size int64
	for _, name := range []string{path, path + "-wal"} {
		if info, err := os.Stat(name); err == nil {
			size += info.Size()
		}
	}
	return size
}
