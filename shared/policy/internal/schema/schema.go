// Package schema describes the tables of someone else's SQLite database, and writes the SQL
// that names, compares and pages through their rows.
package schema

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
)

// Reader runs queries on one snapshot: a database, or a pass over it.
type Reader interface {
	Read(context.Context, ...database.Statement) ([]database.Rows, error)
}

// Schema is the live structure of a database.
type Schema struct {
	Tables []*Table
	// Others says what each view and virtual table is, by its folded name.
	Others map[string]string
	// Names holds the folded names that a new index cannot have.
	Names map[string]bool
	Links []*Link
	// Definitions has the SQL of each view, virtual table and trigger.
	Definitions []Definition
	// Enforced is whether this back end acts on foreign keys.
	Enforced bool
	// mark is the byte-order mark of the text's encoding, and empty for UTF-8.
	mark string
}

// Definition is a row of sqlite_master.
type Definition struct {
	Kind, Name, table, SQL string
}

// Table is an ordinary table.
type Table struct {
	Name    string
	Columns []Column
	indexes []*index
	// Primary is the declared primary key, if any.
	Primary []Column
	// Key identifies a row and orders the table. It is the rowid where there is
	// one, as a rowid table's primary key may be NULL. It is empty if columns
	// hide all of the rowid's names.
	Key []indexColumn
}

type index struct {
	name            string
	primary, unique bool
	columns         []indexColumn
	// hasRowid is false for the indexes of a WITHOUT ROWID table.
	hasRowid bool
}

// indexColumn has no name if it is an expression, and no collation if it is the rowid.
type indexColumn struct {
	Name, collation string
}

func (c indexColumn) Collate() string {
	if c.collation == "" {
		return ""
	}
	return " COLLATE " + expr.Quote(c.collation)
}

// Link is a foreign key, or a policy's word that one table belongs to another.
type Link struct {
	Child, Parent *Table
	From, To      []Column
	// OnDelete is empty if the schema declares no such key.
	OnDelete string
	// Where narrows the child's rows, if a policy says so on WhereLine.
	Where     string
	WhereLine int
	// Shared says that several parent rows can have one value in To.
	Shared bool
}

// Nullable reports whether a child row can lose its reference.
func (l *Link) Nullable() bool {
	return !slices.ContainsFunc(l.From, func(c Column) bool { return c.NotNull || c.Generated || slices.Contains(l.Child.Primary, c) })
}

// ActsAtOnce reports whether SQLite acts on the key row by row, and not at the end of a
// statement. Then rows that refer to each other cannot go in one DELETE.
func (l *Link) ActsAtOnce() bool { return l.OnDelete == "RESTRICT" || l.OnDelete == "CASCADE" }

// Indexed reports whether an index finds the child's rows. With a where, one that starts
// with the column of their type serves too.
func (l *Link) Indexed() bool {
	return slices.ContainsFunc(l.From, func(c Column) bool {
		return l.Child.Indexed(c, false) || l.Where != "" && slices.ContainsFunc(l.Child.indexes, func(i *index) bool {
			return len(i.columns) > 1 && i.columns[1].Name == c.Name
		})
	})
}

// Mistyped returns a column of the child that refers to numbers and is not declared to hold them.
// SQLite then reads the whole child for each parent, whatever its indexes.
func (l *Link) Mistyped() (Column, bool) {
	for i, from := range l.From {
		if l.To[i].HoldsNumbers() && !from.HoldsNumbers() {
			return from, true
		}
	}
	return Column{}, false
}

// Reverses reports whether two links join the same columns, in opposite directions.
func (l *Link) Reverses(other *Link) bool {
	return other != nil && l.Child == other.Parent && l.Parent == other.Child && slices.Equal(l.From, other.To) && slices.Equal(l.To, other.From)
}

// String names the child's columns.
func (l *Link) String() string { return expr.Quote(l.Child.Name) + " (" + QuoteColumns(l.From) + ")" }

// QuoteColumns lists the names of some columns.
func QuoteColumns(columns []Column) string {
	return expr.List(columns, func(c Column) string { return expr.Quote(c.Name) })
}

