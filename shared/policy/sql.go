package policy

import (
	"strconv"
	"strings"

	"tidemark/shared/database"
)

// Conditions are built as text, since they nest many times over. Whatever comes
// from a file or a schema enters it through quote, literal or expression.

func quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

const never = "0"

// anyOf joins conditions with OR, and leaves out those that are never true.
func anyOf(conditions ...string) string {
	var possible []string
	for _, c := range conditions {
		if c != never {
			possible = append(possible, c)
		}
	}
	if len(possible) == 0 {
		return never
	}
	return "(" + balanced(possible, " OR ") + ")"
}

// andNot returns the text that narrows a condition to where another is false.
func andNot(condition string) string {
	if condition == never {
		return ""
	}
	return " AND NOT " + condition
}

// balanced joins terms as a tree, as SQLite limits an expression's depth.
func balanced(terms []string, operator string) string {
	if len(terms) <= 8 {
		return strings.Join(terms, operator)
	}
	half := len(terms) / 2
	return "(" + balanced(terms[:half], operator) + ")" + operator + "(" + balanced(terms[half:], operator) + ")"
}

// list joins what each item turns into with commas.
func list[T any](items []T, each func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = each(item)
	}
	return strings.Join(parts, ", ")
}

// numbered returns the column names k1 to kN.
func numbered(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = "k" + strconv.Itoa(i+1)
	}
	return names
}

// ref is a table under the name by which a query knows it.
type ref struct {
	table *table
	name  string
}

// aliases hands out names that no other part of a statement has.
type aliases struct {
	used int
}

func (a *aliases) of(t *table) ref {
	a.used++
	return ref{t, "_tidemark_" + strconv.Itoa(a.used)}
}

// own returns the table under its own name, which is how a where may refer to it.
func (t *table) own() ref { return ref{t, quote(t.name)} }

// from returns the table as an item of FROM.
func (r ref) from() string {
	if r.name == quote(r.table.name) {
		return r.name
	}
	return quote(r.table.name) + " AS " + r.name
}

// column is always qualified, so SQLite cannot take a vanished one for a string.
func (r ref) column(name string) string { return r.name + "." + quote(name) }

// key lists the columns that identify a row.
func (r ref) key() string {
	return list(r.table.key, func(k indexColumn) string { return r.column(k.name) })
}

// exactKey is key for the right-hand side of a comparison. It brings the
// collations under which the key is unique, which the columns' own need not be.
func (r ref) exactKey() string {
	return list(r.table.key, func(k indexColumn) string { return r.column(k.name) + k.collate() })
}

// is is true where both names stand for the same row.
func (r ref) is(other ref) string { return "(" + r.key() + ") = (" + other.exactKey() + ")" }

// in is true of the rows whose keys a query yields.
func (r ref) in(keys string) string { return "(" + r.key() + ") IN (" + keys + ")" }

// exists is true if a row of the table meets the condition.
func (r ref) exists(condition string) string {
	return "EXISTS (SELECT 1 FROM " + r.from() + " WHERE " + condition + ")"
}

// keyText is one value that identifies a row, and needs no escape in JSON. It is the rowid
// where there is one.
func (r ref) keyText() string {
	if r.table.hasRowid() {
		return r.key()
	}
	terms := make([]string, len(r.table.key))
	for i, k := range r.table.key {
		terms[i] = exactText(r.column(k.name))
	}
	return "(" + strings.Join(terms, " || ',' || ") + ")"
}

// exactText spells a value with no space or quote. Whole numbers from zero up keep their order.
func exactText(value string) string {
	return strings.ReplaceAll("CASE typeof($) WHEN 'integer' THEN printf('%020d', $) WHEN 'real' THEN quote($) ELSE substr(typeof($), 1, 1) || hex($) END", "$", value)
}

// among is true of the rows whose [ref.keyText] is in a list.
func (r ref) among(keys []string) database.Statement {
	items := strings.Join(keys, ",")
	if !r.table.hasRowid() && len(keys) > 0 {
		items = `"` + strings.Join(keys, `","`) + `"`
	}
	return database.Stmt(r.keyText()+" IN (SELECT value FROM json_each(?))", "["+items+"]")
}
