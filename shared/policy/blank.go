package policy

import (
	"slices"
	"strings"
)

// planBlanking checks the columns that a policy overwrites.
func (p *planner) planBlanking(pl *plan, t *table) {
	for _, b := range pl.blank {
		c, ok := p.findColumn(t, b.column)
		linked := func(columns func(*link) []column, in func(*link) *table) bool {
			return slices.ContainsFunc(p.schema.links, func(l *link) bool { return in(l) == t && slices.Contains(columns(l), c) })
		}
		referredTo := linked(func(l *link) []column { return l.to }, func(l *link) *table { return l.parent })
		refers := linked(func(l *link) []column { return l.from }, func(l *link) *table { return l.child })
		switch line := b.column.line; {
		case !ok:
		case c.generated || referredTo || slices.Contains(t.primary, c):
			p.addf(line, "%q is a key or a generated column, so it cannot be blanked", c.name)
		case b.value == "NULL" && c.notNull:
			p.addf(line, `%q cannot be NULL; give it a value, as in blank = { %[1]q = "" }`, c.name)
		case b.value != "NULL" && (refers || t.unique([]column{c})):
			p.addf(line, "%q is unique or a foreign key, so it can only become NULL; write false for its value", c.name)
		}
		pl.blanked = append(pl.blanked, c)
	}
	if c, ok := t.column(pl.objectColumn.text); ok && len(pl.blank) > 0 && pl.objectColumn.line != 0 && !slices.Contains(pl.blanked, c) {
		p.addf(pl.objectColumn.line, "the row stays and would still name its object; list %q in blank too", c.name)
	}
}

// notYetBlank is true of a row that blanking would change.
func (s *selection) notYetBlank() string {
	terms := make([]string, len(s.blank))
	for i, b := range s.blank {
		terms[i] = s.row().column(s.blanked[i].name) + " IS NOT " + b.value + " COLLATE BINARY"
	}
	return anyOf(terms...)
}

// change returns the start of the statement that deletes or blanks a table's rows, up to its WHERE.
func (pl *plan) change(t *table) string {
	if len(pl.blank) == 0 {
		return "DELETE FROM " + t.own().from()
	}
	settings := make([]string, len(pl.blank))
	for i, b := range pl.blank {
		settings[i] = quote(pl.blanked[i].name) + " = " + b.value
	}
	// OR ABORT overrides a table's ON CONFLICT REPLACE, which would delete other rows.
	return "UPDATE OR ABORT " + t.own().from() + " SET " + strings.Join(settings, ", ")
}

// counter is the one for the rows of the policy's own table.
func (pl *plan) counter() string {
	if len(pl.blank) > 0 {
		return rowsBlanked
	}
	return rowsDeleted
}
