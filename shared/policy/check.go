package policy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/database"
)

// inspect matches every policy with the live schema. It returns the plans in the
// file's order, or none if any policy is wrong.
func (f *File) inspect(ctx context.Context, db reader) ([]*plan, error) {
	s, err := readSchema(ctx, db)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", f.path, f.database.line, err)
	}
	p := &planner{problems: problems{path: f.path}, schema: s}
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

// checkConditions has the database compile each where. Its error is a failure to ask.
func (p *planner) checkConditions(ctx context.Context, db reader, plans []*plan) error {
	plans = slices.DeleteFunc(slices.Clone(plans), func(pl *plan) bool { return pl.where.line == 0 })
	trials := make([]database.Statement, len(plans))
	for i, pl := range plans {
		trials[i] = database.Stmt("SELECT 1 FROM " + pl.root().table.own().from() + " WHERE (" + pl.where.text + ") LIMIT 0")
	}
	if _, err := db.Read(ctx, trials...); err == nil {
		return nil
	}
	for i, pl := range plans {
		switch _, err := db.Read(ctx, trials[i]); {
		case err == nil:
		case errors.Is(err, database.ErrUnavailable), ctx.Err() != nil:
			return err
		default:
			p.explain(pl, err)
		}
	}
	return nil
}

// explain reports why the database refused a where.
func (p *planner) explain(pl *plan, err error) {
	t, message := pl.root().table, err.Error()
	missing := func(what string) (located, bool) {
		_, name, ok := strings.Cut(message, "no such "+what+": ")
		// The drivers add a result code or an offset.
		name, _, _ = strings.Cut(name, " (")
		name, _, _ = strings.Cut(name, "\n")
		return located{name, pl.where.line}, ok
	}
	if name, ok := missing("column"); ok {
		name.text = name.text[strings.LastIndex(name.text, ".")+1:]
		if _, exists := t.column(name.text); !exists {
			p.unknown("where (in which text goes in 'single quotes') names no column", name, t.columnNames())
			return
		}
	} else if name, ok := missing("table"); ok && p.findTable(name) == nil {
		return
	}
	if _, reason, ok := strings.Cut(message, "SQL logic error: "); ok {
		message = strings.TrimSuffix(reason, " (1)")
	}
	p.addf(pl.where.line, "the database refused where: %.300s", message)
}

// ordered reports whether a run can go through the rows in the order of their times.
func (pl *plan) ordered() bool {
	return pl.sortable() && pl.root().table.indexed(pl.time, true)
}

// sortable is false for numbers in a text column, which sort by their spelling.
func (pl *plan) sortable() bool { return pl.format.isText() || !pl.time.holdsText() }

// advice says which missing indexes make the policy slow, and how to add each.
func (pl *plan) advice(all []*plan) []string {
	var lines []string
	suggest := func(t *table, columns []column, collation, cost string) {
		name := t.name
		for _, c := range columns {
			name += "_" + c.name
		}
		for pl.schema.names[fold(name)] {
			name += "_idx"
		}
		statement := fmt.Sprintf("CREATE INDEX %s ON %s (%s%s);", quote(name), quote(t.name), list(columns, func(c column) string { return quote(c.name) }), collation)
		if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasSuffix(line, statement) }) {
			lines = append(lines, fmt.Sprintf("an index is missing, so each %s reads all of %s; add it with: %s", cost, quote(t.name), statement))
		}
	}
	if t := pl.root().table; !pl.sortable() {
		lines = append(lines, fmt.Sprintf("%s holds numbers as text, which no index can order, so each run reads all of %s", quote(pl.time.name), quote(t.name)))
	} else if !pl.ordered() {
		collation := ""
		if t.indexed(pl.time, false) {
			collation = " COLLATE BINARY"
		}
		suggest(t, []column{pl.time}, collation, "run")
	}
	for _, n := range pl.nodes {
		for _, l := range slices.Concat([]*link{n.via}, n.holds, n.resets) {
			if l != nil && !slices.ContainsFunc(l.from, func(c column) bool { return l.child.indexed(c, false) }) {
				suggest(l.child, l.from, "", "batch")
			}
		}
	}
	for _, o := range objectColumns(all) {
		checked := slices.ContainsFunc(objectColumns([]*plan{pl}), func(own objectColumn) bool { return own.Bucket == o.Bucket })
		if checked && !o.table.indexed(o.key, false) {
			suggest(o.table, []column{o.key}, "", "check of object keys")
		}
	}
	return lines
}
