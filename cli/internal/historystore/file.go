package historystore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"tidemark/cli/internal/autocleanup"
	"tidemark/internal/readonly"
	"tidemark/internal/settings"
	"tidemark/migrations"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/history"
	"tidemark/wiring/deployment"
)

// lockTimeout outlasts other shells' writes and a cleanup's batches.
const lockTimeout = 5 * time.Second

func navigateInFile(ctx context.Context, config Config, act Action) error {
	db, err := openFile(ctx, config)
	if err != nil {
		return withAdvice(err)
	}
	defer closeFile(db, config)
	service := history.New(history.Config{DB: db, Embedded: true})
	n, err := newNavigator(config.Settings, service)
	if err != nil {
		return err
	}
	ctx = api.WithPrincipal(ctx, api.Principal{Owner: config.Owner})
	if _, err := db.Batch(ctx); errors.Is(err, readonly.Err) {
		return withAdvice(act(readonly.Note(ctx), n))
	}
	err = act(ctx, n)
	if errors.Is(err, database.ErrUnavailable) {
		return withAdvice(err)
	}
	_ = n.Sweep(ctx) // what is left stays for the next command

	job := service.Job()
	keep := periodsOf(job, config.Settings)
	engine, engineErr := cleanup.New(cleanup.Config{DB: db, Jobs: []cleanup.Job{job}, Keep: keep})
	if engineErr == nil && len(keep) > 0 {
		_, _ = engine.StoreSettings(ctx) // the next command tries again
	}
	readInfo := func() (deployment.Info, error) { return deployment.Read(ctx, db) }
	if engineErr == nil && autocleanup.IsDue(ctx, engine, readInfo) {
		config.StartCleanup(n.Session())
	}
	return withAdvice(err)
}

// periodsOf returns what TIDEMARK_KEEP sets for one job. A mistake in it must not stop a
// move, and other commands report it.
func periodsOf(job cleanup.Job, s *settings.Settings) cleanup.Keep {
	keep, _ := cleanup.ParseKeep(s.Get(settings.Keep))
	maps.DeleteFunc(keep, func(name string, _ cleanup.Duration) bool {
		return !slices.ContainsFunc(job.Retention, func(r cleanup.Retention) bool { return r.Name == name })
	})
	return keep
}

// checkFile fails if the file cannot be written, or a table of the history is damaged.
func checkFile(ctx context.Context, config Config) error {
	db, err := openFile(ctx, config)
	if err != nil {
		return err
	}
	defer closeFile(db, config)
	// This changes nothing, yet needs the write lock and a file that is not read-only.
	if _, err := db.Batch(ctx, database.Stmt("DELETE FROM history_guard")); err != nil {
		return err
	}
	for _, table := range []string{"events", "sessions", "undo_moves", "directories", "history_source"} {
		rows, err := database.Query(ctx, db, database.Stmt("PRAGMA quick_check("+table+")"))
		if err != nil {
			return err
		}
		if verdict := rows.First().Text(0); verdict != "ok" {
			return fmt.Errorf("the table %s is malformed: %.200s", table, verdict)
		}
	}
	return nil
}

// openFile opens the embedded database and brings its schema up to date.
func openFile(ctx context.Context, config Config) (*sqlite.DB, error) {
	path, err := config.FilePath()
	if err != nil {
		return nil, err
	}
	db, err := sqlite.Open(sqlite.Config{Path: path, Timeout: lockTimeout})
	if err != nil {
		return nil, err
	}
	if _, err := database.Migrate(readonly.Provisional(ctx), db, migrations.Files); err != nil {
		closeFile(db, config)
		return nil, err
	}
	return db, nil
}

func closeFile(db *sqlite.DB, config Config) {
	if err := db.Close(); err != nil {
		config.OnCloseError(err)
	}
}

// withAdvice adds what to do next to the error of a locked or damaged file.
func withAdvice(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, database.ErrUnavailable):
		return fmt.Errorf("%w; another program holds the file, so end that and try again", err)
	case strings.Contains(err.Error(), "file is not a database"), strings.Contains(err.Error(), "malformed"):
		return fmt.Errorf("%w; the file is damaged, so restore it from a backup, or move it aside to start afresh", err)
	}
	return err
}
