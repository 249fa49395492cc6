package runs

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/internal/alerts"
)

const (
	alertSource = "run"
	// staleFailure is when a failure that a success has followed stops being news,
	// as it does while no hook is set.
	staleFailure = 24 * time.Hour
)

// checked is what a check notes of an expectation that it has judged.
type checked struct {
	alerts.Subject
	Revision      int64  `json:"revision"`
	CheckAt       *int64 `json:"check_at"`
	UnseenFailure string `json:"unseen_failure"`
}

// CheckExpected reports the expected jobs that have got into trouble or out of
// it. It reads only those that have run or fallen due since the last check.
func (s *Service) CheckExpected(ctx context.Context, to *alerts.Service) error {
	now := s.config.Now()
	for more := true; more; {
		rows, err := database.Query(ctx, s.config.DB, selectExpected(database.Stmt("e.check_at <= ? ORDER BY e.check_at LIMIT ?", now.UnixMilli(), expectedPage)))
		if err != nil {
			return fmt.Errorf("read expected jobs: %w", err)
		}
		if len(rows) == 0 {
			break
		}
		var findings []alerts.Finding
		var notes []checked
		for _, row := range rows {
			v := judge(row, now)
			findings, notes = append(findings, v.findings(now)...), append(notes, v.checked())
		}
		if err := to.Report(ctx, alertSource, findings, noteChecked(notes)); err != nil {
			return err
		}
		more = len(rows) == expectedPage
	}
	return s.endForgotten(ctx, to)
}

func (v *verdict) subject() alerts.Subject { return alerts.Subject{Owner: v.Owner, Name: v.Name} }

func (v *verdict) findings(now time.Time) []alerts.Finding {
	if v.State.InTrouble() {
		return []alerts.Finding{{Subject: v.subject(), Kind: string(v.State), Detail: v.Detail}}
	}
	well := alerts.Finding{Subject: v.subject(), Detail: "no run is overdue"}
	if v.lastRun != 0 {
		well.Detail = fmt.Sprintf("run %d completed, and none is overdue", v.lastRun)
	}
	switch {
	case v.unseenFailure != "" && now.Sub(v.unseenFailureAt) < staleFailure:
		return []alerts.Finding{{Subject: v.subject(), Kind: string(JobFailed), Detail: v.unseenFailure}, well}
	case v.catchingUp:
		return nil
	}
	return []alerts.Finding{well}
}

func (v *verdict) checked() checked {
	c := checked{Subject: v.subject(), Revision: v.revision, UnseenFailure: v.unseenFailure}
	// Only a run or a new schedule ends trouble, and either asks for a check.
	if !v.State.InTrouble() {
		c.CheckAt = new(v.holdsUntil.UnixMilli() + 1)
	}
	return c
}

// noteChecked leaves alone whatever has changed since the check read it.
func noteChecked(notes []checked) database.Statement {
	return database.Stmt(`UPDATE run_expectation AS e SET
			check_at = iif(revision = note.value ->> 'revision', note.value ->> 'check_at', check_at),
			unseen_failure = nullif(unseen_failure, note.value ->> 'unseen_failure')
		FROM json_each(?) AS note WHERE e.owner = note.value ->> 'owner' AND e.name = note.value ->> 'name'`, database.JSON{Value: notes})
}

// endForgotten ends the trouble of jobs that are no longer expected.
func (s *Service) endForgotten(ctx context.Context, to *alerts.Service) error {
	open, err := to.Open(ctx, alertSource)
	if err != nil || len(open) == 0 {
		return err
	}
	rows, err := database.Query(ctx, s.config.DB, database.Stmt(`SELECT key FROM json_each(?)
		WHERE NOT EXISTS (SELECT 1 FROM run_expectation WHERE owner = value ->> 'owner' AND name = value ->> 'name')`, database.JSON{Value: open}))
	if err != nil {
		return fmt.Errorf("read expected jobs: %w", err)
	}
	findings := make([]alerts.Finding, len(rows))
	for i, row := range rows {
		findings[i] = alerts.Finding{Subject: open[row.Int(0)].Subject, Detail: "it is no longer expected"}
	}
	return to.Report(ctx, alertSource, findings)
}
