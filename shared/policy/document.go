package policy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"tidemark/internal/human"
)

// entry is a TOML value that remembers its line, which a decoded struct would not.
type entry struct {
	key  string
	line int
	// kind is Table and Array for the inline and [[...]] forms too.
	kind    unstable.Kind
	text    string
	entries []*entry
}

// located is a setting and the line that it is on. Line 0 means that it is not set.
type located struct {
	text string
	line int
}

// problems collects what is wrong with a file, so that one run reports it all.
type problems struct {
	path string
	errs []error
}

const maxProblems = 20

func (p *problems) addf(line int, format string, args ...any) {
	if len(p.errs) < maxProblems {
		p.errs = append(p.errs, errorAt(p.path, line, fmt.Errorf(format, args...)))
	}
}

// errorAt puts a place in front of an error, if there is a file.
func errorAt(path string, line int, err error) error {
	if path == "" {
		return err
	}
	return fmt.Errorf("%s:%d: %w", path, line, err)
}

// unknown reports a name that is not among the valid ones.
func (p *problems) unknown(what string, name located, valid []string) {
	if len(valid) == 0 {
		p.addf(name.line, "%s %.100q", what, name.text)
		return
	}
	p.addf(name.line, "%s %.100q; did you mean %q?", what, name.text, human.Nearest(fmt.Sprintf("%.100s", name.text), valid))
}

func (p *problems) err() error { return errors.Join(p.errs...) }

// document turns TOML's syntax tree into entries.
type document struct {
	// breaks holds the offset of each line break.
	breaks []int
}

// readDocument returns the root table, or nil after reporting a syntax error.
func (p *problems) readDocument(data []byte) *entry {
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	// Only the decoder refuses a key that is set twice.
	if err := toml.Unmarshal(data, new(any)); err != nil {
		line := 1
		if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ = decode.Position()
		}
		p.addf(line, "this is not valid TOML: %.200s%s", strings.TrimPrefix(err.Error(), "toml: "), syntaxHint(data, line))
		return nil
	}
	var d document
	for i, c := range data {
		if c == '\n' {
			d.breaks = append(d.breaks, i)
		}
	}
	root := &entry{kind: unstable.Table, line: 1}
	var parser unstable.Parser
	parser.Reset(data)
	for current := root; parser.NextExpression(); {
		switch node := parser.Expression(); node.Kind {
		case unstable.KeyValue:
			d.fill(d.reach(current, node), node.Value())
		case unstable.ArrayTable:
			list := d.reach(root, node)
			keys := node.Key()
			keys.Next()
			current = &entry{kind: unstable.Table, key: list.key, line: d.line(keys.Node())}
			list.kind, list.entries = unstable.Array, append(list.entries, current)
		case unstable.Table:
			current = d.reach(root, node)
		default:
		}
	}
	return root
}

