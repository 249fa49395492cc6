package schema

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"tidemark/shared/database"
)

// Read returns the schema as it is now.
func Read(ctx context.Context, db Reader) (*Schema, error) {
	// Describing a virtual table would load its module, which this build may lack.
	const tables = ` (SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0
		AND substr(name, 1, 7) <> 'sqlite_' AND substr(name, 1, 10) <> '_tidemark_') AS t CROSS JOIN `
	results, err := db.Read(ctx,
		database.Stmt("SELECT (SELECT foreign_keys FROM pragma_foreign_keys), hex('a')"),
		database.Stmt("SELECT name, iif(rootpage > 0, '', iif(type = 'view', 'view', 'virtual table')) FROM sqlite_master WHERE type <> 'trigger'"),
		database.Stmt("SELECT t.name, c.name, c.type, c.dflt_value, c.pk, c.\"notnull\", c.hidden, c.cid FROM"+tables+"pragma_table_xinfo(t.name) AS c ORDER BY t.name, c.cid"),
		database.Stmt("SELECT t.name, i.name, i.origin = 'pk', c.name, c.coll, c.\"key\", c.cid = -1, i.\"unique\" FROM"+tables+
			"pragma_index_list(t.name) AS i CROSS JOIN pragma_index_xinfo(i.name) AS c WHERE NOT i.partial ORDER BY t.name, i.name, c.seqno"),
		database.Stmt(`SELECT t.name, f.seq, f."table", f."from", f."to", f.on_delete FROM`+tables+"pragma_foreign_key_list(t.name) AS f ORDER BY t.name, f.id, f.seq"),
		database.Stmt("SELECT type, name, tbl_name, sql FROM sqlite_master WHERE type <> 'index' AND coalesce(rootpage, 0) = 0"),
		database.Stmt("SELECT name, sql FROM sqlite_master WHERE type = 'table' AND sql LIKE '%collate%'"))
	if err != nil {
		return nil, fmt.Errorf("read the schema: %w", err)
	}
	s := &Schema{
		Others: map[string]string{}, Names: map[string]bool{}, Enforced: results[0].First().Bool(0),
		mark: map[string]string{"6100": "\xff\xfe", "0061": "\xfe\xff"}[results[0].First().Text(1)],
	}
	for _, row := range results[1] {
		s.Others[Fold(row.Text(0))], s.Names[Fold(row.Text(0))] = row.Text(1), true
	}
	s.addTables(results[2], results[6])
	s.addIndexes(results[3])
	s.addLinks(results[4])
	for _, row := range results[5] {
		s.Definitions = append(s.Definitions, Definition{Kind: row.Text(0), Name: row.Text(1), table: row.Text(2), SQL: row.Text(3)})
	}
	return s, nil
}

func (s *Schema) addTables(rows, statements database.Rows) {
	collated := map[string]map[int]string{}
	for _, row := range statements {
		collated[row.Text(0)] = collations(row.Text(1))
	}
	var t *Table
	for _, row := range rows {
		if t == nil || t.Name != row.Text(0) {
			t = &Table{Name: row.Text(0)}
			s.Tables = append(s.Tables, t)
		}
		c := Column{Name: row.Text(1), Declared: row.Text(2), Fallback: cmp.Or(row.Text(3), "NULL"), NotNull: row.Bool(5), Generated: row.Bool(6)}
		c.Collation = cmp.Or(collated[t.Name][int(row.Int(7))], "binary")
		t.Columns = append(t.Columns, c)
		if place := int(row.Int(4)); place > 0 {
			t.Primary = append(t.Primary, make([]Column, max(0, place-len(t.Primary)))...)
			t.Primary[place-1] = c
		}
	}
}

func (s *Schema) addIndexes(rows database.Rows) {
	var current *index
	for _, row := range rows {
		if current == nil || current.name != row.Text(1) {
			current = &index{name: row.Text(1), primary: row.Bool(2), unique: row.Bool(7)}
			t := s.Table(row.Text(0))
			t.indexes = append(t.indexes, current)
		}
		if row.Bool(5) {
			current.columns = append(current.columns, indexColumn{Name: row.Text(3), collation: row.Text(4)})
		}
		current.hasRowid = current.hasRowid || row.Bool(6)
	}
	for _, t := range s.Tables {
		for _, name := range []string{"oid", "_rowid_", "rowid"} {
			if _, hidden := t.Column(name); !hidden {
				t.Key = []indexColumn{{Name: name}}
			}
		}
		for _, i := range t.indexes {
			if i.primary && !i.hasRowid {
				t.Key = i.columns
			}
		}
	}
}

func (s *Schema) addLinks(rows database.Rows) {
	var l *Link
	for _, row := range rows {
		place := int(row.Int(1))
		if place == 0 {
			l = &Link{Child: s.Table(row.Text(0)), Parent: s.Table(row.Text(2)), OnDelete: row.Text(5)}
			s.Links = append(s.Links, l)
		}
		from, _ := l.Child.Column(row.Text(3))
		l.From = append(l.From, from)
		if l.Parent == nil {
			continue
		}
		if to, ok := l.Parent.Column(row.Text(4)); ok && !row.IsNull(4) {
			l.To = append(l.To, to)
		} else if row.IsNull(4) && place < len(l.Parent.Primary) {
			l.To = append(l.To, l.Parent.Primary[place])
		}
	}
	// SQLite lets a key name a table or a column that is not there.
	s.Links = slices.DeleteFunc(s.Links, func(l *Link) bool { return len(l.To) != len(l.From) })
}
