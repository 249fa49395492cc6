package policy

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
)

// reader runs queries on one snapshot: a database, or a pass over it.
type reader interface {
	Read(context.Context, ...database.Statement) ([]database.Rows, error)
}

// schema is the live structure of a database.
type schema struct {
	tables []*table
	// others says what each view and virtual table is, by its folded name.
	others map[string]string
	// names holds the folded names that a new index cannot have.
	names map[string]bool
	links []*link
	// definitions has the SQL of each view, virtual table and trigger.
	definitions []definition
	// enforced is whether this back end acts on foreign keys.
	enforced bool
	// mark is the byte-order mark of the text's encoding, and empty for UTF-8.
	mark string
}

// definition is a row of sqlite_master.
type definition struct {
	kind, name, table, sql string
}

type table struct {
	name    string
	columns []column
	indexes []*index
	// primary is the declared primary key, if any.
	primary []column
	// key identifies a row and orders the table. It is the rowid where there is
	// one, as a rowid table's primary key may be NULL. It is empty if columns
	// hide all of the rowid's names.
	key []indexColumn
}

type column struct {
	name, declared string
	// fallback is the SQL of the default value.
	fallback           string
	notNull, generated bool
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
	name, collation string
}

func (c indexColumn) collate() string {
	if c.collation == "" {
		return ""
	}
	return " COLLATE " + quote(c.collation)
}

// link is a foreign key, or a policy's word that one table belongs to another.
type link struct {
	child, parent *table
	from, to      []column
	// onDelete is empty if the schema declares no such key.
	onDelete string
	// where narrows the child's rows, if a policy says so.
	where located
	// shared says that several parent rows can have one value in to.
	shared bool
}

// nullable reports whether a child row can lose its reference.
func (l *link) nullable() bool {
	return !slices.ContainsFunc(l.from, func(c column) bool { return c.notNull || c.generated || slices.Contains(l.child.primary, c) })
}

// actsAtOnce reports whether SQLite acts on the key row by row, and not at the end of a
// statement. Then rows that refer to each other cannot go in one DELETE.
func (l *link) actsAtOnce() bool { return l.onDelete == "RESTRICT" || l.onDelete == "CASCADE" }

// indexed reports whether an index finds the child's rows. With a where, one that starts
// with the column of their type serves too.
func (l *link) indexed() bool {
	return slices.ContainsFunc(l.from, func(c column) bool {
		return l.child.indexed(c, false) || l.where.line != 0 && slices.ContainsFunc(l.child.indexes, func(i *index) bool {
			return len(i.columns) > 1 && i.columns[1].name == c.name
		})
	})
}

// String names the child's columns.
func (l *link) String() string { return quote(l.child.name) + " (" + quoteColumns(l.from) + ")" }

func quoteColumns(columns []column) string {
	return list(columns, func(c column) string { return quote(c.name) })
}

// hasRowid reports whether a rowid identifies the table's rows.
func (t *table) hasRowid() bool { return len(t.key) == 1 && t.key[0].collation == "" }

// unique reports whether no two rows can be equal in some columns.
func (t *table) unique(columns []column) bool {
	has := func(name string) bool {
		return slices.ContainsFunc(columns, func(c column) bool { return c.name == name })
	}
	return len(t.primary) == 1 && has(t.primary[0].name) || slices.ContainsFunc(t.indexes, func(i *index) bool {
		return i.unique && !slices.ContainsFunc(i.columns, func(c indexColumn) bool { return !has(c.name) })
	})
}

// fold lowers ASCII letters alone, as SQLite does when it compares names.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}

func (s *schema) table(name string) *table {
	if i := slices.IndexFunc(s.tables, func(t *table) bool { return fold(t.name) == fold(name) }); i >= 0 {
		return s.tables[i]
	}
	return nil
}

func (t *table) column(name string) (column, bool) {
	if i := slices.IndexFunc(t.columns, func(c column) bool { return fold(c.name) == fold(name) }); i >= 0 {
		return t.columns[i], true
	}
	return column{}, false
}

func (t *table) columnNames() []string {
	names := make([]string, len(t.columns))
	for i, c := range t.columns {
		names[i] = c.name
	}
	return names
}

// holdsText reports whether the column has TEXT affinity.
func (c column) holdsText() bool {
	has := func(part string) bool { return strings.Contains(fold(c.declared), part) }
	return !has("int") && (has("char") || has("clob") || has("text"))
}

// indexed reports whether rows can be found by a column's value. If binary is
// set, they must also come in the order of its bytes.
func (t *table) indexed(c column, binary bool) bool {
	isRowid := len(t.primary) == 1 && t.primary[0] == c && !slices.ContainsFunc(t.indexes, func(i *index) bool { return i.primary })
	return isRowid || slices.ContainsFunc(t.indexes, func(i *index) bool {
		return i.columns[0].name == c.name && (!binary || fold(i.columns[0].collation) == "binary")
	})
}

