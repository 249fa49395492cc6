package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

// An earlier release noted TIDEMARK_KEEP in the file "periods" of the data folder. The
// file stays, since one folder can serve several databases. Each takes it in once, and
// says so in its meta table, so that the file does not undo a later `tidemark keep`.

func periodsFileMark(noted cleanup.Keep) string { return "periods_file:" + noted.String() }

// pendingPeriodsFile returns the file's periods, unless the database has taken them in.
func (e *env) pendingPeriodsFile(ctx context.Context, db database.DB) (cleanup.Keep, error) {
	s, err := e.settings()
	if err != nil {
		return nil, err
	}
	path := filepath.Join(s.DataDir, "periods")
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	noted, err := cleanup.ParseKeep(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s is damaged; delete it, and set its periods with `tidemark keep`: %w", path, err)
	}
	marks, err := database.Query(ctx, db, database.Stmt("SELECT 1 FROM meta WHERE key = ?", periodsFileMark(noted)))
	if err != nil || len(marks) > 0 {
		return nil, err
	}
	return noted, nil
}

// importPeriodsFile stores the file's periods, less those that would shorten a default.
func (e *env) importPeriodsFile(ctx context.Context, b *backend.Backend) error {
	noted, err := e.pendingPeriodsFile(ctx, b.DB)
	if err != nil || len(noted) == 0 {
		return err
	}
	periods, err := b.Cleanup.Periods(ctx)
	if err != nil {
		return err
	}
	longer := maps.Clone(noted)
	for _, p := range periods {
		if p.Default != nil && noted[p.Name] <= *p.Default {
			delete(longer, p.Name)
		}
	}
	_, err = database.Repeat(ctx, b.DB, cleanup.StorePeriods(longer),
		database.Stmt("INSERT OR IGNORE INTO meta (key, value) VALUES (?, 'imported')", periodsFileMark(noted)))
	if err != nil {
		return fmt.Errorf("store the periods of the data folder's periods file: %w", err)
	}
	return nil
}
