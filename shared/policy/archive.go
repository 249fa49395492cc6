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

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// maxSnapshots bounds the bytes of one batch's snapshots, well within what a libSQL
// server takes as one value.
const maxSnapshots = 3 << 20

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

// archiveSize returns the bytes that [walker.saveArchive] would read.
func (w walker) archiveSize(ctx context.Context, in window) (int64, error) {
	var queries []database.Statement
	for _, p := range w.parts {
		if !p.archived {
			continue
		}
		row := w.names.of(p.table)
		lengths := []string{}
		for _, c := range p.table.columns {
			lengths = append(lengths, "4 + 2 * coalesce(length(CAST("+row.column(c.name)+" AS BLOB)), 0)")
		}
		queries = append(queries, database.Stmt(w.inWindow()+"SELECT sum(20 + "+balanced(lengths, " + ")+") FROM "+row.from()+
			" WHERE "+row.in(w.taken(p, w.windowKeys())), in.rows))
	}
	results, err := w.db.Read(ctx, queries...)
	var size int64
	for _, rows := range results {
		size += rows.First().Int(0)
	}
	return size, err
}

// saveArchive stores the rows that go with a window, one object for each table.
func (w walker) saveArchive(ctx context.Context, store objects.Store, in window) (archive, error) {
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
	name := time.Now().UTC().Format("20060102T150405.000Z") + "-" + strings.ToLower(rand.Text()[:10]) + ".jsonl"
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
		if err := store.Put(ctx, "archives/policies/"+w.name.text+"/"+folder+"/"+name, lines.Bytes(), "application/x-ndjson"); err != nil {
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
	data, err := hex.DecodeString(strings.TrimPrefix(digits, "b"))
	if err == nil && isText && s.mark != "" {
		data, err = human.DecodeText(append([]byte(s.mark), data...))
	}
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
