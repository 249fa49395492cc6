package catalog

import (
	"fmt"
	"time"
)

// Schedule calls a function at fixed times of the UTC day.
type Schedule struct {
	Name     string
	Function Function
	// Every is a day, or a whole number of minutes that divides an hour.
	Every time.Duration
	// Offset is how long after midnight a daily schedule fires.
	Offset time.Duration
}

// The schedules. Each call runs whatever is due, so a missed one is made up by
// the next.
var (
	Frequent = Schedule{Name: "frequent", Function: FnCleanup, Every: 15 * time.Minute}
	Daily    = Schedule{Name: "daily", Function: FnCleanup, Every: 24 * time.Hour, Offset: 2 * time.Hour}
)

// Schedules returns every schedule.
func Schedules() []Schedule {
	return []Schedule{Frequent, Daily}
}

// Next returns the first firing that is later than t.
func (s Schedule) Next(t time.Time) time.Time {
	return t.UTC().Add(-s.Offset).Truncate(s.Every).Add(s.Every + s.Offset)
}

// Expression is the schedule in EventBridge Scheduler's notation.
func (s Schedule) Expression() string {
	if s.Every < time.Hour {
		return fmt.Sprintf("cron(0/%d * * * ? *)", int(s.Every.Minutes()))
	}
	return fmt.Sprintf("cron(%d %d * * ? *)", int(s.Offset.Minutes())%60, int(s.Offset.Hours()))
}

// Payload is the event that the function receives.
func (s Schedule) Payload() string {
	return fmt.Sprintf(`{"schedule":%q}`, s.Name)
}
