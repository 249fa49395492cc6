package runs

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// Outlook is an expectation together with what will become of it if no run comes. With it the state can be shown
// later without opening the owner's database.
type Outlook struct {
	Present    Expectation `json:"present"`
	HoldsUntil time.Time   `json:"holds_until"`
	Overdue    Expectation `json:"overdue"`
}

// At returns where the job stands at a later time.
func (o Outlook) At(now time.Time) Expectation {
	if now.After(o.HoldsUntil) {
		return o.Overdue
	}
	if o.Present.State == JobOK && now.After(o.Present.DueAt) {
		o.Present.State = JobLate
	}
	return o.Present
}

// Outlooks returns those of one owner's jobs.
func (s *Service) Outlooks(ctx context.Context, owner string) ([]Outlook, error) {
	rows, err := database.Query(ctx, s.config.DB, selectExpected(database.Stmt("e.owner = ? ORDER BY e.name", owner)))
	if err != nil {
		return nil, fmt.Errorf("read expected jobs: %w", err)
	}
	var outlooks []Outlook
	for _, row := range rows {
		v := judge(row, s.config.Now())
		outlooks = append(outlooks, Outlook{Present: v.Expectation, HoldsUntil: v.holdsUntil, Overdue: judge(row, v.holdsUntil.Add(time.Millisecond)).Expectation})
	}
	return outlooks, nil
}

// NextCheck returns when [Service.CheckExpected] can next find something new, or the zero time if not until a run comes.
func (s *Service) NextCheck(ctx context.Context) (time.Time, error) {
	rows, err := database.Query(ctx, s.config.DB, database.Stmt("SELECT min(check_at) FROM run_expectation WHERE check_at IS NOT NULL"))
	if err != nil || rows.First().IsNull(0) {
		return time.Time{}, err
	}
	return time.UnixMilli(rows.First().Int(0)), nil
}

// AsOf returns a run that was read earlier as [Service.Recent] would give it now, had it not changed.
func (r Run) AsOf(now time.Time) Run {
	r.Stuck = r.Status == Running && now.Sub(r.StartedAt) > time.Duration(defaultStuckAfter)
	return r
}
