package runs

import (
	"errors"
	"time"

	"tidemark/shared/cleanup"
)

// ExpectRequest says when the task runs of a name are due.
type ExpectRequest struct {
	Name       string            `json:"name"`
	Schedule   string            `json:"schedule" doc:"An interval such as 12h, or a cron expression after its zone, such as CRON_TZ=Europe/Berlin 0 3 * * *."`
	Grace      *cleanup.Duration `json:"grace,omitempty" doc:"How late a run may be. The default is 5m."`
	Timeout    cleanup.Duration  `json:"timeout,omitempty" doc:"How long a run may take. The default is until the next is due, and 24h at most."`
	DeclaredAt *time.Time        `json:"declared_at,omitempty" doc:"For a request that is sent late. It does not replace one that was declared after this time."`
}

// CheckSchedule says why text is not the schedule of an [ExpectRequest], or returns nil.
func CheckSchedule(text string) error {
	_, err := parseSchedule(text)
	return err
}

func checkSpan(d cleanup.Duration) error {
	if d < 0 || d == cleanup.Forever {
		return errors.New("give a duration such as 10m")
	}
	return nil
}

// JobState is where an expected job stands.
type JobState string

// The states of an expected job. The last three are trouble.
const (
	// JobOK means that no run is due yet, and that the last one, if any, completed.
	JobOK      JobState = "ok"
	JobRunning JobState = "running"
	// JobLate means that a run is due, and its grace has not run out.
	JobLate   JobState = "late"
	JobMissed JobState = "missed"
	// JobFailed means that the newest run to have ended failed or was canceled.
	JobFailed JobState = "failed"
	JobStuck  JobState = "stuck"
)

// InTrouble reports whether the state is one that draws an alert.
func (s JobState) InTrouble() bool { return s == JobMissed || s == JobFailed || s == JobStuck }

// Expectation is a job that should run on a schedule, and where it stands.
type Expectation struct {
	Owner         string           `json:"owner"`
	Name          string           `json:"name"`
	Schedule      string           `json:"schedule"`
	Grace         cleanup.Duration `json:"grace"`
	Timeout       cleanup.Duration `json:"timeout,omitempty"`
	State         JobState         `json:"state" enum:"ok,running,late,missed,failed,stuck"`
	Detail        string           `json:"detail,omitempty" doc:"What the trouble is."`
	DueAt         time.Time        `json:"due_at" doc:"When the next run is due, or was."`
	LastSuccessAt *time.Time       `json:"last_success_at" doc:"When the last completed run ended."`
	RunID         int64            `json:"run_id,omitempty" doc:"The task run that the state is about. It may have expired."`
}

// ExpectationList holds an owner's expectations, by name.
type ExpectationList struct {
	Expectations []Expectation `json:"expectations"`
}
