package policy

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/schema"
)

// space is how much of a database file holds nothing.
type space struct {
	pages, free, pageSize int64
	// incremental says that the file can give pages back a few at a time.
	incremental bool
}

func readSpace(ctx context.Context, db schema.Reader) (space, error) {
	results, err := db.Read(ctx, database.Stmt(
		"SELECT page_count, freelist_count, page_size, auto_vacuum = 2 FROM pragma_page_count, pragma_freelist_count, pragma_page_size, pragma_auto_vacuum"))
	if err != nil {
		return space{}, err
	}
	row := results[0].First()
	return space{pages: row.Int(0), free: row.Int(1), pageSize: row.Int(2), incremental: row.Bool(3)}, nil
}

// shrink gives a file's free pages back, in short batches, if it has incremental vacuum on. It
// reports what is left.
func (r *runner) shrink(ctx context.Context, report *cleanup.Report, local bool) error {
	now, err := readSpace(ctx, r.db)
	if err != nil && !local {
		return nil // Not every server tells.
	}
	pace := newPacer(cleanup.MaxBatchSize)
	pace.resume = r.pace.resume
	for shrunk := true; err == nil && local && now.incremental && now.free > 0 && shrunk; {
		before := now
		if err := r.vacuum(ctx, pace, min(now.free, int64(pace.batch))); err != nil {
			return err
		}
		if now, err = readSpace(ctx, r.db); err == nil {
			shrunk = now.pages < before.pages
			report.ShrunkBytes += max(0, before.pages-now.pages) * now.pageSize
		}
	}
	report.FreeBytes = now.free * now.pageSize
	if file, ok := r.pass.Target().DB.(maintainer); ok && err == nil && report.ShrunkBytes > 0 {
		// With a write-ahead log, the file itself shrinks at a checkpoint. This kind waits for nobody.
		_, err = file.Maintain(ctx, database.Stmt("PRAGMA wal_checkpoint(PASSIVE)"))
	}
	return err
}

// maintainer is a database that can run a statement outside a transaction.
type maintainer interface {
	Maintain(context.Context, ...database.Statement) ([]database.Rows, error)
}

func (r *runner) vacuum(ctx context.Context, pace *pacer, pages int64) error {
	if err := pace.yield(ctx); err != nil {
		return err
	}
	start := time.Now()
	_, err := r.pass.Commit(ctx, database.Stmt(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", pages)))
	pace.wrote(pages, time.Since(start))
	return err
}
