package archive

import (
	"context"
	"slices"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// plannedKey is some columns of a row that a dry run has counted as restored.
type plannedKey struct {
	table          *schema.Table
	columns, value string
}

func keyOf(t *savedTable, row *savedRow, columns []schema.Column) (plannedKey, bool) {
	value, ok := t.pick(row, columns)
	isNull := func(c schema.Column) bool { return string(row.fields[slices.Index(t.columns, c)]) == "null" }
	return plannedKey{t.table, schema.QuoteColumns(columns), value}, ok && !slices.ContainsFunc(columns, isNull)
}

// foresee returns the error with which a unique index or a foreign key would refuse a batch,
// given the batches that the dry run has passed.
func (r *Restorer) foresee(ctx context.Context, s *schema.Schema, tables []*savedTable) error {
	batch := map[plannedKey]bool{}
	for _, saved := range tables {
		for _, columns := range saved.table.UniqueKeys() {
			if err := r.foreseeUnique(ctx, saved, columns, batch); err != nil {
				return err
			}
		}
	}
	for _, saved := range tables {
		for _, l := range s.Links {
			if l.Child != saved.table || !s.Enforced {
				continue
			}
			if err := r.foreseeParents(ctx, saved, l, batch); err != nil {
				return err
			}
		}
	}
	for key := range batch {
		r.planned[key] = true
	}
	return nil
}

// foreseeUnique also adds the rows' values in those columns to the batch's.
func (r *Restorer) foreseeUnique(ctx context.Context, saved *savedTable, columns []schema.Column, batch map[plannedKey]bool) error {
	refusal := constraintRefusal("UNIQUE constraint failed: " + expr.List(columns, func(c schema.Column) string { return saved.table.Name + "." + c.Name }))
	var rows []*savedRow
	for _, row := range saved.in(missing) {
		key, ok := keyOf(saved, row, columns)
		switch {
		case !ok:
		case r.planned[key] && slices.Equal(columns, saved.table.Primary):
			row.state = present // A later version of it has been counted.
		case r.planned[key]:
			return refusal
		default:
			batch[key], rows = true, append(rows, row)
		}
	}
	found, err := r.countMatches(ctx, saved, rows, columns, saved.table, columns)
	if err == nil && found > 0 {
		return refusal
	}
	return err
}

func (r *Restorer) foreseeParents(ctx context.Context, saved *savedTable, l *schema.Link, batch map[plannedKey]bool) error {
	rows := slices.DeleteFunc(saved.in(missing), func(row *savedRow) bool {
		key, ok := keyOf(saved, row, l.From)
		key.table, key.columns = l.Parent, schema.QuoteColumns(l.To)
		return !ok || batch[key] || r.planned[key]
	})
	found, err := r.countMatches(ctx, saved, rows, l.From, l.Parent, l.To)
	if err == nil && found < len(rows) {
		return errOrphans
	}
	return err
}

// countMatches returns how many of some rows have, in some columns, what a row of a table has in others.
func (r *Restorer) countMatches(ctx context.Context, saved *savedTable, rows []*savedRow, from []schema.Column, t *schema.Table, to []schema.Column) (count int, err error) {
	if len(rows) == 0 {
		return 0, nil
	}
	live, terms := t.Own(), make([]string, len(from))
	for i, c := range from {
		terms[i] = live.Column(to[i].Name) + " = _tidemark_saved." + expr.Quote(c.Name)
	}
	queries, err := saved.with("_tidemark_saved", rows, "SELECT count(*) FROM _tidemark_saved WHERE "+live.Exists(expr.Balanced(terms, " AND ")))
	if err != nil {
		return 0, err
	}
	results, err := r.DB.Read(ctx, queries...)
	for _, found := range results {
		count += int(found.First().Int(0))
	}
	return count, err
}
