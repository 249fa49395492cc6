package policy

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

// timeFormat is how a column spells its times.
type timeFormat struct {
	name string
	// unit is one step of a Unix time, and zero for the other formats.
	unit time.Duration
}

func timeFormats() map[string]timeFormat {
	formats := map[string]timeFormat{}
	for _, f := range []timeFormat{
		{name: "iso8601"}, {name: "julian"},
		{"unix", time.Second}, {"unix_ms", time.Millisecond}, {"unix_us", time.Microsecond}, {"unix_ns", time.Nanosecond},
	} {
		formats[f.name] = f
	}
	return formats
}

// A time is plausible from the first of these up to the second. Any present-day
// value that is read in a unit too small lands in 1970, and in one too large
// thousands of years ahead.
func earliest() time.Time { return time.Date(1971, 1, 1, 0, 0, 0, 0, time.UTC) }
func latest() time.Time   { return time.Date(2201, 1, 1, 0, 0, 0, 0, time.UTC) }

func (f timeFormat) isText() bool { return f.name == "iso8601" }

// number returns t on the scale of [timeFormat.read], rounded down. The cast
// makes SQLite compare digits that are stored as text by their value.
func (f timeFormat) number(t time.Time) string {
	if f.unit == 0 {
		return "CAST(julianday(" + literal(t.UTC().Format("2006-01-02 15:04:05.000")) + ") AS NUMERIC)"
	}
	return "CAST(" + strconv.FormatInt(t.UnixNano()/int64(f.unit), 10) + " AS NUMERIC)"
}

// before returns the last value that is earlier than t, which is a whole
// millisecond. With it one BETWEEN makes the age test, and reads the time once.
func (f timeFormat) before(t time.Time) string {
	if f.unit == time.Second {
		// Seconds can have a fraction.
		return "CAST(" + strconv.FormatInt(t.UnixMilli()-1, 10) + " / 1000.0 AS NUMERIC)"
	}
	return f.number(t.Add(-cmp.Or(f.unit, time.Millisecond)))
}

// read returns the expression for a column's time. What is unreadable comes out
// as NULL, text or a blob, and so is never between two numbers.
func (f timeFormat) read(column string) string {
	if !f.isText() {
		return "+" + column
	}
	zone := "ltrim(substr(" + column + ", 12), '0123456789:., ')"
	return strings.NewReplacer("$", column, "@", zone).Replace(readText)
}

// readText is for a column $ whose text ends in the zone @.
//
// Its first test guards julianday, which also takes a bare number, a time of day,
// "now" and 31 February. Most values pass by comparisons alone, as calls are slow.
// The fallback covers what julianday refuses: a small t, a decimal comma, "UTC", and
// the offsets +05, +0530 and Go's "+0530 IST". A subquery could name the parts, but
// would cost a DELETE its single pass.
const readText = `CASE WHEN +$ COLLATE BINARY BETWEEN '2000-' AND '2099-~'
			AND (substr($, 9, 2) < '29' OR substr($, 6, 5) NOT IN ('02-29', '02-30', '02-31', '04-31', '06-31', '09-31', '11-31'))
		OR typeof($) = 'text' AND $ GLOB '????-??-??*' AND date(substr($, 1, 10), '+0 days') = substr($, 1, 10)
	THEN coalesce(julianday($), julianday(replace(upper(substr($, 1, length($) - length(@))), ',', '.') || CASE
		WHEN @ || ' Z' GLOB '[+-][0-9][0-9][0-9][0-9] [A-Z+-]*' THEN substr(@, 1, 3) || ':' || substr(@, 4, 2)
		WHEN @ GLOB '[+-][0-9][0-9]' THEN @ || ':00'
		WHEN @ GLOB '[+-][0-9][0-9]:[0-9][0-9]' THEN @
		WHEN upper(@) IN ('', 'Z', 'UTC', 'GMT') THEN '' END))
	END`

// recent returns a range of stored values, in the column's own order, that holds
// nothing expired. An index lets a run skip it.
func (f timeFormat) recent(cutoff, now time.Time) (from, to string) {
	if !f.isText() {
		// The plus drops the cast's affinity, which could rule out the index.
		return "+" + f.number(cutoff.Add(time.Second)), "+" + f.number(latest())
	}
	// No offset moves a date by two days.
	day := func(t time.Time) string { return literal(t.UTC().AddDate(0, 0, 2).Format(time.DateOnly)) }
	return day(cutoff), max(day(cutoff), day(now))
}
