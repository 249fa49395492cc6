package owners

import (
	"context"
	"errors"
	"fmt"

	"tidemark/shared/database"
)

const selectPeriods = "SELECT json_group_object(name, nanoseconds) FROM cleanup_period"

// Inherit copies to an owner's database the settings that the deployment's has stored: the retention periods and the
// mode of the archive of runs. Each cleanup of it begins so.
func (d *Directory) Inherit(ctx context.Context, db database.DB) error {
	rows, err := database.Query(ctx, d.config.DB, database.Stmt("SELECT ("+selectPeriods+"), coalesce((SELECT value FROM meta WHERE key = 'runs_archive'), 'off')"))
	if err != nil {
		return fmt.Errorf("read the deployment's settings: %w", err)
	}
	periods, archive := rows.First().Text(0), rows.First().Text(1)
	// An empty database in the place of a lost one would take all of the owner's objects for orphans.
	isOwners := database.Guard{Table: "owner_guard", Name: "elsewhere"}
	// With no change these write nothing.
	_, err = database.Repeat(ctx, db,
		isOwners.Require("EXISTS (SELECT 1 FROM meta WHERE key = 'owner')"),
		database.Stmt("DELETE FROM cleanup_period WHERE (name, nanoseconds) NOT IN (SELECT key, value FROM json_each(?))", periods),
		database.Stmt("INSERT OR IGNORE INTO cleanup_period SELECT key, value FROM json_each(?)", periods),
		database.Stmt("INSERT INTO meta VALUES ('runs_archive', ?1) ON CONFLICT DO UPDATE SET value = ?1 WHERE value <> ?1", archive))
	if isOwners.Failed(err) {
		return errors.New("it is not the database that was made for this owner; `tidemark recover --owner OWNER` rebuilds that")
	} else if err != nil {
		return fmt.Errorf("copy the deployment's settings: %w", err)
	}
	return nil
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
