package policy

import (
	"slices"
	"strings"

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// planBlanking checks the columns that a policy overwrites.
func (p *planner) planBlanking(pl *plan, t *schema.Table) {
	for _, b := range pl.blank {
		c, ok := p.findColumn(t, b.column)
		linked := func(columns func(*schema.Link) []schema.Column, in func(*schema.Link) *schema.Table) bool {
			return slices.ContainsFunc(p.schema.Links, func(l *schema.Link) bool { return in(l) == t && slices.Contains(columns(l), c) })
		}
		referredTo := linked(func(l *schema.Link) []schema.Column { return l.To }, func(l *schema.Link) *schema.Table { return l.Parent })
		refers := linked(func(l *schema.Link) []schema.Column { return l.From }, func(l *schema.Link) *schema.Table { return l.Child })
		switch line := b.column.line; {
		case !ok:
		case c.Generated || referredTo || slices.Contains(t.Primary, c):
			p.addf(line, "%q is a key or a generated column, so it cannot be blanked", c.Name)
		case b.value == "NULL" && c.NotNull:
			p.addf(line, `%q cannot be NULL; give it a value, as in blank = { %[1]q = "" }`, c.Name)
		case b.value != "NULL" && (refers || t.Unique([]schema.Column{c})):
			p.addf(line, "%q is unique or a foreign key, so it can only become NULL; write false for its value", c.Name)
		}
		pl.blanked = append(pl.blanked, c)
	}
	if c, ok := t.Column(pl.objectColumn.text); ok && len(pl.blank) > 0 && pl.objectColumn.line != 0 && !slices.Contains(pl.blanked, c) {
		p.addf(pl.objectColumn.line, "the row stays and would still name its object; list %q in blank too", c.Name)
	}
}

// notYetBlank is true of a row that blanking would change.
func (s *selection) notYetBlank() string {
	terms := make([]string, len(s.blank))
	for i, b := range s.blank {
		terms[i] = s.row().Column(s.blanked[i].Name) + " IS NOT " + b.value + " COLLATE BINARY"
	}
	return expr.AnyOf(terms...)
}

// change returns the start of the statement that deletes or blanks a table's rows, up to its WHERE.
func (pl *plan) change(t *schema.Table) string {
	if len(pl.blank) == 0 {
		return "DELETE FROM " + t.Own().From()
	}
	settings := make([]string, len(pl.blank))
	for i, b := range pl.blank {
		settings[i] = expr.Quote(pl.blanked[i].Name) + " = " + b.value
	}
	// OR ABORT overrides a table's ON CONFLICT REPLACE, which would delete other rows.
	return "UPDATE OR ABORT " + t.Own().From() + " SET " + strings.Join(settings, ", ")
}

// counter is the one for the rows of the policy's own table.
func (pl *plan) counter() string {
	if len(pl.blank) > 0 {
		return rowsBlanked
	}
	return rowsDeleted
}
