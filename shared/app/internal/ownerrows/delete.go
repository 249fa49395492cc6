package ownerrows

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/database"
)

const pageRows = 2000

// Commit applies a batch, if the work that it belongs to may still go on.
type Commit func(ctx context.Context, statements ...database.Statement) ([]database.Rows, error)

// Delete deletes all of an owner's rows.
func Delete(ctx context.Context, owner string, commit Commit) error {
	for _, t := range slices.Backward(Tables()) {
		for more := true; more; {
			var err error
			if more, err = t.DeleteFirstPage(ctx, owner, commit); err != nil {
				return err
			}
		}
	}
	return nil
}

// FirstPage is the FROM clause of the rows that [Table.DeleteFirstPage] deletes.
func (t Table) FirstPage(owner string) database.Statement {
	order := strings.Join(t.Order(), ", ")
	key := order
	// An expression in the key would keep the delete from using an index.
	if strings.Contains(order, "(") || slices.Contains(t.Key, "rowid") {
		key = "rowid"
	}
	return database.Stmt("FROM "+t.Name+" WHERE ("+key+") IN (SELECT "+key+" FROM "+t.Name+" WHERE ? ORDER BY "+order+" LIMIT ?)", t.Rows(owner), pageRows)
}

// DeleteFirstPage deletes some of an owner's rows, and reports whether any are left.
func (t Table) DeleteFirstPage(ctx context.Context, owner string, commit Commit) (more bool, err error) {
	page := t.FirstPage(owner)
	batch := []database.Statement{database.Stmt("DELETE ?", page), database.Stmt("SELECT 1 FROM "+t.Name+" WHERE ? LIMIT 1", t.Rows(owner))}
	if t.Name == "drive_pack" {
		batch = slices.Insert(batch, 0, database.Stmt("UPDATE drive_total SET bytes = bytes - (SELECT coalesce(sum(size), 0) ? AND state <> 'pending')", page))
	}
	results, err := commit(ctx, batch...)
	if err != nil {
		return false, fmt.Errorf("empty the table %s: %w", t.Name, err)
	}
	return len(results[len(batch)-1]) > 0, nil
}
