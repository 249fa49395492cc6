// Package cronspec reads a crontab's five fields as cron does, and says when
// they next fire in a named time zone.
package cronspec

import (
	"errors"
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // Lambda and small containers have no zone files

	"github.com/robfig/cron/v3"
)

const (
	// starBit is how the parser marks a field of *. Unless a day field has it, a day
	// need match only one of the two.
	starBit = 1 << 63
	// horizonYears is how far ahead the parser looks for a firing.
	horizonYears = 5
)

// ErrNoZone means that an expression is right but for its missing time zone.
var ErrNoZone = errors.New(`a cron expression needs its time zone, as in "CRON_TZ=Europe/Berlin 0 3 * * *"`)

// Spec is an expression in a zone.
type Spec struct {
	text string
	zone *time.Location
	// wall works on clock readings, held as times in UTC.
	wall *cron.SpecSchedule
}

// Parse reads CRON_TZ=ZONE or TZ=ZONE, and then five fields or a word like @daily.
func Parse(text string) (*Spec, error) {
	fields := strings.Fields(text)
	var zone *time.Location
	if len(fields) > 0 && (strings.HasPrefix(fields[0], "CRON_TZ=") || strings.HasPrefix(fields[0], "TZ=")) {
		_, name, _ := strings.Cut(fields[0], "=")
		var err error
		if zone, err = loadZone(name); err != nil {
			return nil, err
		}
		fields = fields[1:]
	}
	wall, err := parseFields(fields)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%q is not a cron expression: %w", text, err)
	case zone == nil:
		return nil, ErrNoZone
	}
	return &Spec{text: "CRON_TZ=" + zone.String() + " " + strings.Join(fields, " "), zone: zone, wall: wall}, nil
}

func parseFields(fields []string) (*cron.SpecSchedule, error) {
	if len(fields) == 1 && strings.HasPrefix(fields[0], "@") {
		wall, err := parseInUTC(fields[0])
		if err != nil {
			return nil, errors.New("the words are @hourly, @daily, @weekly, @monthly and @yearly")
		}
		return wall, nil
	}
	if len(fields) != 5 {
		return nil, errors.New(`give five fields in one pair of quotes: minute, hour, day, month and weekday, as in "0 3 * * *"`)
	}
	if err := checkFields(fields); err != nil {
		return nil, err
	}
	wall, err := parseInUTC(strings.Join(fields[:4], " ") + " *")
	if err != nil {
		return nil, err
	}
	if wall.Dow, err = parseWeekdays(fields[4]); err != nil {
		return nil, err
	}
	// To cron, a field like */2 is a star as well.
	if strings.ContainsAny(fields[2][:1]+fields[4][:1], "*?") {
		wall.Dow |= starBit
	}
	if wall.Minute == 0 || wall.Hour == 0 || wall.Next(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return nil, errors.New("it never fires; check the day and the month")
	}
	return wall, nil
}

// checkFields names the first wrong field before the weekday, which the parser's
// own errors do not.
func checkFields(fields []string) error {
	for i, field := range []struct{ name, values string }{
		{"minute", "0 to 59"}, {"hour", "0 to 23"}, {"day", "1 to 31"}, {"month", "1 to 12, or jan to dec"},
	} {
		alone := []string{"*", "*", "*", "*", "*"}
		alone[i] = fields[i]
		if _, err := parseInUTC(strings.Join(alone, " ")); err != nil {
			return wrongField(field.name, fields[i], field.values)
		}
	}
	return nil
}

func wrongField(name, text, values string) error {
	return fmt.Errorf("the %s is %q; use %s, as in *, a list (1,5), a rising range (1-5) or a positive step (*/5); ~, L, W, H and # are not supported", name, text, values)
}

// parseWeekdays reads the field as minutes, since the parser's weekdays lack
// cron's 7 for Sunday.
func parseWeekdays(field string) (uint64, error) {
	numbers := strings.NewReplacer("*", "0-7", "?", "0-7", "-sun", "-7", "sun", "0", "mon", "1", "tue", "2", "wed", "3", "thu", "4", "fri", "5", "sat", "6")
	parsed, err := parseInUTC(numbers.Replace(strings.ToLower(field)) + " * * * *")
	if err != nil || parsed.Minute == 0 || parsed.Minute>>8 != 0 {
		return 0, wrongField("weekday", field, "0 to 7, or sun to sat")
	}
	return parsed.Minute&0x7f | parsed.Minute>>7, nil
}

func parseInUTC(expression string) (*cron.SpecSchedule, error) {
	parsed, err := cron.ParseStandard("TZ=UTC " + expression)
	if err != nil {
		return nil, err
	}
	wall, ok := parsed.(*cron.SpecSchedule)
	if !ok {
		return nil, errors.New("it is an interval")
	}
	return wall, nil
}

// String returns the expression with its zone, in a form that [Parse] reads.
func (s *Spec) String() string { return s.text }

// Next returns the first firing after t, or a time five years on if that is sooner.
//
// Schedulers differ when the clocks change, so this gives the latest time that
// one may choose: a skipped 02:30 is 03:30, and a repeated one is the second.
func (s *Spec) Next(t time.Time) time.Time {
	reading := s.wall.Next(t.UTC().Add(s.offset(t)))
	if reading.IsZero() {
		return t.AddDate(horizonYears, 0, 0)
	}
	before, after := s.offset(reading.AddDate(0, 0, -1)), s.offset(reading.AddDate(0, 0, 1))
	if instant := reading.Add(-after); s.offset(instant) == after {
		return instant
	}
	return reading.Add(-before)
}

func (s *Spec) offset(t time.Time) time.Duration {
	_, seconds := t.In(s.zone).Zone()
	return time.Duration(seconds) * time.Second
}