func readSchema(ctx context.Context, db reader) (*schema, error) {
	// Describing a virtual table would load its module, which this build may lack.
	const tables = ` (SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0
		AND substr(name, 1, 7) <> 'sqlite_' AND substr(name, 1, 10) <> '_tidemark_') AS t CROSS JOIN `
	results, err := db.Read(ctx,
		database.Stmt("SELECT (SELECT foreign_keys FROM pragma_foreign_keys), hex('a')"),
		database.Stmt("SELECT name, iif(rootpage > 0, '', iif(type = 'view', 'view', 'virtual table')) FROM sqlite_master WHERE type <> 'trigger'"),
		database.Stmt("SELECT t.name, c.name, c.type, c.dflt_value, c.pk, c.\"notnull\", c.hidden FROM"+tables+"pragma_table_xinfo(t.name) AS c ORDER BY t.name, c.cid"),
		database.Stmt("SELECT t.name, i.name, i.origin = 'pk', c.name, c.coll, c.\"key\", c.cid = -1, i.\"unique\" FROM"+tables+
			"pragma_index_list(t.name) AS i CROSS JOIN pragma_index_xinfo(i.name) AS c WHERE NOT i.partial ORDER BY t.name, i.name, c.seqno"),
		database.Stmt(`SELECT t.name, f.seq, f."table", f."from", f."to", f.on_delete FROM`+tables+"pragma_foreign_key_list(t.name) AS f ORDER BY t.name, f.id, f.seq"),
		database.Stmt("SELECT type, name, tbl_name, sql FROM sqlite_master WHERE type <> 'index' AND coalesce(rootpage, 0) = 0"))
	if err != nil {
		return nil, fmt.Errorf("read the schema: %w", err)
	}
	s := &schema{
		others: map[string]string{}, names: map[string]bool{}, enforced: results[0].First().Bool(0),
		mark: map[string]string{"6100": "\xff\xfe", "0061": "\xfe\xff"}[results[0].First().Text(1)],
	}
	for _, row := range results[1] {
		s.others[fold(row.Text(0))], s.names[fold(row.Text(0))] = row.Text(1), true
	}
	s.addTables(results[2])
	s.addIndexes(results[3])
	s.addLinks(results[4])
	for _, row := range results[5] {
		s.definitions = append(s.definitions, definition{kind: row.Text(0), name: row.Text(1), table: row.Text(2), sql: row.Text(3)})
	}
	return s, nil
}

func (s *schema) addTables(rows database.Rows) {
	var t *table
	for _, row := range rows {
		if t == nil || t.name != row.Text(0) {
			t = &table{name: row.Text(0)}
			s.tables = append(s.tables, t)
		}
		c := column{name: row.Text(1), declared: row.Text(2), fallback: cmp.Or(row.Text(3), "NULL"), notNull: row.Bool(5), generated: row.Bool(6)}
		t.columns = append(t.columns, c)
		if place := int(row.Int(4)); place > 0 {
			t.primary = append(t.primary, make([]column, max(0, place-len(t.primary)))...)
			t.primary[place-1] = c
		}
	}
}

func (s *schema) addIndexes(rows database.Rows) {
	var current *index
	for _, row := range rows {
		if current == nil || current.name != row.Text(1) {
			current = &index{name: row.Text(1), primary: row.Bool(2), unique: row.Bool(7)}
			t := s.table(row.Text(0))
			t.indexes = append(t.indexes, current)
		}
		if row.Bool(5) {
			current.columns = append(current.columns, indexColumn{name: row.Text(3), collation: row.Text(4)})
		}
		current.hasRowid = current.hasRowid || row.Bool(6)
	}
	for _, t := range s.tables {
		for _, name := range []string{"oid", "_rowid_", "rowid"} {
			if _, hidden := t.column(name); !hidden {
				t.key = []indexColumn{{name: name}}
			}
		}
		for _, i := range t.indexes {
			if i.primary && !i.hasRowid {
				t.key = i.columns
			}
		}
	}
}

func (s *schema) addLinks(rows database.Rows) {
	var l *link
	for _, row := range rows {
		place := int(row.Int(1))
		if place == 0 {
			l = &link{child: s.table(row.Text(0)), parent: s.table(row.Text(2)), onDelete: row.Text(5)}
			s.links = append(s.links, l)
		}
		from, _ := l.child.column(row.Text(3))
		l.from = append(l.from, from)
		if l.parent == nil {
			continue
		}
		if to, ok := l.parent.column(row.Text(4)); ok && !row.IsNull(4) {
			l.to = append(l.to, to)
		} else if row.IsNull(4) && place < len(l.parent.primary) {
			l.to = append(l.to, l.parent.primary[place])
		}
	}
	// SQLite lets a key name a table or a column that is not there.
	s.links = slices.DeleteFunc(s.links, func(l *link) bool { return len(l.to) != len(l.from) })
}

// joins is true where the child row refers to the parent row. As with a foreign
// key, the parent's collation and affinity decide.
func (l *link) joins(parent, child ref) string {
	terms := make([]string, len(l.from))
	for i, from := range l.from {
		value := child.column(from.name)
		if l.to[i].holdsText() && !from.holdsText() {
			value = "+" + value
		}
		terms[i] = parent.column(l.to[i].name) + " = " + value
	}
	if l.where.line != 0 {
		// The condition knows the table by its own name.
		terms = append(terms, l.child.own().exists(l.child.own().is(child)+" AND ("+l.where.text+")"))
	}
	return strings.Join(terms, " AND ")
}

// decodeText returns the text that the database has spelt in hex.
func (s *schema) decodeText(digits string) ([]byte, error) {
	data, err := hex.DecodeString(digits)
	if err != nil || s.mark == "" {
		return data, err
	}
	return human.DecodeText(append([]byte(s.mark), data...))
}
