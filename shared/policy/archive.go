package policy

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// maxSnapshots bounds the bytes of one batch's snapshots, well within what a libSQL
// server takes as one value.
const maxSnapshots = 3 << 20

// serverArchiveLimit is the most that one row and its children can have, since that value
// holds 5 MB. Snapshots are twice as large as their rows.
const serverArchiveLimit = 4_800_000

// An archive's key is archivePrefix, then POLICY/TABLE/TIME-RANDOM-SOURCE.jsonl.
const (
	archivePrefix = "archives/policies/"
	archiveTime   = "20060102T150405.000Z"
)

// archive holds the snapshots of the rows that have been saved for one batch. The
// batch sends them back, and so deletes only rows that are still as they were saved.
type archive map[*part][]string

// snapshot returns the expression for a row's key and columns as one exact text.
// SQLite's own JSON would refuse blobs and round reals.
func snapshot(row ref) string {
	var terms []string
	add := func(name string) {
		terms = append(terms, strings.ReplaceAll(
			"CASE typeof($) WHEN 'text' THEN 't' || hex($) WHEN 'blob' THEN 'b' || hex($) ELSE quote($) END || ','", "$", row.column(name)))
	}
	for _, k := range row.table.key {
		add(k.name)
	}
	for _, c := range row.table.columns {
		add(c.name)
	}
	return "(" + balanced(terms, " || ") + ")"
}

// snapshots returns the query for the snapshots of a table's rows that go with a window.
func (s *selection) snapshots(p *part, in window) database.Statement {
	row := s.names.of(p.table)
	return database.Stmt(s.inWindow()+"SELECT "+snapshot(row)+" AS saved FROM "+row.from()+" WHERE "+row.in(s.taken(p, s.windowKeys())), in.rows)
}

// snapshotSize returns the expression for the size of a row's snapshot.
func snapshotSize(row ref) string {
	lengths := []string{"20"}
	for _, c := range row.table.columns {
		lengths = append(lengths, "4 + 2 * coalesce(length(CAST("+row.column(c.name)+" AS BLOB)), 0)")
	}
	return "(" + balanced(lengths, " + ") + ")"
}

// archiveSize returns the bytes that [walker.saveArchive] would read.
func (w walker) archiveSize(ctx context.Context, in window) (int64, error) {
	var queries []database.Statement
	for _, p := range w.parts {
		if row := w.names.of(p.table); p.archived {
			queries = append(queries, database.Stmt(w.inWindow()+"SELECT sum("+snapshotSize(row)+") FROM "+row.from()+
				" WHERE "+row.in(w.taken(p, w.windowKeys())), in.rows))
		}
	}
	results, err := w.db.Read(ctx, queries...)
	var size int64
	for _, rows := range results {
		size += rows.First().Int(0)
	}
	return size, err
}

// familySize is snapshotSize for a row together with all that goes with it.
func (s *selection) familySize(n *node, row ref) string {
	terms := []string{"0"}
	if n.archived {
		terms[0] = snapshotSize(row)
	}
	for _, child := range n.children {
		other := s.names.of(child.table)
		terms = append(terms, "(SELECT total("+s.familySize(child, other)+") FROM "+other.from()+" WHERE "+child.via.joins(row, other)+")")
	}
	return "(" + strings.Join(terms, " + ") + ")"
}

// skipOversized sizes a load's archive, and leaves out each row that no batch could carry.
func (w walker) skipOversized(ctx context.Context, l *load) (err error) {
	l.bytes, err = w.archiveSize(ctx, l.in)
	if err != nil || w.archiveLimit == 0 || l.bytes <= w.archiveLimit {
		return err
	}
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+w.row().keyText()+", "+w.row().label()+" FROM "+w.row().from()+
		" WHERE ? AND "+w.doomed()+" AND "+w.familySize(w.root(), w.row())+" > ?", l.in.rows, w.archiveLimit))
	if err != nil || len(results[0]) == 0 {
		return err
	}
	var keys []string
	for _, row := range results[0] {
		keys, l.skipped.OversizedRows = append(keys, row.Text(0)), addExample(l.skipped.OversizedRows, row.Text(1))
	}
	if l.skipped.Oversized, err = w.leaveOut(ctx, l, database.Stmt("NOT ?", w.row().among(keys))); err != nil {
		return err
	}
	l.bytes, err = w.archiveSize(ctx, l.in)
	return err
}

