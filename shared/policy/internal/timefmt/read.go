package timefmt

import (
	"fmt"
	"strings"
	"time"
)

// Read returns the expression for a value's time. What is unreadable comes out as NULL,
// text or a blob, and so is never between two numbers. offset is how far east of UTC a
// text without a zone is.
func (f Format) Read(value string, offset time.Duration) string {
	switch f.kind {
	case text:
		zone := "ltrim(substr(" + value + ", 12), '0123456789:., ')"
		instant := strings.NewReplacer("$", value, "@", zone).Replace(readText)
		if offset == 0 {
			return instant
		}
		return fmt.Sprintf("julianday(%s, iif(%s = '', '%+d seconds', '+0 seconds'))", instant, zone, -int(offset.Seconds()))
	case ulid:
		valid := "typeof($) = 'text' AND length($) = 26 AND $ GLOB '[0-7]*' AND ltrim(upper($), '" + crockford + "') = ''"
		return strings.ReplaceAll("CASE WHEN "+valid+" THEN "+decode("upper($)", crockford, 10)+
			" WHEN typeof($) = 'blob' AND length($) = 16 THEN "+decode("hex($)", hexDigits, 12)+" END", "$", value)
	case uuid7:
		digits := "iif(typeof($) = 'blob', hex($), upper(replace(trim($, '{}'), '-', '')))"
		valid := "length(@) = 32 AND @ GLOB '????????????7???[89AB]*' AND ltrim(@, '" + hexDigits + "') = ''"
		return "(SELECT CASE WHEN " + strings.ReplaceAll(valid+" THEN "+decode("@", hexDigits, 12), "@", "_tidemark_id") +
			" END FROM (SELECT " + strings.ReplaceAll(digits, "$", value) + " AS _tidemark_id LIMIT 1))"
	default:
		return "+" + value
	}
}

const (
	crockford = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	hexDigits = "0123456789ABCDEF"
)

// decode returns the number that the first digits of a text stand for.
func decode(text, alphabet string, digits int) string {
	terms, weight := make([]string, digits), int64(1)
	for i := digits; i > 0; i-- {
		// With its first digit left out of the alphabet, the place of each is its value.
		terms[i-1] = fmt.Sprintf("instr('%s', substr(%s, %d, 1)) * %d", alphabet[1:], text, i, weight)
		weight *= int64(len(alphabet))
	}
	return strings.Join(terms, " + ")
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

// OffsetAt returns the offset with which to compare a zone's local times with a cutoff.
// Where the clocks go back just after it, a local time can stand for two instants. It is
// then taken for the later, so that no row goes early.
func OffsetAt(zone *time.Location, cutoff time.Time) time.Duration {
	if zone == nil {
		return 0
	}
	_, seconds := cutoff.In(zone).Zone()
	offset := time.Duration(seconds) * time.Second
	if _, change := cutoff.In(zone).ZoneBounds(); !change.IsZero() {
		_, seconds = change.Zone()
		offset = min(offset, (change.Sub(cutoff) + time.Duration(seconds)*time.Second).Truncate(time.Second))
	}
	return offset
}
