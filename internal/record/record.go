// Package record moves many rows cheaply. Both SQL drivers cost more for each value than for each
// byte, so a bulk query joins a row's columns with slashes, and a bulk insert sends one JSON array.
package record

import (
	"strconv"
	"strings"
	"time"
)

// Reader takes a joined row apart. Only its last column may hold a slash.
type Reader struct{ rest string }

// NewReader starts at the first column of row.
func NewReader(row string) *Reader { return &Reader{rest: row} }

// Text returns the next column.
func (r *Reader) Text() (text string) {
	text, r.rest, _ = strings.Cut(r.rest, "/")
	return text
}

// Int returns the next column, which SQL has written from an integer.
func (r *Reader) Int() int64 {
	n, _ := strconv.ParseInt(r.Text(), 10, 64)
	return n
}

// Take returns the next n bytes, whatever they hold. No slash follows them.
func (r *Reader) Take(n int) (text string) {
	text, r.rest = r.rest[:n], r.rest[n:]
	return text
}

// Rest returns the last column.
func (r *Reader) Rest() string { return r.rest }

// Time is the instant of Unix nanoseconds, with NoTime for the zero time.
func Time(nanos int64) time.Time {
	if nanos == NoTime {
		return time.Time{}
	}
	return time.Unix(0, nanos).UTC()
}

// NoTime stands for an absent time. Zero will not do: reproducible builds date their files 1970.
const NoTime = -1

// Nanos is the inverse of Time.
func Nanos(t time.Time) int64 {
	if t.IsZero() {
		return NoTime
	}
	return t.UnixNano()
}

// Writer builds a JSON array of rows, each an array, for json_each.
type Writer struct {
	buf  []byte
	rows int
}

// Row starts the next row.
func (w *Writer) Row() *Writer {
	if w.rows++; w.rows == 1 {
		w.buf = append(w.buf, "[["...)
	} else {
		w.buf = append(w.buf[:len(w.buf)-1], "],["...)
	}
	return w
}

// Text adds columns of UTF-8 text.
func (w *Writer) Text(values ...string) *Writer {
	const hex = "0123456789abcdef"
	for _, value := range values {
		w.buf = append(w.buf, '"')
		start := 0
		for i := range len(value) {
			if c := value[i]; c < ' ' || c == '"' || c == '\\' {
				w.buf = append(append(w.buf, value[start:i]...), '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
				start = i + 1
			}
		}
		w.buf = append(append(w.buf, value[start:]...), '"', ',')
	}
	return w
}

// Int adds integer columns.
func (w *Writer) Int(values ...int64) *Writer {
	for _, value := range values {
		w.buf = append(strconv.AppendInt(w.buf, value, 10), ',')
	}
	return w
}

// Bool adds a column of 0 or 1.
func (w *Writer) Bool(value bool) *Writer {
	if value {
		return w.Int(1)
	}
	return w.Int(0)
}

// String returns the JSON.
func (w *Writer) String() string {
	if w.rows == 0 {
		return "[]"
	}
	return string(w.buf[:len(w.buf)-1]) + "]]"
}

// Rows is the SQL for the key and value of each row in a Writer's JSON, which is its one parameter. The
// OFFSET keeps SQLite from merging it into the outer query, where it would print a row's JSON anew for
// every column taken from it.
const Rows = "(SELECT key, value FROM json_each(?) LIMIT -1 OFFSET 0)"

// Columns returns the SQL for the first n columns of a value from Rows.
func Columns(n int) string {
	columns := make([]string, n)
	for i := range columns {
		columns[i] = "value->>" + strconv.Itoa(i)
	}
	return strings.Join(columns, ", ")
}
