// Package archive is the files in which rows are saved before they are deleted: their format,
// their listing, and putting their rows back.
package archive

import (
	"bytes"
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

	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// An archive's key is archivePrefix, then POLICY/TABLE/TIME-RANDOM-SOURCE.jsonl.
const (
	archivePrefix = "archives/policies/"
	archiveTime   = "20060102T150405.000Z"
)

// Snapshot returns the expression for a row's key and columns as one exact text.
// SQLite's own JSON would refuse blobs and round reals.
func Snapshot(row schema.Ref) string {
	var terms []string
	add := func(name string) {
		terms = append(terms, strings.ReplaceAll(
			"CASE typeof($) WHEN 'text' THEN 't' || hex($) WHEN 'blob' THEN 'b' || hex($) ELSE quote($) END || ','", "$", row.Column(name)))
	}
	for _, k := range row.Table.Key {
		add(k.Name)
	}
	for _, c := range row.Table.Columns {
		add(c.Name)
	}
	return "(" + expr.Balanced(terms, " || ") + ")"
}

// SnapshotSize returns the expression for the size of a row's snapshot.
func SnapshotSize(row schema.Ref) string {
	lengths := []string{"20"}
	for _, c := range row.Table.Columns {
		lengths = append(lengths, "4 + 2 * coalesce(length(CAST("+row.Column(c.Name)+" AS BLOB)), 0)")
	}
	return "(" + expr.Balanced(lengths, " + ") + ")"
}

// WriteLine turns a snapshot into a JSON object with the columns in their order.
func WriteLine(s *schema.Schema, out *bytes.Buffer, t *schema.Table, snapshot string) error {
	fields := strings.Split(snapshot, ",")
	if len(fields) != len(t.Key)+len(t.Columns)+1 {
		return errors.New("the database returned it incomplete")
	}
	out.WriteByte('{')
	for i, c := range t.Columns {
		if i > 0 {
			out.WriteByte(',')
		}
		writeString(out, c.Name)
		out.WriteByte(':')
		if err := writeField(s, out, fields[len(t.Key)+i]); err != nil {
			return fmt.Errorf("column %s: %w", expr.Quote(c.Name), err)
		}
	}
	out.WriteString("}\n")
	return nil
}

func writeField(s *schema.Schema, out *bytes.Buffer, field string) error {
	digits, isText := strings.CutPrefix(field, "t")
	if !isText && !strings.HasPrefix(field, "b") {
		return writeNumber(out, field)
	}
	decode := hex.DecodeString
	if isText {
		decode = s.DecodeText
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

// BatchName returns the name that the files of a new batch share. source says which database it is from.
func BatchName(source string) string {
	return time.Now().UTC().Format(archiveTime) + "-" + strings.ToLower(rand.Text()[:10]) + "-" + source
}

// Key returns the key of one table's file in a batch.
func Key(policy, table, batch string) string {
	return archivePrefix + policy + "/" + strings.ReplaceAll(url.PathEscape(table), ".", "%2E") + "/" + batch + ".jsonl"
}
