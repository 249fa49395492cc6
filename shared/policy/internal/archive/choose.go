package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// ErrCondition marks a fault that every batch would have.
var ErrCondition = errors.New("the database refused the condition")

// choose marks the rows that do not meet the request's condition.
func (r *Restorer) choose(ctx context.Context, saved *savedTable) error {
	if r.Where == "" {
		return nil
	}
	alike := map[string][]*savedRow{}
	for _, row := range saved.rows {
		columns := saved.asStored(row)
		alike[columns] = append(alike[columns], row)
	}
	name := expr.Quote(saved.table.Name)
	for columns, rows := range alike {
		queries, err := saved.with("_tidemark_saved", rows,
			"SELECT _tidemark_n FROM (SELECT _tidemark_n, "+columns+" FROM _tidemark_saved) AS "+name+" WHERE NOT coalesce(("+r.Where+"), 0)")
		if err != nil {
			return err
		}
		results, err := r.DB.Read(ctx, queries...)
		if err != nil {
			return fmt.Errorf("%w for %s: %s", ErrCondition, name, schema.ReasonOf(err))
		}
		for _, found := range slices.Concat(results...) {
			rows[found.Int(0)].state = unwanted
		}
	}
	return nil
}

// asStored lists a row's columns so that they compare as they did in their table. A cast is
// the only way to give a value an affinity, so one that it would change gets none.
func (t *savedTable) asStored(row *savedRow) string {
	terms := make([]string, len(t.columns))
	for i, c := range t.columns {
		value, field := expr.Quote(c.Name), string(row.fields[i])
		switch isText := field[0] == '"'; {
		case c.HoldsText() && (isText || field == "null"):
			value = "CAST(" + value + " AS TEXT)"
		case c.HoldsNumbers() && !isText && field[0] != '{':
			value = "CAST(" + value + " AS NUMERIC)"
		}
		if c.Collation != "binary" {
			value += " COLLATE " + expr.Quote(c.Collation)
		}
		terms[i] = value + " AS " + expr.Quote(c.Name)
	}
	return strings.Join(terms, ", ")
}

// reference is a value through which a link leads to a parent.
type reference struct {
	link  *schema.Link
	value string
}

// followParents leaves out the rows whose parents are all left out.
func (r *Restorer) followParents(of Shape, child *savedTable, tables []*savedTable) {
	for _, l := range of.Links {
		i := slices.IndexFunc(tables, func(t *savedTable) bool { return t.table == l.Parent })
		if l.Child != child.table || i < 0 {
			continue
		}
		states := map[string]savedState{}
		for _, row := range tables[i].rows {
			if key, ok := tables[i].pick(row, l.To); ok && row.state >= clashing {
				states[key] = row.state
			}
		}
		for _, row := range child.rows {
			if key, ok := child.pick(row, l.From); ok && !r.shared[reference{l, key}] {
				row.state = max(row.state, states[key])
			}
		}
	}
}

// NoteParents must see every batch, oldest first, before any is restored. A child of several
// parents is archived with the last of them, and is wanted if any of them is.
func (r *Restorer) NoteParents(ctx context.Context, of Shape, files []File) error {
	if r.Where == "" || !slices.ContainsFunc(of.Links, func(l *schema.Link) bool { return l.Shared }) {
		return nil
	}
	tables, err := r.read(ctx, of, files)
	for _, saved := range tables {
		r.followParents(of, saved, tables)
		for _, l := range of.Links {
			if !l.Shared || l.Parent != saved.table {
				continue
			}
			for _, row := range saved.in(missing) {
				if key, ok := saved.pick(row, l.To); ok {
					r.shared[reference{l, key}] = true
				}
			}
		}
	}
	return err
}
