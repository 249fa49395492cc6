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

// withFile runs use on the embedded history, with a context that names its owner.
func withFile(ctx context.Context, config Config, use func(context.Context, *sqlite.DB, *history.Service) error) error {
	db, err := openFile(ctx, config)
	if err != nil {
		return withAdvice(err)
	}
	defer closeFile(db, config)
	return withAdvice(use(api.WithPrincipal(ctx, api.Principal{Owner: config.Owner}), db, history.New(history.Config{DB: db, Embedded: true})))
}

func navigateInFile(ctx context.Context, config Config, act Action) error {
	return withFile(ctx, config, func(ctx context.Context, db *sqlite.DB, service *history.Service) error {
		n, err := newNavigator(config.Settings, fileHistory{service, db})
		if err != nil {
			return err
		}
		if _, err := db.Batch(ctx); errors.Is(err, readonly.Err) {
			return act(readonly.Note(ctx), n)
		}
		if err = act(ctx, n); !errors.Is(err, database.ErrUnavailable) {
			_ = n.Sweep(ctx) // what is left stays for the next command
			cleanUpIfDue(ctx, config, db, service.Job(), n.Session())
		}
		return err
	})
}

// fileHistory is the embedded history as a [shell.Store]. A visit is flushed when
// it is committed, since its spool is emptied next. A move of the cursor is not: a
// power cut that loses it ends its shell too.
type fileHistory struct {
	*history.Service
	db *sqlite.DB
}

func (f fileHistory) Back(ctx context.Context, r history.BackRequest) (history.Position, error) {
	return f.unflushed(ctx, func() (history.Position, error) { return f.Service.Back(ctx, r) })
}

func (f fileHistory) Cancel(ctx context.Context, r history.CancelRequest) (history.Position, error) {
	return f.unflushed(ctx, func() (history.Position, error) { return f.Service.Cancel(ctx, r) })
}

// unflushed relies on bd making one call at a time, and so having one connection.
// NORMAL still flushes around a checkpoint, without which a power cut could damage
// all else that the file holds.
func (f fileHistory) unflushed(ctx context.Context, move func() (history.Position, error)) (history.Position, error) {
	if _, err := f.db.Maintain(ctx, database.Stmt("PRAGMA synchronous = NORMAL")); err != nil {
		return history.Position{}, err
	}
	position, err := move()
	_, restoreErr := f.db.Maintain(ctx, database.Stmt("PRAGMA synchronous = FULL"))
	return position, errors.Join(err, restoreErr)
}

func cleanUpIfDue(ctx context.Context, config Config, db *sqlite.DB, job cleanup.Job, session string) {
	keep := periodsOf(job, config.Settings)
	engine, engineErr := cleanup.New(cleanup.Config{DB: db, Jobs: []cleanup.Job{job}, Keep: keep})
	if engineErr == nil && len(keep) > 0 {
		_, _ = engine.StoreSettings(ctx) // the next command tries again
	}
	readInfo := func() (deployment.Info, error) { return deployment.Read(ctx, db) }
	if engineErr == nil && autocleanup.IsDue(ctx, engine, readInfo) {
		config.StartCleanup(session)
	}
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
