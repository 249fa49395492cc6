package owners

import (
	"context"
	"fmt"

	"tidemark/shared/database"
)

// Holdings counts what an owner has.
type Holdings struct {
	Drives   int64 `json:"drives"`
	Plans    int64 `json:"plans"`
	Runs     int64 `json:"runs"`
	Canvases int64 `json:"canvases"`
}

// Count returns what a database has of an owner. It works on the schema of any release.
func Count(ctx context.Context, db database.DB, owner string) (Holdings, error) {
	rows, err := database.Query(ctx, db, database.Stmt(`SELECT
		(SELECT count(*) FROM drive WHERE owner = ?1), (SELECT count(*) FROM task_session WHERE owner = ?1),
		(SELECT count(*) FROM cb_task_runs WHERE owner = ?1) + (SELECT count(*) FROM cb_flow_runs WHERE owner = ?1),
		(SELECT count(*) FROM canvas WHERE owner = ?1)`, owner))
	if err != nil {
		return Holdings{}, fmt.Errorf("count the data of %q: %w", owner, err)
	}
	row := rows.First()
	return Holdings{Drives: row.Int(0), Plans: row.Int(1), Runs: row.Int(2), Canvases: row.Int(3)}, nil
}
