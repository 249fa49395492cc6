package cleanup

import (
	"context"
	"errors"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

const housekeeping = "housekeeping"

// housekeepingJob expires Tidemark's own bookkeeping. It also declares the period
// for orphans, which all jobs share.
func housekeepingJob() Job {
	const keysDeleted, recordsDeleted = "idempotency_keys_deleted", "audit_records_deleted"
	keys := Retention{Name: "idempotency-keys", Default: 7 * Day}
	audit := Retention{Name: "audit", Default: 400 * Day}
	// However short the period, a retry that is under way must still find its key.
	keyCutoff := func(p *Pass) time.Time {
		if p.Period(keys) < Hour {
			return p.Now().Add(-time.Hour)
		}
		return p.Cutoff(keys)
	}
	oldRecords := func(p *Pass) database.Statement {
		return database.Stmt("FROM deletion_record WHERE executed_at < ? AND id <> ?", iso(p.Cutoff(audit)), p.run.id)
	}
	return Job{
		Name: housekeeping, Next: catalog.Daily.Next, Retention: []Retention{keys, audit, OrphanAge}, PerOwner: true,
		Run: func(ctx context.Context, p *Pass) error {
			limit := p.BatchSize(1000)
			if err := p.DeleteAll(ctx, keysDeleted, limit, api.ForgetKeys(keyCutoff(p), limit)); err != nil {
				return err
			}
			err := p.DeleteAll(ctx, recordsDeleted, limit,
				database.Stmt("DELETE FROM deletion_record WHERE rowid IN (SELECT rowid ? LIMIT ?)", oldRecords(p), limit))
			if err != nil {
				return err
			}
			if err := forgetRemovedOwners(ctx, p); err != nil {
				return err
			}
			return reportLeftovers(ctx, p)
		},
		Preview: func(ctx context.Context, p *Pass) error {
			return errors.Join(
				p.CountQuery(ctx, api.CountKeys(keyCutoff(p)), keysDeleted),
				p.CountQuery(ctx, database.Stmt("SELECT count(*) ?", oldRecords(p)), recordsDeleted))
		},
	}
}
