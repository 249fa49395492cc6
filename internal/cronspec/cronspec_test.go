package cronspec_test

import (
	"strings"
	"testing"
	"time"

	"tidemark/internal/cronspec"
)

func TestNext(t *testing.T) {
	for _, c := range []struct{ why, text, after, want string }{
		{"the zone is obeyed", "CRON_TZ=Europe/Berlin 0 3 * * *", "2027-01-10T00:00:00Z", "2027-01-10T03:00:00+01:00"},
		{"a firing is not after itself", "TZ=Asia/Kolkata\t@daily", "2027-01-10T00:00:00+05:30", "2027-01-11T00:00:00+05:30"},
		{"a day of 23 hours", "CRON_TZ=Europe/Berlin 0 12 * * 0", "2027-03-25T12:00:00+01:00", "2027-03-28T12:00:00+02:00"},
		{"a day of 25 hours", "CRON_TZ=Europe/Berlin 0 3 * * *", "2027-10-30T03:00:01+02:00", "2027-10-31T03:00:00+01:00"},
		{"just before the clocks go back", "CRON_TZ=Europe/Berlin 30 1 * * *", "2027-10-30T12:00:00+02:00", "2027-10-31T01:30:00+02:00"},
		{"a skipped time", "CRON_TZ=America/New_York 30 2 * * *", "2027-03-13T02:30:01-05:00", "2027-03-14T03:30:00-04:00"},
		{"cron made up for it at the jump", "CRON_TZ=America/New_York 30 2 * * *", "2027-03-14T03:00:01-04:00", "2027-03-15T02:30:00-04:00"},
		{"a repeated time", "CRON_TZ=America/New_York 30 1 * * *", "2027-11-06T01:30:01-04:00", "2027-11-07T01:30:00-05:00"},
		{"it need not run twice", "CRON_TZ=America/New_York 30 1 * * *", "2027-11-07T01:30:01-04:00", "2027-11-08T01:30:00-05:00"},
		{"within the repeated hour", "CRON_TZ=America/New_York */15 * * * *", "2027-11-07T01:15:01-05:00", "2027-11-07T01:30:00-05:00"},
		{"a day with no midnight", "CRON_TZ=America/Sao_Paulo 0 1 4 11 *", "2018-11-03T23:00:00-03:00", "2018-11-04T01:00:00-02:00"},
		{"the night is left out", "CRON_TZ=UTC */5 9-23 * * *", "2027-01-10T23:55:01Z", "2027-01-11T09:00:00Z"},
		{"7 is Sunday", "CRON_TZ=UTC 0 0 * * 7", "2027-01-11T00:00:00Z", "2027-01-17T00:00:00Z"},
		{"a range up to Sunday", "CRON_TZ=UTC 0 0 * * Fri-Sun", "2027-01-16T00:00:00Z", "2027-01-17T00:00:00Z"},
		{"either day field", "CRON_TZ=UTC 0 0 13 * mon", "2027-01-11T00:00:00Z", "2027-01-13T00:00:00Z"},
		{"both, if one starts with a star", "CRON_TZ=UTC 0 0 */2 * mon", "2027-01-11T00:00:00Z", "2027-01-25T00:00:00Z"},
		{"a leap day", "CRON_TZ=UTC 0 0 29 feb *", "2027-01-01T00:00:00Z", "2028-02-29T00:00:00Z"},
	} {
		spec, err := cronspec.Parse(c.text)
		if err != nil {
			t.Errorf("%s: %v", c.why, err)
			continue
		}
		after, _ := time.Parse(time.RFC3339, c.after)
		want, _ := time.Parse(time.RFC3339, c.want)
		if got := spec.Next(after); !got.Equal(want) {
			t.Errorf("%s: %q after %s is %s, want %s", c.why, c.text, c.after, got, want.UTC())
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"": "five fields", "CRON_TZ=UTC": "five fields", "TZ=UTC 0 0 3 * * *": "five fields", "0 3 * * *": "needs its time zone",
		"CRON_TZ=Berlin 0 3 * * *": `no time zone "Berlin"`, "CRON_TZ=Local @daily": "no time zone", "CRON_TZ= @daily": "no time zone",
		"TZ=UTC @reboot": "@hourly", "TZ=UTC 60 3 * * *": "0 to 59", "TZ=UTC 0 3 * * 8": "0 to 7", "TZ=UTC 0 3 * * ,": "0 to 7",
		"TZ=UTC 0 0 30 2 *": "never fires", "TZ=UTC , 0 * * *": "never fires", "TZ=UTC */0 * * * *": "positive",
		"0~30 3 * * *": `the minute is "0~30"; use 0 to 59`, "0 H * * *": `the hour is "H"`, "0 3 L * *": `the day is "L"`,
		"0 3 15W * *": "not supported", "0 3 * june *": "jan to dec", "0 3 * * 5#2": `the weekday is "5#2"`,
	} {
		if _, err := cronspec.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q in it", text, err, want)
		}
	}
}
