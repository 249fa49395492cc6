package policy

import (
	"fmt"
	"slices"
	"strings"
)

// byTime reports whether an index on the time column could spare a run most of the table.
func (pl *plan) byTime() bool {
	return pl.timeColumn.line != 0 && !pl.format.IsID() && !pl.ranked()
}

// ordered reports whether a run can go through the rows in the order of their times.
func (s *selection) ordered() bool {
	return s.byTime() && !s.cutoff.IsZero() && s.sortable() && s.root().table.indexed(s.time, true)
}

// sortable is false for numbers in a text column, which sort by their spelling.
func (pl *plan) sortable() bool { return pl.format.IsText() || !pl.time.holdsText() }

// advice says which missing indexes make the policy slow, and how to add each.
func (s *selection) advice(all []*plan) []string {
	var lines []string
	suggest := func(t *table, columns []column, collation, cost string) {
		name := t.name
		for _, c := range columns {
			name += "_" + c.name
		}
		for s.schema.names[fold(name)] {
			name += "_idx"
		}
		statement := fmt.Sprintf("CREATE INDEX %s ON %s (%s%s);", quote(name), quote(t.name), quoteColumns(columns), collation)
		if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasSuffix(line, statement) }) {
			lines = append(lines, fmt.Sprintf("an index is missing, so each %s reads all of %s; add it with: %s", cost, quote(t.name), statement))
		}
	}
	switch t := s.root().table; {
	case !s.byTime() || s.cutoff.IsZero() || s.ordered():
	case !s.sortable():
		lines = append(lines, fmt.Sprintf("%s holds numbers as text, which no index can order, so each run reads all of %s", quote(s.time.name), quote(t.name)))
	case t.indexed(s.time, false):
		suggest(t, []column{s.time}, " COLLATE BINARY", "run")
	default:
		suggest(t, []column{s.time}, "", "run")
	}
	for _, l := range s.links() {
		if !l.indexed() {
			suggest(l.child, l.from, "", "batch")
		}
		if l.shared && !slices.ContainsFunc(l.to, func(c column) bool { return l.parent.indexed(c, false) }) {
			suggest(l.parent, l.to, "", "child row")
		}
	}
	for _, o := range objectColumns(all...) {
		checked := slices.ContainsFunc(objectColumns(s.plan), func(own *objectColumn) bool { return own.Bucket == o.Bucket })
		if checked && !o.table.indexed(o.key, false) {
			suggest(o.table, []column{o.key}, "", "check of object keys")
		}
	}
	return lines
}
