package cleanup

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// Target is someone else's database. A batch cannot span two databases, so the
// lease, outbox, cursors and counts that must commit with the deletes get tables
// there, named _tidemark_*. Only a real run makes them.
type Target struct {
	DB database.DB
	// Objects holds the objects that the rows name. It is nil if they name none.
	Objects objects.Store
	// StillNamed narrows a query for keys to those that a row names, none of them
	// NULL. Others reuse their keys, so it is asked again just before each delete.
	StillNamed func(keys database.Statement) database.Statement
	// AlsoNamed returns those of some keys that a row names in a spelling which
	// StillNamed misses. It reads whole columns, so it is given many keys at once. It
	// may be nil.
	AlsoNamed func(ctx context.Context, p *Pass, keys []string) ([]string, error)
	// Close is called when the run ends, and may be nil.
	Close func() error
}

var targetTables = tables{lock: "_tidemark_lock", guard: "_tidemark_guard", outbox: "_tidemark_outbox", cursor: "_tidemark_cursor"}

func createTargetTables() []database.Statement {
	return []database.Statement{
		database.Stmt("CREATE TABLE IF NOT EXISTS _tidemark_lock (id INTEGER PRIMARY KEY CHECK (id = 1), locked_at TEXT NOT NULL, locked_by TEXT NOT NULL)"),
		database.Stmt("CREATE TABLE IF NOT EXISTS _tidemark_guard (lease_lost INTEGER CONSTRAINT lease_lost CHECK (lease_lost IS NULL))"),
		database.Stmt(`CREATE TABLE IF NOT EXISTS _tidemark_outbox (job TEXT NOT NULL, object_key TEXT NOT NULL, size INTEGER NOT NULL,
			attempts INTEGER NOT NULL DEFAULT 0, last_error TEXT, PRIMARY KEY (job, object_key)) WITHOUT ROWID`),
		database.Stmt("CREATE TABLE IF NOT EXISTS _tidemark_cursor (job TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (job, name)) WITHOUT ROWID"),
		database.Stmt(`CREATE TABLE IF NOT EXISTS _tidemark_count (job TEXT NOT NULL, record_id TEXT NOT NULL, name TEXT NOT NULL,
			value INTEGER NOT NULL, PRIMARY KEY (job, record_id, name)) WITHOUT ROWID`),
	}
}

func stageCount(record, job, counter string, amount database.Statement) database.Statement {
	return database.Stmt(`INSERT INTO _tidemark_count (job, record_id, name, value) VALUES (?, ?, ?, coalesce((?), 0))
		ON CONFLICT (job, record_id, name) DO UPDATE SET value = value + excluded.value`, job, record, counter, amount)
}

// JobsBefore names the jobs that a real run would take before this one. With it a
// preview can allow for their deletes, where jobs share a database.
func (p *Pass) JobsBefore(ctx context.Context) ([]string, error) {
	jobs, err := p.run.chooseJobs(ctx)
	var names []string
	for _, job := range jobs {
		if job.Name == p.job.Name {
			break
		}
		names = append(names, job.Name)
	}
	return names, err
}

// enterTarget takes the lease in the target database.
func (p *Pass) enterTarget(ctx context.Context) error {
	if _, err := database.Repeat(ctx, p.lease.db, createTargetTables()...); err != nil {
		return fmt.Errorf("make the _tidemark_ tables: %w", err)
	}
	return p.lease.acquire(ctx)
}

// copyCounts brings the audit up to the counts staged in the target, those of
// earlier runs that were killed included. It adds only the difference, so it can
// be repeated.
func (p *Pass) copyCounts(ctx context.Context) error {
	ctx, cancel := afterwards(ctx)
	defer cancel()
	rows, err := database.Query(ctx, p.lease.db, database.Stmt(
		"SELECT json_group_array(json_array(record_id, name, value)) FROM _tidemark_count WHERE job = ?", p.job.Name))
	if err != nil {
		return fmt.Errorf("read the staged counts: %w", err)
	}
	staged := database.Stmt("json_each(?) AS s CROSS JOIN deletion_record AS r ON r.id = s.value ->> 0", rows.First().Text(0))
	results, err := database.Repeat(ctx, p.run.lease.db,
		database.Stmt(`INSERT INTO cleanup_tally
			SELECT r.id, ?2, s.value ->> 1, (s.value ->> 2) - coalesce(c.value, 0) FROM ?1
			LEFT JOIN deletion_count AS c ON c.record_id = r.id AND c.job = ?2 AND c.name = s.value ->> 1`, staged, p.job.Name),
		// This record's counts stay staged, since a continuation adds to them.
		database.Stmt("SELECT json_group_array(DISTINCT r.id) FROM ? WHERE r.id <> ?", staged, p.run.id))
	if err == nil {
		// Counts for an unknown record are another deployment's, which gets time to
		// collect them. An id starts with its date.
		_, err = p.lease.commit(ctx, database.Repeat, database.Stmt(
			"DELETE FROM _tidemark_count WHERE job = ? AND (record_id IN (SELECT value FROM json_each(?)) OR record_id < ?)",
			p.job.Name, results[1].First().Text(0), "dr_"+p.Now().UTC().AddDate(0, 0, -30).Format(time.DateOnly)))
	}
	if err != nil {
		return fmt.Errorf("copy counts to the audit: %w", err)
	}
	return nil
}
