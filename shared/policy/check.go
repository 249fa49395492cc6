package policy

import (
	"context"
	"errors"
	"slices"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/schema"
)

// inspect matches every policy with the live schema. It returns the plans in the
// file's order, or none if any policy is wrong.
func (f *File) inspect(ctx context.Context, db schema.Reader, endpoints []string) ([]*plan, error) {
	s, err := schema.Read(ctx, db)
	if err != nil {
		return nil, errorAt(f.path, f.database.line, err)
	}
	p := &planner{problems: problems{path: f.path}, schema: s, endpoints: endpoints}
	var plans []*plan
	for _, policy := range f.policies {
		if pl := p.plan(policy); pl != nil {
			plans = append(plans, pl)
		}
	}
	if err := p.checkConditions(ctx, db, plans); err != nil {
		return nil, err
	}
	if err := p.err(); err != nil {
		return nil, err
	}
	shareDuties(plans)
	return plans, nil
}

// condition is an expression of the file, and the table that it is about.
type condition struct {
	located
	key   string
	table *schema.Table
}

func (pl *plan) conditions() []condition {
	t := pl.root().table
	all := []condition{{pl.where, "where", t}, {pl.timeExpression, "time_expression", t}}
	for _, l := range pl.links() {
		all = append(all, condition{located{l.Where, l.WhereLine}, "where", l.Child})
	}
	return slices.DeleteFunc(all, func(c condition) bool { return c.line == 0 })
}

// checkConditions has the database compile each expression. Its error is a failure to ask.
func (p *planner) checkConditions(ctx context.Context, db schema.Reader, plans []*plan) error {
	var conditions []condition
	var trials []database.Statement
	for _, pl := range plans {
		for _, c := range pl.conditions() {
			conditions = append(conditions, c)
			trials = append(trials, database.Stmt("SELECT 1 FROM "+c.table.Own().From()+" WHERE ("+c.text+") LIMIT 0"))
		}
	}
	return tryAll(ctx, db, trials, func(i int, err error) { p.explain(conditions[i], err) })
}

// tryAll tells refused of each query that the database refuses. Its error is a failure to ask.
func tryAll(ctx context.Context, db schema.Reader, trials []database.Statement, refused func(i int, err error)) error {
	if _, err := db.Read(ctx, trials...); err == nil {
		return nil
	}
	for i, trial := range trials {
		switch _, err := db.Read(ctx, trial); {
		case err == nil:
		case errors.Is(err, database.ErrUnavailable), ctx.Err() != nil:
			return err
		default:
			refused(i, err)
		}
	}
	return nil
}

// explain reports why the database refused an expression.
func (p *planner) explain(c condition, err error) {
	t, message := c.table, err.Error()
	missing := func(what string) (located, bool) {
		_, name, ok := strings.Cut(message, "no such "+what+": ")
		// The drivers add a result code or an offset.
		name, _, _ = strings.Cut(name, " (")
		name, _, _ = strings.Cut(name, "\n")
		return located{name, c.line}, ok
	}
	if name, ok := missing("column"); ok {
		name.text = name.text[strings.LastIndex(name.text, ".")+1:]
		if _, exists := t.Column(name.text); !exists {
			p.unknown(c.key+" (in which text goes in 'single quotes') names no column", name, t.ColumnNames())
			return
		}
	} else if name, ok := missing("table"); ok && p.findTable(name) == nil {
		return
	}
	p.addf(c.line, "the database refused %s: %s", c.key, schema.ReasonOf(err))
}
