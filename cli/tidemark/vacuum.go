package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

type vacuumResult struct {
	Path        string `json:"path"`
	BytesBefore int64  `json:"bytes_before"`
	BytesAfter  int64  `json:"bytes_after"`
}

func newVacuumCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "vacuum",
		Short:   "Shrink the local database file",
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
	db, err := sqlite.Open(sqlite.Config{Path: path})
	if err != nil {
		return err
	}
	e.closeLater(db)
	result := vacuumResult{Path: path, BytesBefore: databaseSize(path)}
	if _, err := db.Maintain(ctx, database.Stmt("VACUUM"), database.Stmt("PRAGMA wal_checkpoint(TRUNCATE)")); err != nil {
		return fmt.Errorf("vacuum: %w", err)
	}
	result.BytesAfter = databaseSize(path)
	if asJSON {
		return e.printJSON(result)
	}
	e.printf("%s: %s, was %s", human.Escape(path), human.Bytes(result.BytesAfter), human.Bytes(result.BytesBefore))
	return nil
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
