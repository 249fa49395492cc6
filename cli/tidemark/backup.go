package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/backupdir"
	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/app"
)

type backupResult struct {
	Path string `json:"path"`
	app.BackedUp
}

func newBackupCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "backup DIR",
		Short: "Write a consistent copy of this machine's databases and objects",
		Long: `Copy the database, the owners' databases and all objects into a new or empty folder.
A server can keep running; cleanups and purges wait. To restore, stop the server and
use a copy of the folder as TIDEMARK_HOME. Settings and the state of this machine's own
synced folders are not copied.`,
		Example:     "  tidemark backup /mnt/disk/tidemark-$(date +%F)",
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE:        func(cmd *cobra.Command, args []string) error { return runBackup(cmd.Context(), e, args[0], asJSON) },
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func runBackup(ctx context.Context, e *env, dir string, asJSON bool) error {
	if dir == "" {
		return usagef("the path is empty; name a new folder")
	}
	config := backupdir.Config{Progress: func(step string) { e.notef("%s", human.Escape(step)) }}
	var err error
	if config.Dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	if config.Database, config.DataDir, err = findBackupSource(ctx, e); err != nil {
		return err
	}
	if config.Backend, err = e.backend(ctx); err != nil {
		return err
	}
	written, err := backupdir.Write(ctx, config)
	switch {
	case err != nil:
		return err
	case asJSON:
		err = e.printJSON(backupResult{Path: config.Dir, BackedUp: written})
	default:
		e.printf("%s: %s and %s (%s)", human.Escape(config.Dir), counted(int64(written.Databases), "database"), counted(written.Objects, "object"), human.Bytes(written.Bytes))
	}
	const shown = 10
	for _, problem := range written.Problems[:min(len(written.Problems), shown)] {
		e.notef("  %s", human.Escape(problem))
	}
	if len(written.Problems) > 0 {
		return fmt.Errorf("the backup is not whole, since the deployment itself is not (%s); keep your older backups, and run `tidemark check --read-data`",
			counted(int64(len(written.Problems)), "problem"))
	}
	return err
}

// findBackupSource refuses to pass off a device's own database as a backup of the server that it uses.
func findBackupSource(ctx context.Context, e *env) (database, dataDir string, err error) {
	config, err := e.backendConfig()
	if err != nil {
		return "", "", err
	}
	path, err := config.FilePath()
	if err != nil {
		return "", "", err
	} else if path == "" {
		return "", "", errors.New("the database is a libSQL server, which has backups of its own: `turso db shell NAME .dump`, or sqld's /dump")
	}
	place, err := e.findAdminPlace(ctx)
	if err != nil {
		return "", "", err
	} else if place.server != nil {
		return "", "", errors.Join(fmt.Errorf("%s is not known to use this machine's database, so run the backup where it runs; "+
			"`%s= tidemark backup` copies what is here", place.server.URL(), settings.URL), place.doubt)
	}
	if _, err := os.Stat(path); err != nil {
		return "", "", fmt.Errorf("there is nothing to back up; run this as the server's user, with its TIDEMARK_HOME: %w", err)
	}
	return path, config.DataDir, nil
}
