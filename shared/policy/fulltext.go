package policy

import (
	"fmt"
	"slices"
	"strings"

	"tidemark/internal/sqltext"
	"tidemark/shared/cleanup"
)

// fullText is an FTS4 or FTS5 index whose text is kept in another table. SQLite does not
// keep the two in step, and an entry whose row has gone makes searches fail.
type fullText struct {
	name, module string
	// content is the table or view, and rowid its key.
	content, rowid string
	columns        []string
}

// words returns the tokens of some SQL, with names and texts out of their quotes.
func words(sql string) (all []string) {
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

func indexWord(words []string, word string) int {
	return slices.IndexFunc(words, func(w string) bool { return fold(w) == fold(word) })
}

// readFullText reports false for anything but an index on external content.
func readFullText(d definition) (index fullText, ok bool) {
	all := words(d.sql)
	using := indexWord(all, "using")
	if d.kind != "table" || using < 0 || using+4 > len(all) {
		return index, false
	}
	index = fullText{name: d.name, module: fold(all[using+1]), rowid: "rowid"}
	for arguments := all[using+3 : len(all)-1]; len(arguments) > 0; {
		end := slices.Index(append(slices.Clip(arguments), ","), ",")
		switch argument := arguments[:end]; {
		case len(argument) == 0:
		case len(argument) == 1 || argument[1] != "=":
			index.columns = append(index.columns, argument[0])
		case fold(argument[0]) == "content":
			index.content = strings.Join(argument[2:], "")
		case fold(argument[0]) == "content_rowid":
			index.rowid = strings.Join(argument[2:], "")
		}
		arguments = arguments[min(end+1, len(arguments)):]
	}
	return index, (index.module == "fts4" || index.module == "fts5") && index.content != ""
}

// draws reports whether a table or view of some name shows a table's rows.
func (s *schema) draws(name string, t *table, depth int) bool {
	return fold(name) == fold(t.name) || depth < maxDepth && slices.ContainsFunc(s.definitions, func(d definition) bool {
		return d.kind == "view" && fold(d.name) == fold(name) && slices.ContainsFunc(words(d.sql), func(word string) bool {
			return fold(word) != fold(name) && s.draws(word, t, depth+1)
		})
	})
}

// triggers returns those that an event, delete or update, fires on a table.
func (s *schema) triggers(t *table, event string) (found []definition) {
	for _, d := range s.definitions {
		all := words(d.sql)
		begin := indexWord(all, "begin")
		if d.kind == "trigger" && fold(d.table) == fold(t.name) && begin >= 0 && indexWord(all[:begin], event) >= 0 {
			found = append(found, d)
		}
	}
	return found
}

// checkFullText refuses to change a table that is the content of an index which no trigger maintains.
func (v *vetting) checkFullText(pl *plan) {
	event := pl.event()
	for _, d := range pl.schema.definitions {
		index, ok := readFullText(d)
		for _, p := range pl.parts {
			if !ok || !pl.schema.draws(index.content, p.table, 0) {
				continue
			}
			direct := fold(index.content) == fold(p.table.name)
			untouched := len(pl.blank) > 0 && direct && len(index.columns) > 0 &&
				!slices.ContainsFunc(pl.blanked, func(c column) bool { return indexWord(index.columns, c.name) >= 0 })
			maintained := slices.ContainsFunc(pl.schema.triggers(p.table, event), func(d definition) bool { return indexWord(words(d.sql), index.name) >= 0 })
			if untouched || maintained {
				continue
			}
			wayOut := "add one"
			if direct && index.module == "fts5" {
				wayOut = "unless your application updates the index itself, add one with: " + index.trigger(event)
			}
			v.addf(pl.table.line, "the full-text index %q has its text in %q, and no %s trigger keeps it in step, so it would be left corrupt; %s", index.name, p.table.name, event, wayOut)
		}
	}
}

// trigger returns the statement that makes an FTS5 index follow an event.
func (index fullText) trigger(event string) string {
	name, columns := quote(index.name), list(index.columns, quote)
	values := func(row string) string {
		return list(append([]string{index.rowid}, index.columns...), func(c string) string { return row + "." + quote(c) })
	}
	body := fmt.Sprintf("INSERT INTO %s (%[1]s, rowid, %s) VALUES ('delete', %s);", name, columns, values("old"))
	if event == "update" {
		body += fmt.Sprintf(" INSERT INTO %s (rowid, %s) VALUES (%s);", name, columns, values("new"))
	}
	return fmt.Sprintf("CREATE TRIGGER %s AFTER %s ON %s BEGIN %s END;", quote(index.name+"_after_"+event), strings.ToUpper(event), quote(index.content), body)
}

// warnOfTriggers names the triggers that may refuse a real run what a dry run has counted.
func (pl *plan) warnOfTriggers(p *cleanup.Pass) {
	for _, part := range pl.parts {
		for _, d := range pl.schema.triggers(part.table, pl.event()) {
			if indexWord(words(d.sql), "raise") >= 0 {
				p.Warnf("the trigger %q can refuse a row of %q, which a dry run cannot foresee", d.name, part.table.name)
			}
		}
	}
}

// event is what the policy does to a row, as a trigger names it.
func (pl *plan) event() string {
	if len(pl.blank) > 0 {
		return "update"
	}
	return "delete"
}
