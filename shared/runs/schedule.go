package runs

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"tidemark/internal/cronspec"
	"tidemark/shared/cleanup"
)

const (
	maxSchedule = 500
	// maxEarly is how far a device's clock may be ahead of the server's.
	maxEarly = 5 * time.Minute
)

// schedule is an interval, or else a cron expression.
type schedule struct {
	every cleanup.Duration
	cron  *cronspec.Spec
}

func parseSchedule(text string) (schedule, error) {
	if len(text) > maxSchedule {
		return schedule{}, fmt.Errorf("a schedule has %d bytes at most", maxSchedule)
	}
	interval := strings.TrimPrefix(strings.TrimSpace(text), "@every ")
	every, err := cleanup.ParseDuration(interval)
	switch {
	case err == nil && (every < cleanup.Duration(time.Second) || every == cleanup.Forever):
		return schedule{}, errors.New("an interval is at least 1s, and not forever")
	case err == nil:
		return schedule{every: every}, nil
	case strings.ContainsAny(interval, "*@=") || len(strings.Fields(interval)) >= 5:
		spec, err := cronspec.Parse(text)
		return schedule{cron: spec}, err
	}
	return schedule{}, fmt.Errorf(`%q is not a schedule; give an interval like 90m, 12h or 7d, or a cron expression like "0 3 * * *" or @daily`, text)
}

func (s schedule) String() string {
	if s.cron != nil {
		return s.cron.String()
	}
	return s.every.String()
}

func (s schedule) next(t time.Time) time.Time {
	if s.cron != nil {
		return s.cron.Next(t)
	}
	return t.Add(time.Duration(s.every))
}

// nextAfterRun returns when the run after one that began at start is due. A run
// that began just before a firing is that firing's, from a clock that is ahead.
func (s schedule) nextAfterRun(start time.Time) time.Time {
	due := s.next(start)
	if s.cron == nil {
		return due
	}
	early := due.Sub(start)
	// It is not early for this firing if it is as close to the one before.
	if early <= maxEarly && s.next(start.Add(-early-time.Second)).Equal(due) {
		return s.next(due)
	}
	return due
}
