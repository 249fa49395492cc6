package human

import (
	"fmt"
	"strings"
	"time"
)

// ParseTime reads RFC 3339, or a date with or without a time of day. A time
// with no offset is in the local zone, and a bare date is its midnight.
func ParseTime(text string) (time.Time, error) {
	clean := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05.999999999", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, clean, time.Local); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time; write it like 2026-03-01, \"2026-03-01 14:30\" or 2026-03-01T14:30:00Z", text)
}

// Time prints an instant in the local zone, in a form that [ParseTime] reads.
func Time(t time.Time) string {
	return t.Local().Format(time.DateTime)
}
