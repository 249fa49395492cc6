package state

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/leftout"
	"tidemark/shared/database"
)

// LeftOut returns the folders that this device leaves out. It makes no database.
func (s *Store) LeftOut(ctx context.Context) (leftout.List, error) {
	list := leftout.List{}
	if !s.Exists() {
		return list, nil
	}
	d, err := s.DB(ctx)
	if err != nil {
		return nil, err
	}
	rows, err := database.Query(ctx, d.db, database.Stmt("SELECT path, item_id FROM left_out"))
	if err != nil {
		return nil, fmt.Errorf("load the folders that are left out: %w", err)
	}
	for _, row := range rows {
		list[row.Text(0)] = row.Text(1)
	}
	return list, nil
}