// HasRowid reports whether a rowid identifies the table's rows.
func (t *Table) HasRowid() bool { return len(t.Key) == 1 && t.Key[0].collation == "" }

// Unique reports whether no two rows can be equal in some columns.
func (t *Table) Unique(columns []Column) bool {
	lacks := func(c Column) bool { return !slices.Contains(columns, c) }
	return slices.ContainsFunc(t.UniqueKeys(), func(key []Column) bool { return !slices.ContainsFunc(key, lacks) })
}

// UniqueKeys returns the primary key, and the columns of each unique index that has no expression.
func (t *Table) UniqueKeys() (keys [][]Column) {
	if len(t.Primary) > 0 {
		keys = append(keys, t.Primary)
	}
	for _, i := range t.indexes {
		var columns []Column
		for _, indexed := range i.columns {
			if c, ok := t.Column(indexed.Name); ok {
				columns = append(columns, c)
			}
		}
		if i.unique && !i.primary && len(columns) == len(i.columns) {
			keys = append(keys, columns)
		}
	}
	return keys
}

// Fold lowers ASCII letters alone, as SQLite does when it compares names.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}

// Table finds a table by its name, or returns nil.
func (s *Schema) Table(name string) *Table {
	if i := slices.IndexFunc(s.Tables, func(t *Table) bool { return Fold(t.Name) == Fold(name) }); i >= 0 {
		return s.Tables[i]
	}
	return nil
}

// Column finds a column by its name.
func (t *Table) Column(name string) (Column, bool) {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return Fold(c.Name) == Fold(name) }); i >= 0 {
		return t.Columns[i], true
	}
	return Column{}, false
}

// ColumnNames returns the names in the table's order.
func (t *Table) ColumnNames() []string {
	names := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		names[i] = c.Name
	}
	return names
}

// Indexed reports whether rows can be found by a column's value. If binary is
// set, they must also come in the order of its bytes.
func (t *Table) Indexed(c Column, binary bool) bool {
	isRowid := len(t.Primary) == 1 && t.Primary[0] == c && !slices.ContainsFunc(t.indexes, func(i *index) bool { return i.primary })
	return isRowid || slices.ContainsFunc(t.indexes, func(i *index) bool {
		return i.columns[0].Name == c.Name && (!binary || Fold(i.columns[0].collation) == "binary")
	})
}

// IndexedAs reports whether an index starts with a column in a collation.
func (t *Table) IndexedAs(c Column, collation string) bool {
	return slices.ContainsFunc(t.indexes, func(i *index) bool { return i.columns[0].Name == c.Name && Fold(i.columns[0].collation) == collation })
}

// Joins is true where the child row refers to the parent row. As with a foreign
// key, the parent's collation and affinity decide.
func (l *Link) Joins(parent, child Ref) string {
	terms := make([]string, len(l.From))
	for i, from := range l.From {
		value := child.Column(from.Name)
		if l.To[i].HoldsText() && !from.HoldsText() {
			value = "+" + value
		}
		terms[i] = parent.Column(l.To[i].Name) + " = " + value
		if l.To[i].HoldsNumbers() && from.Declared == "" && l.Child.Indexed(from, false) {
			// The index cannot serve that, but it finds the equal numbers and all texts.
			terms[i] += " AND (" + value + " = +" + parent.Column(l.To[i].Name) + " OR " + value + " BETWEEN '' AND X'')"
		}
	}
	if l.Where != "" {
		// The condition knows the table by its own name.
		terms = append(terms, l.Child.Own().Exists(l.Child.Own().Is(child)+" AND ("+l.Where+")"))
	}
	return strings.Join(terms, " AND ")
}

// DecodeText returns the text that the database has spelt in hex.
func (s *Schema) DecodeText(digits string) ([]byte, error) {
	data, err := hex.DecodeString(digits)
	if err != nil || s.mark == "" {
		return data, err
	}
	return human.DecodeText(append([]byte(s.mark), data...))
}

// MaxKeyColumns is the most that a table's key may have for its rows to be noted by it.
const MaxKeyColumns = 16
