package schema

import (
	"strconv"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
)

// Ref is a table under the name by which a query knows it.
type Ref struct {
	Table *Table
	name  string
}

// Aliases hands out names that no other part of a statement has.
type Aliases struct {
	used int
	// views has the definitions of [Aliases.View].
	views []string
}

// Of returns a table under a new name.
func (a *Aliases) Of(t *Table) Ref {
	a.used++
	return Ref{t, "_tidemark_" + strconv.Itoa(a.used)}
}

// Own returns the table under its own name, which is how a where may refer to it.
func (t *Table) Own() Ref { return Ref{t, expr.Quote(t.Name)} }

// From returns the table as an item of FROM.
func (r Ref) From() string {
	if r.name == expr.Quote(r.Table.Name) {
		return r.name
	}
	return expr.Quote(r.Table.Name) + " AS " + r.name
}

// Column is always qualified, so SQLite cannot take a vanished one for a string.
func (r Ref) Column(name string) string { return r.name + "." + expr.Quote(name) }

// Key lists the columns that identify a row.
func (r Ref) Key() string {
	return expr.List(r.Table.Key, func(k indexColumn) string { return r.Column(k.Name) })
}

// ExactKey is key for the right-hand side of a comparison. It brings the
// collations under which the key is unique, which the columns' own need not be.
func (r Ref) ExactKey() string {
	return expr.List(r.Table.Key, func(k indexColumn) string { return r.Column(k.Name) + k.Collate() })
}

// Is is true where both names stand for the same row.
func (r Ref) Is(other Ref) string { return "(" + r.Key() + ") = (" + other.ExactKey() + ")" }

// In is true of the rows whose keys a query yields.
func (r Ref) In(keys string) string { return "(" + r.Key() + ") IN (" + keys + ")" }

// Exists is true if a row of the table meets the condition.
func (r Ref) Exists(condition string) string {
	return "EXISTS (SELECT 1 FROM " + r.From() + " WHERE " + condition + ")"
}

// KeyText is one value that identifies a row, and needs no escape in JSON. It is the rowid
// where there is one.
func (r Ref) KeyText() string {
	if r.Table.HasRowid() {
		return r.Key()
	}
	terms := make([]string, len(r.Table.Key))
	for i, k := range r.Table.Key {
		terms[i] = ExactText(r.Column(k.Name))
	}
	return "(" + strings.Join(terms, " || ',' || ") + ")"
}

// ExactText spells a value with no space or quote. Whole numbers from zero up keep their order.
func ExactText(value string) string {
	return strings.ReplaceAll("CASE typeof($) WHEN 'integer' THEN printf('%020d', $) WHEN 'real' THEN quote($) ELSE substr(typeof($), 1, 1) || hex($) END", "$", value)
}

// Among is true of the rows whose [Ref.KeyText] is in a list.
func (r Ref) Among(keys []string) database.Statement {
	items := strings.Join(keys, ",")
	if !r.Table.HasRowid() && len(keys) > 0 {
		items = `"` + strings.Join(keys, `","`) + `"`
	}
	return database.Stmt(r.KeyText()+" IN (SELECT value FROM json_each(?))", "["+items+"]")
}

// Label returns the expression that names a row to a reader, as in id = 7.
func (r Ref) Label() string {
	columns := r.Table.Primary
	if len(columns) == 0 {
		columns = []Column{{Name: r.Table.Key[0].Name}}
	}
	terms := make([]string, len(columns))
	for i, c := range columns {
		terms[i] = expr.Literal(c.Name+" = ") + " || substr(quote(" + r.Column(c.Name) + "), 1, 100)"
	}
	return strings.Join(terms, " || ' AND ' || ")
}
