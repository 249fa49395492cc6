package policy

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // Lambda has no zone files.

	"github.com/pelletier/go-toml/v2/unstable"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
)

// period is how long a policy keeps its rows: calendar months, and then a fixed time.
type period struct {
	months int
	rest   cleanup.Duration
	// line is zero if the policy has no keep.
	line int
	// maybeMonths marks a small number with a bare m, which means minutes.
	maybeMonths bool
}

func (k period) isForever() bool { return k.rest == cleanup.Forever }

// before returns the instant that is a period before now. A day that the month lacks
// becomes its last, so that nothing goes early.
func (k period) before(now time.Time) time.Time {
	now = now.UTC()
	then := now.AddDate(0, -k.months, 0)
	if then.Day() != now.Day() {
		then = then.AddDate(0, 0, -then.Day())
	}
	return then.Add(-time.Duration(k.rest))
}

// roughly is for where only a fixed time can be shown.
func (k period) roughly() cleanup.Duration {
	return cleanup.Duration(math.Round(float64(k.months)*30.436875))*cleanup.Day + k.rest
}

// String spells the units out, so that minutes cannot be taken for months.
func (k period) String() string {
	var parts []string
	add := func(n int64, unit string) {
		if n > 0 {
			parts = append(parts, human.Count(n, unit))
		}
	}
	add(int64(k.months/12), "year")
	add(int64(k.months%12), "month")
	rest := k.rest.String()
	n, err := strconv.ParseInt(rest[:len(rest)-1], 10, 64)
	if err == nil {
		add(n, map[byte]string{'d': "day", 'h': "hour", 'm': "minute", 's': "second"}[rest[len(rest)-1]])
	}
	if err != nil || len(parts) == 0 {
		parts = append(parts, rest)
	}
	return strings.Join(parts, " ")
}

func parsePeriod(text string) (k period, err error) {
	calendar := regexp.MustCompile(`(?i)^\s*(?:(\d{1,3})\s*(?:years?|yrs?|y))?\s*(?:(\d{1,4})\s*(?:months?|mos?))?\s*(\d.*)?$`)
	if match := calendar.FindStringSubmatch(text); match != nil && match[1]+match[2] != "" {
		years, _ := strconv.Atoi(match[1]) // Zero if it is left out.
		months, _ := strconv.Atoi(match[2])
		k.months, text = 12*years+months, cmp.Or(match[3], "0s")
	}
	k.rest, err = cleanup.ParseDuration(text)
	switch {
	case err != nil && strings.Contains(err.Error(), "unknown unit"):
		return k, fmt.Errorf("%.100q has an unknown unit; the units are s, min, h, d and w, and for whole numbers mo and y, the largest first", text)
	case err == nil && k.months > 0 && k.months/12+int(k.rest/cleanup.Day/365) > 250:
		return k, errors.New(`it is too long; "forever" keeps everything`)
	}
	minutes, convErr := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(text), "m")))
	k.maybeMonths = convErr == nil && minutes > 0 && minutes <= 36
	return k, err
}

// periodText returns a setting that should be a period, if it is set and is text.
func (p *problems) periodText(table *entry, key string) located {
	if e := table.get(key); e != nil && e.kind != unstable.String {
		p.addf(e.line, `%s must be a period with its unit, in quotes, such as "30d"`, key)
		return located{}
	}
	return p.text(table, key)
}

func (p *problems) readKeep(table *entry) period {
	setting := p.periodText(table, "keep")
	if setting.line == 0 {
		return period{}
	}
	k, err := parsePeriod(setting.text)
	if err != nil {
		p.addf(setting.line, "keep: %.300v", err)
	}
	k.line = setting.line
	return k
}

func (p *problems) readEvery(table *entry) time.Duration {
	setting := p.periodText(table, "every")
	if setting.line == 0 {
		return time.Hour
	}
	every, err := cleanup.ParseDuration(setting.text)
	if err != nil {
		p.addf(setting.line, "every: %.300v", err)
	} else if every <= 0 || every == cleanup.Forever {
		p.addf(setting.line, `every must be a period such as "15m" or "1d"; keep = "forever" turns a policy off`)
	}
	return time.Duration(every)
}
