package policy

import (
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// byTime reports whether an index on the time column could spare a run most of the table.
func (pl *plan) byTime() bool {
	return pl.timeColumn.line != 0 && !pl.format.IsID() && !pl.ranked()
}

// ordered reports whether a run can go through the rows in the order of their times.
func (s *selection) ordered() bool {
	return s.byTime() && !s.cutoff.IsZero() && s.sortable() && s.root().table.Indexed(s.time, true)
}

// sortable is false for numbers in a text column, which sort by their spelling.
func (pl *plan) sortable() bool { return pl.format.IsText() || !pl.time.HoldsText() }

// advice says which missing indexes make the policy slow, and how to add each.
func (s *selection) advice(all []*plan) []string {
	var lines []string
	suggest := func(t *schema.Table, columns []schema.Column, collation, cost string) {
		name := t.Name
		for _, c := range columns {
			name += "_" + c.Name
		}
		for s.schema.Names[schema.Fold(name)] {
			name += "_idx"
		}
		statement := fmt.Sprintf("CREATE INDEX %s ON %s (%s%s);", expr.Quote(name), expr.Quote(t.Name), schema.QuoteColumns(columns), collation)
		if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasSuffix(line, statement) }) {
			lines = append(lines, fmt.Sprintf("an index is missing, so each %s reads all of %s; add it with: %s", cost, expr.Quote(t.Name), statement))
		}
	}
	switch t := s.root().table; {
	case !s.byTime() || s.cutoff.IsZero() || s.ordered():
	case !s.sortable():
		lines = append(lines, fmt.Sprintf("%s holds numbers as text, which no index can order, so each run reads all of %s", expr.Quote(s.time.Name), expr.Quote(t.Name)))
	case t.Indexed(s.time, false):
		suggest(t, []schema.Column{s.time}, " COLLATE BINARY", "run")
	default:
		suggest(t, []schema.Column{s.time}, "", "run")
	}
	for _, l := range s.links() {
		switch c, mistyped := l.Mistyped(); {
		case !l.Indexed():
			suggest(l.Child, l.From, "", "batch")
		case mistyped && len(l.From) == 1 && (c.Declared != "" || l.OnDelete != "" && s.schema.Enforced):
			lines = append(lines, fmt.Sprintf("%s refers to numbers but is not declared to hold them, so SQLite cannot use its index and reads all of %s for each row that goes; declare the column as INTEGER",
				l, expr.Quote(l.Child.Name)))
		case len(l.From) == 1 && l.Where == "" && l.To[0].Collation != "binary" && !l.Child.IndexedAs(l.From[0], l.To[0].Collation):
			suggest(l.Child, l.From, " COLLATE "+strings.ToUpper(l.To[0].Collation), "batch")
		}
		if l.Shared && !slices.ContainsFunc(l.To, func(c schema.Column) bool { return l.Parent.Indexed(c, false) }) {
			suggest(l.Parent, l.To, "", "child row")
		}
	}
	for _, o := range objectColumns(all...) {
		checked := slices.ContainsFunc(objectColumns(s.plan), func(own *objectColumn) bool { return own.Bucket == o.Bucket })
		if checked && !o.table.Indexed(o.key, false) {
			suggest(o.table, []schema.Column{o.key}, "", "check of object keys")
		}
	}
	return lines
}
