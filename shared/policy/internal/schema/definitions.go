package schema

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"tidemark/internal/sqltext"
	"tidemark/shared/policy/internal/expr"
)

// FullText is an FTS4 or FTS5 index whose text is kept in another table. SQLite does not
// keep the two in step, and an entry whose row has gone makes searches fail.
type FullText struct {
	Name, Module string
	// Content is the table or view, and rowid its key.
	Content, rowid string
	Columns        []string
}

// Words returns the tokens of some SQL, with names and texts out of their quotes.
func Words(sql string) (all []string) {
	for kind, token := range sqltext.Tokens(sql) {
		if kind == sqltext.Space {
			continue
		}
		if len(token) >= 2 && strings.ContainsAny(token[:1], "'\"`[") {
			token = token[1 : len(token)-1]
		}
		all = append(all, token)
	}
	return all
}

// IndexWord returns the place of a word in any letter case, or -1.
func IndexWord(words []string, word string) int {
	return slices.IndexFunc(words, func(w string) bool { return Fold(w) == Fold(word) })
}

// ReadFullText reports false for anything but an index on external content.
func ReadFullText(d Definition) (index FullText, ok bool) {
	all := Words(d.SQL)
	using := IndexWord(all, "using")
	if d.Kind != "table" || using < 0 || using+4 > len(all) {
		return index, false
	}
	index = FullText{Name: d.Name, Module: Fold(all[using+1]), rowid: "rowid"}
	for arguments := all[using+3 : len(all)-1]; len(arguments) > 0; {
		end := slices.Index(append(slices.Clip(arguments), ","), ",")
		switch argument := arguments[:end]; {
		case len(argument) == 0:
		case len(argument) == 1 || argument[1] != "=":
			index.Columns = append(index.Columns, argument[0])
		case Fold(argument[0]) == "content":
			index.Content = strings.Join(argument[2:], "")
		case Fold(argument[0]) == "content_rowid":
			index.rowid = strings.Join(argument[2:], "")
		}
		arguments = arguments[min(end+1, len(arguments)):]
	}
	return index, (index.Module == "fts4" || index.Module == "fts5") && index.Content != ""
}

const maxViewDepth = 8

// Draws reports whether a table or view of some name shows a table's rows.
func (s *Schema) Draws(name string, t *Table, depth int) bool {
	return Fold(name) == Fold(t.Name) || depth < maxViewDepth && slices.ContainsFunc(s.Definitions, func(d Definition) bool {
		return d.Kind == "view" && Fold(d.Name) == Fold(name) && slices.ContainsFunc(Words(d.SQL), func(word string) bool {
			return Fold(word) != Fold(name) && s.Draws(word, t, depth+1)
		})
	})
}

// Triggers returns those that an event, delete or update, fires on a table.
func (s *Schema) Triggers(t *Table, event string) (found []Definition) {
	for _, d := range s.Definitions {
		all := Words(d.SQL)
		begin := IndexWord(all, "begin")
		if d.Kind == "trigger" && Fold(d.table) == Fold(t.Name) && begin >= 0 && IndexWord(all[:begin], event) >= 0 {
			found = append(found, d)
		}
	}
	return found
}

// Watches reports whether an update trigger fires when just some columns change. One whose WHEN
// tests only others of the index's columns is taken to wait for a change in those. toNull says
// that a column becomes NULL, which <> does not notice.
func (d Definition) Watches(changed []string, toNull bool, index FullText) bool {
	all := Words(d.SQL)
	head := all[IndexWord(all, "update")+1 : IndexWord(all, "begin")]
	mentions := func(words, columns []string) bool {
		return slices.ContainsFunc(columns, func(c string) bool { return IndexWord(words, c) >= 0 })
	}
	if on := IndexWord(head, "on"); on > 0 && !mentions(head[1:on], changed) {
		return false
	}
	when := IndexWord(head, "when")
	if when < 0 || !mentions(head[when:], changed) {
		return when < 0 || !mentions(head[when:], index.Columns)
	}
	unequal := regexp.MustCompile(`!=|<>`).MatchString(strings.Join(head[when:], ""))
	return !toNull || !unequal || mentions(head[when:], []string{"is", "isnull", "coalesce", "ifnull"})
}

// Removes reports whether a trigger can take a row's old text out of an index. After the change the
// index cannot read that text, so it must be given with FTS5's delete command.
func (d Definition) Removes(index FullText) bool {
	all := Words(d.SQL)
	begin := IndexWord(all, "begin")
	if IndexWord(all[begin:], index.Name) < 0 {
		return false
	}
	return IndexWord(all[:begin], "after") < 0 || regexp.MustCompile(`(?i)['"](delete|rebuild)['"]`).MatchString(d.SQL)
}

// Trigger returns the statement that makes an FTS5 index follow an event.
func (index FullText) Trigger(event string) string {
	name, columns := expr.Quote(index.Name), expr.List(index.Columns, expr.Quote)
	values := func(row string) string {
		return expr.List(append([]string{index.rowid}, index.Columns...), func(c string) string { return row + "." + expr.Quote(c) })
	}
	body := fmt.Sprintf("INSERT INTO %s (%[1]s, rowid, %s) VALUES ('delete', %s);", name, columns, values("old"))
	if event == "update" {
		body += fmt.Sprintf(" INSERT INTO %s (rowid, %s) VALUES (%s);", name, columns, values("new"))
	}
	return fmt.Sprintf("CREATE TRIGGER %s AFTER %s ON %s BEGIN %s END;", expr.Quote(index.Name+"_after_"+event), strings.ToUpper(event), expr.Quote(index.Content), body)
}

// ReasonOf returns SQLite's own words from a driver's error.
func ReasonOf(err error) string {
	message := err.Error()
	for _, start := range []string{"SQL logic error: ", "SQLite error: ", "input error: ", ": constraint failed: "} {
		if _, reason, ok := strings.Cut(message, start); ok {
			message = reason
		}
	}
	return fmt.Sprintf("%.300s", regexp.MustCompile(` \(\d+\)$`).ReplaceAllString(message, ""))
}

// DeclaredLike returns the foreign key on a link's columns that leads to its parent, or
// else a table to which one leads instead.
func (s *Schema) DeclaredLike(made *Link) (declared *Link, elsewhere *Table) {
	for _, l := range s.Links {
		if l.Child != made.Child || len(l.From) != len(made.From) || slices.ContainsFunc(l.From, func(c Column) bool { return !slices.Contains(made.From, c) }) {
			continue
		} else if l.Parent == made.Parent && (made.To == nil || slices.Equal(l.From, made.From) && slices.Equal(l.To, made.To)) {
			return l, nil
		}
		// Two tables that extend a third share its key.
		if !slices.ContainsFunc(s.Links, func(k *Link) bool {
			return k.Child == made.Parent && k.Parent == l.Parent && slices.Equal(k.From, made.Parent.Primary)
		}) {
			elsewhere = l.Parent
		}
	}
	return nil, elsewhere
}
