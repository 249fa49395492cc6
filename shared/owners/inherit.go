package owners

import (
	"context"
	"fmt"

	"tidemark/shared/database"
)

const selectPeriods = "SELECT json_group_object(name, nanoseconds) FROM cleanup_period"

// Inherit copies to an owner's database the settings that the deployment's has stored: the retention periods and the
// mode of the archive of runs.
func (d *Directory) Inherit(ctx context.Context, db database.DB) error {
	rows, err := database.Query(ctx, d.config.DB, database.Stmt("SELECT ("+selectPeriods+"), coalesce((SELECT value FROM meta WHERE key = 'runs_archive'), 'off')"))
	if err != nil {
		return fmt.Errorf("read the deployment's settings: %w", err)
	}
	periods, archive := rows.First().Text(0), rows.First().Text(1)
	// With no change these write nothing.
	_, err = database.Repeat(ctx, db,
		database.Stmt("DELETE FROM cleanup_period WHERE (name, nanoseconds) NOT IN (SELECT key, value FROM json_each(?))", periods),
		database.Stmt("INSERT OR IGNORE INTO cleanup_period SELECT key, value FROM json_each(?)", periods),
		database.Stmt("INSERT INTO meta VALUES ('runs_archive', ?1) ON CONFLICT DO UPDATE SET value = ?1 WHERE value <> ?1", archive))
	if err != nil {
		return fmt.Errorf("copy the deployment's settings: %w", err)
	}
	return nil
}

// PrepareCleanup is [Directory.Inherit] in an owner's context. It also refuses the database that the same owner has in
// another deployment, whose cleanup would take this one's objects for orphans.
func (d *Directory) PrepareCleanup(ctx context.Context, owner string) error {
	id := database.Stmt("SELECT value FROM meta WHERE key = 'deployment_id'")
	ours, err := database.Query(ctx, d.config.DB, id)
	if err != nil {
		return err
	}
	theirs, err := database.Query(ctx, d.DB(), id)
	if err != nil {
		return err
	} else if theirs.First().Text(0) != ours.First().Text(0) {
		return errNotOf(owner)
	}
	return d.Inherit(ctx, d.DB())
}

// AdoptPeriods lengthens the deployment's periods to those of an owner's database that it did not know. The
// deployment's may have been lost, and its defaults would then cut the owner's versions short.
func (d *Directory) AdoptPeriods(ctx context.Context, db database.DB) error {
	rows, err := database.Query(ctx, db, database.Stmt(selectPeriods))
	if err == nil {
		_, err = database.Repeat(ctx, d.config.DB, database.Stmt(`INSERT INTO cleanup_period SELECT key, value FROM json_each(?) WHERE true
			ON CONFLICT DO UPDATE SET nanoseconds = excluded.nanoseconds WHERE nanoseconds < excluded.nanoseconds`, rows.First().Text(0)))
	}
	if err != nil {
		return fmt.Errorf("adopt the owner's retention periods: %w", err)
	}
	return nil
}
