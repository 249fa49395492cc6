// Package timefmt knows the ways in which applications store a time, and writes the
// SQL that reads each.
package timefmt

import (
	"cmp"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Format is how a column spells its times.
type Format struct {
	Name string
	kind kind
	// epoch is in Unix seconds, and unit is one step from it.
	epoch int64
	unit  time.Duration
}

type kind int

const (
	// count is a number of units since an epoch.
	count kind = iota
	// days is a Julian day number, and text is read as one.
	days
	text
	// The ids are read as Unix milliseconds.
	ulid
	uuid7
)

const (
	epoch2001 = 978_307_200
	epoch1601 = -11_644_473_600
	epoch0001 = -62_135_596_800
)

// All returns the formats, the more usual first.
func All() []Format {
	const ms, us, ns = time.Millisecond, time.Microsecond, time.Nanosecond
	return []Format{
		{Name: "iso8601", kind: text}, {Name: "julian", kind: days},
		{"unix", count, 0, time.Second}, {"unix_ms", count, 0, ms}, {"unix_us", count, 0, us}, {"unix_ns", count, 0, ns},
		{"apple", count, epoch2001, time.Second}, {"apple_ms", count, epoch2001, ms}, {"apple_us", count, epoch2001, us}, {"apple_ns", count, epoch2001, ns},
		{"dotnet", count, epoch0001, 100 * ns}, {"chrome", count, epoch1601, us}, {"filetime", count, epoch1601, 100 * ns},
		{"uuid7", uuid7, 0, ms}, {"ulid", ulid, 0, ms},
	}
}

// Names returns the names of [All].
func Names() (names []string) {
	for _, f := range All() {
		names = append(names, f.Name)
	}
	return names
}

// Lookup finds a format by its name, in any case.
func Lookup(name string) (Format, bool) {
	i := slices.Index(Names(), strings.ToLower(strings.TrimSpace(name)))
	if i < 0 {
		return Format{}, false
	}
	return All()[i], true
}

// Earliest is the first plausible time. Any present-day value that is read in a unit
// too small lands in 1970, and in one too large thousands of years ahead.
func Earliest() time.Time { return time.Date(1971, 1, 1, 0, 0, 0, 0, time.UTC) }

// Latest is the first time that is no longer plausible.
func Latest() time.Time { return time.Date(2201, 1, 1, 0, 0, 0, 0, time.UTC) }

// IsText reports whether the format is ISO 8601.
func (f Format) IsText() bool { return f.kind == text }

// IsID reports whether the time is a part of an id.
func (f Format) IsID() bool { return f.kind == ulid || f.kind == uuid7 }

// SameEpoch reports whether two formats differ at most in their unit.
func (f Format) SameEpoch(other Format) bool { return f.kind == other.kind && f.epoch == other.epoch }

// Number returns t on the scale of [Format.Read], rounded down. The cast makes SQLite
// compare digits that are stored as text by their value.
func (f Format) Number(t time.Time) string {
	if f.unit == 0 {
		return "CAST(julianday('" + t.UTC().Format("2006-01-02 15:04:05.000") + "') AS NUMERIC)"
	}
	return "CAST(" + f.steps(t, f.unit) + " AS NUMERIC)"
}

// steps counts units from the epoch, which can be more nanoseconds than 64 bits hold.
func (f Format) steps(t time.Time, unit time.Duration) string {
	n := big.NewInt(t.Unix() - f.epoch)
	n.Mul(n, big.NewInt(int64(time.Second))).Add(n, big.NewInt(int64(t.Nanosecond())))
	return n.Div(n, big.NewInt(int64(unit))).String()
}

// first is the earliest plausible value. Zero, which stands for "not set", is never one,
// and nor is anything in the year after it.
func (f Format) first() string {
	if afterZero := time.Unix(f.epoch, 0).UTC().AddDate(1, 0, 0); afterZero.After(Earliest()) {
		return f.Number(afterZero)
	}
	return f.Number(Earliest())
}

// Before returns the test that a time from [Format.Read] is plausible and earlier than
// t, which is a whole millisecond. It is one BETWEEN, so that the time is read once.
func (f Format) Before(instant string, t time.Time) string {
	last := f.Number(t.Add(-cmp.Or(f.unit, time.Millisecond)))
	if f.unit == time.Second {
		// Seconds can have a fraction.
		last = "CAST(" + f.steps(t.Add(-time.Millisecond), time.Millisecond) + " / 1000.0 AS NUMERIC)"
	}
	return instant + " BETWEEN " + f.first() + " AND " + last
}

// Plausible returns the test that a time from [Format.Read] can be believed.
func (f Format) Plausible(instant string) string { return f.Before(instant, Latest()) }

// IsNumber returns the test that [Format.Read] could read a value.
func IsNumber(instant string) string {
	return instant + " BETWEEN CAST(-9e999 AS NUMERIC) AND CAST(9e999 AS NUMERIC)"
}

// Ticks returns a plausible time as an integer that keeps its order.
func (f Format) Ticks(instant string) string {
	switch f.unit {
	case 0:
		return "CAST(round(" + instant + " * 86400000) AS INTEGER)"
	case time.Second, time.Millisecond:
		return "CAST(round(" + instant + " * " + strconv.FormatInt(f.unit.Microseconds(), 10) + ") AS INTEGER)"
	default:
		return "CAST(" + instant + " + 0 AS INTEGER)"
	}
}

// Time converts a number from [Format.Read], to the second. It reports whether that is plausible.
func (f Format) Time(number float64) (time.Time, bool) {
	const unixEpochDay = 2440587.5
	since := number * f.unit.Seconds()
	if f.unit == 0 {
		since = (number - unixEpochDay) * 86400
	}
	seconds := since + float64(f.epoch)
	if since < 365*86400 || seconds < float64(Earliest().Unix()) || seconds >= float64(Latest().Unix()) {
		return time.Time{}, false
	}
	return time.Unix(int64(seconds+0.5), 0).UTC(), true
}

// Recent returns a range of stored values, in the column's own order, that holds
// nothing from before the cutoff. An index lets a run skip it.
func (f Format) Recent(cutoff, now time.Time) (from, to string) {
	if !f.IsText() {
		// The plus drops the cast's affinity, which could rule out the index.
		return "+" + f.Number(cutoff.Add(time.Second)), "+" + f.Number(Latest())
	}
	// No offset moves a date by two days.
	day := func(t time.Time) string { return "'" + t.UTC().AddDate(0, 0, 2).Format(time.DateOnly) + "'" }
	return day(cutoff), max(day(cutoff), day(now))
}

// Sensible returns the format under which a column's least and greatest numbers are
// nearest to the present, if any makes them times of these years. Times of expiry can lie some way ahead.
func Sensible(least, greatest float64, now time.Time) (best Format, found bool) {
	nearest := time.Duration(math.MaxInt64)
	for _, f := range All() {
		newest, ok := f.Time(greatest)
		if !ok || (f.kind != count && f.kind != days) || newest.Before(now.AddDate(-SensibleYears, 0, 0)) {
			continue
		}
		oldest, _ := f.Time(least)
		fits := newest.Before(now.AddDate(1, 0, 0)) || (oldest.Before(now) && newest.Before(now.AddDate(10, 0, 0)))
		if distance := newest.Sub(now).Abs(); fits && distance < nearest {
			best, found, nearest = f, true, distance
		}
	}
	return best, found
}

// SensibleYears is how far from the present the newest time of a table in use can be.
// The epochs of 1970 and 2001 are further apart than that.
const SensibleYears = 20
