package policy

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// Where rows refer to others in their own table, a window finds only the ends that nothing
// holds. Each batch then names the rows that it has set free, and the run follows those
// references, taking whole stretches of a chain at a time.

// maxChainValues keeps a list of keys within what a statement takes.
const maxChainValues = 4000

// chains returns the links within the policy's table along which rows can go together.
func (pl *plan) chains() []*schema.Link {
	return slices.DeleteFunc(slices.Clone(pl.root().holds), func(l *schema.Link) bool {
		return l.Child != pl.root().table || l.ActsAtOnce() && !l.Nullable()
	})
}

// chainJoins is true where one row refers to the other.
func (s *selection) chainJoins(parent, child schema.Ref) string {
	var joins []string
	for _, l := range s.chains() {
		joins = append(joins, l.Joins(parent, child))
	}
	return expr.AnyOf(joins...)
}

// upward returns the query for the rows that those in a recursive table refer to.
func (s *selection) upward(from string, parent schema.Ref) string {
	child := s.names.Of(parent.Table)
	keys := expr.List(expr.Numbered(len(parent.Table.Key)), func(k string) string { return from + "." + k })
	return "SELECT " + parent.ExactKey() + " FROM " + from + " CROSS JOIN " + child.From() + " CROSS JOIN " + parent.From() +
		" WHERE (" + child.ExactKey() + ") = (" + keys + ") AND " + s.chainJoins(parent, child)
}

// unstageHeld takes out of the batch each row that one outside it refers to, and all that
// those refer to in turn.
func (s *selection) unstageHeld() database.Statement {
	t, staged := s.root().table, s.staged(s.root().part)
	parent, child := s.names.Of(t), s.names.Of(t)
	columns := strings.Join(expr.Numbered(len(t.Key)), ", ")
	return database.Stmt("DELETE FROM " + s.stagedRows(s.root().part) + " AND (" + columns + ") IN (WITH RECURSIVE _tidemark_stay (" + columns + ") AS (" +
		"SELECT " + parent.ExactKey() + " FROM " + parent.From() + " WHERE " + parent.In(staged) + " AND " +
		child.Exists(s.chainJoins(parent, child)+expr.AndNot(child.In(staged))) +
		" UNION " + s.upward("_tidemark_stay", parent) + " AND " + parent.In(staged) + ") SELECT * FROM _tidemark_stay)")
}

// freed returns the query for the keys of the rows that the batch's rows refer to.
func (s *selection) freed() database.Statement {
	t, staged := s.root().table, s.staged(s.root().part)
	parent, child := s.names.Of(t), s.names.Of(t)
	return database.Stmt("SELECT DISTINCT " + parent.SpellKey() + " FROM " + child.From() + " CROSS JOIN " + parent.From() +
		" WHERE " + child.In(staged) + " AND " + s.chainJoins(parent, child) + expr.AndNot(parent.In(staged)))
}

// withKeys is true of the rows that have some keys, as [schema.Ref.SpellKey] gives them.
func (s *selection) withKeys(keys database.Rows) (database.Statement, error) {
	t := s.root().table
	var args []any
	for _, key := range keys {
		for i := range t.Key {
			operand, err := schema.ReadValue(key, i).SQL(s.schema)
			if err != nil {
				return database.Statement{}, err
			}
			args = append(args, operand)
		}
	}
	columns := make([]string, len(t.Key))
	for i, k := range t.Key {
		columns[i] = "column" + strconv.Itoa(i+1) + k.Collate()
	}
	tuple := ", (?" + strings.Repeat(", ?", len(t.Key)-1) + ")"
	return database.Stmt(s.row().In("SELECT "+strings.Join(columns, ", ")+" FROM (VALUES "+strings.Repeat(tuple, len(keys))[2:]+")"), args...), nil
}

// stretch returns the window of at most so many expired rows that are reached from some
// keys, and their number.
func (w walker) stretch(ctx context.Context, from database.Rows, most int) (in window, rows int64, err error) {
	starts, err := w.withKeys(from)
	if err != nil {
		return window{}, 0, err
	}
	columns := expr.Numbered(len(w.root().table.Key))
	results, err := w.db.Read(ctx, database.Stmt("WITH RECURSIVE _tidemark_up ("+strings.Join(columns, ", ")+") AS ("+
		"SELECT "+w.row().ExactKey()+" FROM "+w.row().From()+" WHERE ? AND "+w.doomed()+
		" UNION "+w.upward("_tidemark_up", w.row())+" AND "+w.doomed()+" LIMIT ?) SELECT "+expr.List(columns, schema.Spell)+" FROM _tidemark_up", starts, most))
	if err != nil || len(results[0]) == 0 {
		return window{}, 0, err
	}
	if in.rows, err = w.withKeys(results[0]); err == nil && w.ranks != nil {
		in, err = w.outrankedIn(ctx, in)
	}
	return in, int64(len(results[0])), err
}

// followChains deletes what the last batches have set free, and what that does in turn.
func (r *runner) followChains(ctx context.Context) error {
	chained := *r.selection
	chained.together = r.chains()
	w := r.walker
	w.selection = &chained
	for len(r.freed) > 0 {
		if err := r.pass.Proceed(ctx); err != nil {
			return err
		}
		most := max(1, min(r.pace.batch, maxChainValues/len(r.root().table.Key)))
		starts := r.freed[:min(len(r.freed), (most+1)/2)]
		in, rows, err := w.stretch(ctx, starts, most)
		if err != nil {
			return err
		}
		if rows > 0 {
			l, err := r.prepare(ctx, w, in, rows)
			if err != nil {
				return err
			} else if l.doomed > int64(r.pace.batch) {
				continue // The rows are large, and batches have become smaller.
			}
			r.progress.Kept.SparedObjects = human.AddExample(r.progress.Kept.SparedObjects, l.skipped.SparedObjects...)
			if _, err := r.delete(ctx, w, l, r.progress); err != nil {
				return err
			}
		}
		r.freed = r.freed[len(starts):]
	}
	return nil
}
