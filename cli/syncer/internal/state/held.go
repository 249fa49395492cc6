package state

import (
	"context"
	"fmt"

	"tidemark/shared/database"
)

// Hold is deletes that wait for the user's word.
type Hold struct {
	Paths []string
	// Files is how many files the folder had when they were first held.
	Files int
}

// Hold returns the paths that have been held, and whose rows have not been written since.
func (d *DB) Hold(ctx context.Context) (Hold, error) {
	rows, err := database.Query(ctx, d.db, database.Stmt("SELECT path, held FROM baseline INDEXED BY idx_baseline_held WHERE held > 0"))
	if err != nil {
		return Hold{}, fmt.Errorf("load held deletes: %w", err)
	}
	var hold Hold
	for _, row := range rows {
		hold.Paths, hold.Files = append(hold.Paths, row.Text(0)), max(hold.Files, int(row.Int(1)))
	}
	return hold, nil
}