func syntaxHint(data []byte, line int) string {
	lines := strings.Split(string(data), "\n")
	text := lines[min(max(line, 1), len(lines))-1]
	_, value, isSetting := strings.Cut(text, "=")
	switch {
	case !utf8.ValidString(text):
		return "; save the file as UTF-8"
	case strings.ContainsAny(text, "“”‘’"):
		return "; use straight quotes"
	case strings.ContainsAny(text, "\u00a0\u200b\u3000\ufeff"):
		return "; the line holds an invisible character or an unusual space, so type it again"
	case strings.Contains(text, `\`):
		return "; text with a backslash goes in 'single quotes'"
	case isSetting && !strings.ContainsAny(value, `"'[{`):
		return `; text goes in quotes, as in keep = "30d"`
	}
	return ""
}

func (d document) line(node *unstable.Node) int {
	return 1 + sort.SearchInts(d.breaks, int(node.Raw.Offset))
}

// reach follows a dotted key down from a table, and makes what is missing.
func (d document) reach(e *entry, node *unstable.Node) *entry {
	for keys := node.Key(); keys.Next(); {
		if e.kind == unstable.Array && len(e.entries) > 0 {
			e = e.entries[len(e.entries)-1]
		}
		key := string(keys.Node().Data)
		next := e.get(key)
		if next == nil {
			next = &entry{kind: unstable.Table, key: key, line: d.line(keys.Node())}
			e.entries = append(e.entries, next)
		}
		e = next
	}
	return e
}

func (d document) fill(e *entry, node *unstable.Node) {
	e.kind, e.text = node.Kind, string(node.Data)
	for items := node.Children(); items.Next(); {
		switch item := items.Node(); node.Kind {
		case unstable.InlineTable:
			d.fill(d.reach(e, item), item.Value())
		case unstable.Array:
			element := &entry{key: e.key, line: max(e.line, d.line(item))}
			d.fill(element, item)
			e.entries = append(e.entries, element)
		default:
		}
	}
	if node.Kind == unstable.InlineTable {
		e.kind = unstable.Table
	}
}

func (e *entry) get(key string) *entry {
	if i := slices.IndexFunc(e.entries, func(e *entry) bool { return e.key == key }); i >= 0 {
		return e.entries[i]
	}
	return nil
}

// checkKeys reports a table's unknown keys, and the required ones that it lacks
// unless a misspelling explains that.
func (p *problems) checkKeys(table *entry, required, optional []string) {
	valid := slices.Concat(required, optional)
	var misspelt []string
	for _, e := range table.entries {
		if !slices.Contains(valid, e.key) {
			p.unknown("there is no key", located{e.key, e.line}, valid)
			misspelt = append(misspelt, human.Nearest(fmt.Sprintf("%.100s", e.key), valid))
		}
	}
	for _, key := range required {
		if table.get(key) == nil && !slices.Contains(misspelt, key) {
			p.addf(table.line, "%s is missing", key)
		}
	}
}

func (p *problems) text(table *entry, key string) located {
	e := table.get(key)
	if e == nil {
		return located{}
	}
	if e.kind != unstable.String {
		p.addf(e.line, "%s must be text in quotes", key)
		return located{}
	}
	return located{e.text, e.line}
}

// texts reads one text or a list of them.
func (p *problems) texts(table *entry, key string) []located {
	e := table.get(key)
	if e == nil {
		return nil
	}
	items := e.entries
	if e.kind != unstable.Array || len(items) == 0 {
		items = []*entry{e}
	}
	var texts []located
	for _, item := range items {
		if item.kind != unstable.String {
			p.addf(item.line, "%s must be a name in quotes, or a list of them", key)
		}
		texts = append(texts, located{item.text, item.line})
	}
	return texts
}

func (p *problems) flag(table *entry, key string) bool {
	e := table.get(key)
	if e != nil && e.kind != unstable.Bool {
		p.addf(e.line, "%s must be true or false, without quotes", key)
	}
	return e != nil && e.text == "true"
}

// count reads a number of rows, which is zero if it is not set.
func (p *problems) count(table *entry, key string) int {
	e := table.get(key)
	if e == nil {
		return 0
	}
	n, err := strconv.ParseInt(e.text, 0, 32)
	if e.kind != unstable.Integer || err != nil || n < 1 {
		p.addf(e.line, "%s must be a whole number from 1 up, without quotes", key)
		return 1
	}
	return int(n)
}

// spell writes out a value, without the keys of a table that are left out. Neither layout
// nor the order of keys shows.
func (e *entry) spell(leftOut ...string) string {
	var parts []string
	for _, inner := range e.entries {
		if e.kind != unstable.Table || !slices.Contains(leftOut, inner.key) {
			parts = append(parts, inner.spell())
		}
	}
	slices.Sort(parts)
	return fmt.Sprintf("%q=%q%v", e.key, e.text, parts)
}

// tables reads a list of tables. The example shows how to write one.
func (p *problems) tables(table *entry, key, example string) []*entry {
	e := table.get(key)
	if e == nil {
		return nil
	}
	if e.kind != unstable.Array || slices.ContainsFunc(e.entries, func(e *entry) bool { return e.kind != unstable.Table }) {
		p.addf(e.line, "write %s as %s", key, example)
		return nil
	}
	return e.entries
}