// label returns the expression that names a row to a reader, as in id = 7.
func (r ref) label() string {
	columns := r.table.primary
	if len(columns) == 0 {
		columns = []column{{name: r.table.key[0].name}}
	}
	terms := make([]string, len(columns))
	for i, c := range columns {
		terms[i] = literal(c.name+" = ") + " || substr(quote(" + r.column(c.name) + "), 1, 100)"
	}
	return strings.Join(terms, " || ' AND ' || ")
}

// saveArchive stores the rows that go with a window, one object for each table.
// source says which database they are from.
func (w walker) saveArchive(ctx context.Context, store objects.Store, source string, in window) (archive, error) {
	var parts []*part
	var queries []database.Statement
	for _, p := range w.parts {
		if p.archived {
			parts, queries = append(parts, p), append(queries, w.snapshots(p, in))
		}
	}
	results, err := w.db.Read(ctx, queries...)
	if err != nil {
		return nil, err
	}
	saved := archive{}
	name := time.Now().UTC().Format(archiveTime) + "-" + strings.ToLower(rand.Text()[:10]) + "-" + source + ".jsonl"
	for i, p := range parts {
		saved[p] = make([]string, len(results[i]))
		var lines bytes.Buffer
		for j, row := range results[i] {
			saved[p][j] = row.Text(0)
			if err := w.schema.writeLine(&lines, p.table, row.Text(0)); err != nil {
				return nil, fmt.Errorf("archive a row of %s: %w", quote(p.table.name), err)
			}
		}
		if lines.Len() == 0 {
			continue
		}
		folder := strings.ReplaceAll(url.PathEscape(p.table.name), ".", "%2E")
		if err := store.Put(ctx, archivePrefix+w.name.text+"/"+folder+"/"+name, lines.Bytes(), "application/x-ndjson"); err != nil {
			return nil, fmt.Errorf("store the archive, without which nothing is deleted: %w", err)
		}
	}
	return saved, nil
}

// writeLine turns a snapshot into a JSON object with the columns in their order.
func (s *schema) writeLine(out *bytes.Buffer, t *table, snapshot string) error {
	fields := strings.Split(snapshot, ",")
	if len(fields) != len(t.key)+len(t.columns)+1 {
		return errors.New("the database returned it incomplete")
	}
	out.WriteByte('{')
	for i, c := range t.columns {
		if i > 0 {
			out.WriteByte(',')
		}
		writeString(out, c.name)
		out.WriteByte(':')
		if err := s.writeField(out, fields[len(t.key)+i]); err != nil {
			return fmt.Errorf("column %s: %w", quote(c.name), err)
		}
	}
	out.WriteString("}\n")
	return nil
}

func (s *schema) writeField(out *bytes.Buffer, field string) error {
	digits, isText := strings.CutPrefix(field, "t")
	if !isText && !strings.HasPrefix(field, "b") {
		return writeNumber(out, field)
	}
	decode := hex.DecodeString
	if isText {
		decode = s.decodeText
	}
	data, err := decode(strings.TrimPrefix(digits, "b"))
	switch {
	case err != nil:
		return err
	case !isText:
		out.WriteString(`{"base64":"` + base64.StdEncoding.EncodeToString(data) + `"}`)
	case !utf8.Valid(data):
		out.WriteString(`{"text_base64":"` + base64.StdEncoding.EncodeToString(data) + `"}`)
	default:
		writeString(out, string(data))
	}
	return nil
}

// writeNumber spells a number the same whichever version of SQLite quoted it. A real
// keeps a point or an exponent, so that it is read back as one.
func writeNumber(out *bytes.Buffer, quoted string) error {
	if _, err := strconv.ParseInt(quoted, 10, 64); err == nil || quoted == "NULL" {
		out.WriteString(strings.ToLower(quoted))
		return nil
	}
	number, err := strconv.ParseFloat(quoted, 64)
	if err != nil && !math.IsInf(number, 0) {
		return err
	}
	text := strings.Replace(strings.TrimPrefix(strconv.FormatFloat(number, 'g', -1, 64), "+"), "Inf", "9e999", 1)
	if out.WriteString(text); !strings.ContainsAny(text, ".e") {
		out.WriteString(".0")
	}
	return nil
}

func writeString(out *bytes.Buffer, text string) {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text)    // a string always encodes, and a buffer always takes it
	out.Truncate(out.Len() - 1) // the encoder's line break
}
