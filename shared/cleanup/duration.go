package cleanup

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Duration is a retention period. As text it reads 90s, 12h, 30d, "30 days" or
// forever.
type Duration time.Duration

// Common periods.
const (
	Hour = Duration(time.Hour)
	Day  = 24 * Hour
	// Forever keeps everything.
	Forever = Duration(math.MaxInt64)
)

// longest keeps a cutoff within the range of Unix nanoseconds.
const longest = 100_000 * Day

// ParseDuration refuses anything that could be read in two ways, such as a bare
// number or a month, since a period read too short deletes data.
func ParseDuration(text string) (Duration, error) {
	rest := strings.TrimSpace(text)
	if strings.EqualFold(rest, "forever") {
		return Forever, nil
	}
	fail := func(why string) (Duration, error) {
		return 0, fmt.Errorf("%q %s; write it like 90s, 12h, 30d or forever", text, why)
	}
	if strings.HasPrefix(rest, "-") {
		return fail("is negative")
	}
	var total Duration
	for more := true; more; more = rest != "" {
		var number, word string
		number, rest = cutWhile(rest, func(r rune) bool { return r == '.' || '0' <= r && r <= '9' })
		word, rest = cutWhile(rest, unicode.IsLetter)
		n, err := strconv.ParseFloat(number, 64)
		unit := unitOf(word)
		switch {
		case err != nil:
			return fail("is not a duration")
		case word == "":
			return fail("has no unit")
		case unit == 0:
			return fail("has an unknown unit (the units are s, m for minutes, h, d and w)")
		case unit > Duration(time.Second) && strings.Index(number, ".") == len(number)-4 && n >= 1 && len(number) > 4:
			return fail("could mean thousands or a fraction")
		case n*float64(unit)+float64(total) >= float64(longest):
			return fail("is too long")
		}
		whole, fraction := math.Modf(n)
		total += Duration(whole)*unit + Duration(time.Duration(fraction*float64(unit)).Round(time.Millisecond))
	}
	if total >= longest {
		return fail("is too long")
	}
	return total, nil
}

func cutWhile(s string, match func(rune) bool) (head, rest string) {
	rest = strings.TrimLeftFunc(s, match)
	return s[:len(s)-len(rest)], strings.TrimSpace(rest)
}

func unitOf(word string) Duration {
	if word == "M" {
		return 0 // months, in several notations
	}
	switch strings.ToLower(word) {
	case "s", "sec", "secs", "second", "seconds":
		return Duration(time.Second)
	case "m", "min", "mins", "minute", "minutes":
		return Duration(time.Minute)
	case "h", "hr", "hrs", "hour", "hours":
		return Hour
	case "d", "day", "days":
		return Day
	case "w", "week", "weeks":
		return 7 * Day
	}
	return 0
}

// String uses the largest unit that divides the period.
func (d Duration) String() string {
	if d == Forever {
		return "forever"
	}
	for _, word := range []string{"d", "h", "m"} {
		if unit := unitOf(word); d != 0 && d%unit == 0 {
			return strconv.FormatInt(int64(d/unit), 10) + word
		}
	}
	return strconv.FormatFloat(float64(time.Duration(d).Milliseconds())/1000, 'f', -1, 64) + "s"
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) (err error) {
	*d, err = ParseDuration(string(text))
	return err
}

// Keep sets retention periods by name.
type Keep map[string]Duration

// ParseKeep reads settings like "sessions=90d", several to a text if commas part
// them. A later setting of a name wins.
func ParseKeep(texts ...string) (Keep, error) {
	keep := Keep{}
	for setting := range strings.SplitSeq(strings.Join(texts, ","), ",") {
		if strings.TrimSpace(setting) == "" {
			continue
		}
		name, value, ok := strings.Cut(setting, "=")
		if name = strings.TrimSpace(name); !ok || name == "" {
			return nil, fmt.Errorf("%q is not NAME=DURATION, as in sessions=90d", setting)
		}
		var err error
		if keep[name], err = ParseDuration(value); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return keep, nil
}

// String returns the form that [ParseKeep] reads.
func (k Keep) String() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(k)) {
		parts = append(parts, name+"="+k[name].String())
	}
	return strings.Join(parts, ",")
}

// Period returns the setting for r, or its default.
func (k Keep) Period(r Retention) Duration {
	if d, ok := k[r.Name]; ok {
		return d
	}
	return r.Default
}
