package archive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/schema"
)

// savedTable is the rows of one archive file.
type savedTable struct {
	table *schema.Table
	// columns are those that the file has and an INSERT can set.
	columns []schema.Column
	rows    []*savedRow
}

// savedRow has the JSON of each of those columns.
type savedRow struct {
	fields []json.RawMessage
	state  savedState
}

type savedState int

const (
	missing savedState = iota
	// present is in its table, though perhaps in a later version.
	present
	// clashing has a key that another row has taken, or belongs to such a row.
	clashing
	// unwanted is not among those asked for.
	unwanted
)

func readArchive(ctx context.Context, store objects.Store, s *schema.Schema, a File) (*savedTable, error) {
	saved := &savedTable{table: s.Table(a.Table)}
	if saved.table == nil {
		return nil, fmt.Errorf("the database no longer has a table %q; make it again", a.Table)
	}
	body, err := store.Get(ctx, a.Key, objects.Range{})
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	for lines := json.NewDecoder(body); ; {
		var fields map[string]json.RawMessage
		if err := lines.Decode(&fields); errors.Is(err, io.EOF) {
			return saved, nil
		} else if err != nil {
			return nil, fmt.Errorf("row %d of %s cannot be read: %w", len(saved.rows)+1, a.Key, err)
		}
		if err := saved.add(fields); err != nil {
			return nil, err
		}
	}
}

func (t *savedTable) add(fields map[string]json.RawMessage) error {
	byColumn := map[schema.Column]json.RawMessage{}
	for name, field := range fields {
		c, ok := t.table.Column(name)
		if !ok {
			return fmt.Errorf("the table %q no longer has a column %q; add it again", t.table.Name, name)
		}
		byColumn[c] = field
	}
	if t.rows == nil {
		t.columns = slices.DeleteFunc(slices.Clone(t.table.Columns), func(c schema.Column) bool { return c.Generated || byColumn[c] == nil })
	}
	row := &savedRow{}
	for _, c := range t.columns {
		if byColumn[c] == nil {
			return fmt.Errorf("row %d of an archive of %q lacks the column %q", len(t.rows)+1, t.table.Name, c.Name)
		}
		row.fields = append(row.fields, byColumn[c])
	}
	t.rows = append(t.rows, row)
	return nil
}

// operand undoes [writeField].
func operand(field json.RawMessage) (database.Statement, error) {
	var bytes struct {
		Blob []byte `json:"base64"`
		Text []byte `json:"text_base64"`
	}
	var text string
	switch raw := string(field); {
	case raw == "null", raw == "9e999", raw == "-9e999":
		return database.Stmt(raw), nil
	case raw[0] == '"':
		err := json.Unmarshal(field, &text)
		return database.Stmt("?", text), err
	case raw[0] == '{':
		err := json.Unmarshal(field, &bytes)
		if bytes.Text != nil {
			return database.Stmt("CAST(? AS TEXT)", bytes.Text), err
		} else if len(bytes.Blob) == 0 {
			return database.Stmt("X''"), err
		}
		return database.Stmt("?", bytes.Blob), err
	case strings.ContainsAny(raw, ".eE"):
		number, err := strconv.ParseFloat(raw, 64)
		return database.Stmt("?", number), err
	default:
		number, err := strconv.ParseInt(raw, 10, 64)
		return database.Stmt("?", number), err
	}
}

// values returns some rows as VALUES lists of a size that a statement takes. Each row
// starts with its place among them.
func values(rows []*savedRow) (lists []database.Statement, err error) {
	const mostValues = 900
	var tuples []string
	var args []any
	for i, row := range rows {
		for _, field := range row.fields {
			arg, err := operand(field)
			if err != nil {
				return nil, fmt.Errorf("%.40s is no archived value: %w", field, err)
			}
			args = append(args, arg)
		}
		tuples = append(tuples, "("+strconv.Itoa(i)+strings.Repeat(", ?", len(row.fields))+")")
		if len(args) >= mostValues || len(tuples) == 400 || i == len(rows)-1 {
			lists = append(lists, database.Stmt("VALUES "+strings.Join(tuples, ", "), args...))
			tuples, args = nil, nil
		}
	}
	return lists, nil
}

// with returns one statement for each list of some rows. Each starts with a table of a
// name that has those rows, and their places in _tidemark_n.
func (t *savedTable) with(name string, rows []*savedRow, rest string) ([]database.Statement, error) {
	lists, err := values(rows)
	for i, list := range lists {
		lists[i] = database.Stmt("WITH "+name+" (_tidemark_n, "+schema.QuoteColumns(t.columns)+") AS (?) "+rest, list)
	}
	return lists, err
}

// pick spells some of a row's columns, alike for 1 and "1". It reports false if the file lacks one.
func (t *savedTable) pick(row *savedRow, columns []schema.Column) (string, bool) {
	var parts []string
	for _, c := range columns {
		i := slices.Index(t.columns, c)
		if i < 0 {
			return "", false
		}
		parts = append(parts, strings.Trim(string(row.fields[i]), `"`))
	}
	return strings.Join(parts, ", "), true
}

func (t *savedTable) in(state savedState) []*savedRow {
	return slices.DeleteFunc(slices.Clone(t.rows), func(row *savedRow) bool { return row.state != state })
}
