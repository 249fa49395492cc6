package runs

import (
	"encoding/json"
	"time"

	"tidemark/shared/cleanup"
)

// CodeFinished is the problem code for a change to a run that is terminal.
const CodeFinished = "run_finished"

// Kind says what a run is a run of. Each kind has its own ids.
type Kind string

// The kinds of run. Steps and maps belong to a flow.
const (
	Task Kind = "task"
	Flow Kind = "flow"
	Step Kind = "step"
	// Map is one item of a step that fans out.
	Map Kind = "map"
)

// Status is where a run stands. All but [Running] are terminal.
type Status string

// The statuses. A flow cannot be skipped.
const (
	Running   Status = "running"
	Completed Status = "completed"
	Failed    Status = "failed"
	Skipped   Status = "skipped"
	Canceled  Status = "canceled"
)

// Run is one execution of a job, or of a part of one.
type Run struct {
	Kind         Kind            `json:"kind" enum:"task,flow,step,map"`
	ID           int64           `json:"id"`
	Owner        string          `json:"owner"`
	Name         string          `json:"name"`
	FlowID       int64           `json:"flow_id,omitempty" doc:"The flow run of a step or map run."`
	Status       Status          `json:"status" enum:"running,completed,failed,skipped,canceled"`
	Stuck        bool            `json:"stuck,omitempty" doc:"It has been running for longer than stuck_after, by default 24 hours."`
	StartedAt    time.Time       `json:"started_at"`
	TerminalAt   *time.Time      `json:"terminal_at" doc:"When the server learnt of the end. Retention counts from here."`
	DurationMS   *int64          `json:"duration_ms"`
	ErrorMessage string          `json:"error_message,omitempty"`
	Input        json.RawMessage `json:"input,omitempty"`
	Output       json.RawMessage `json:"output,omitempty"`
}

// StartRequest describes a run that has begun.
type StartRequest struct {
	Kind      Kind            `json:"kind,omitempty" enum:"task,flow,step,map" doc:"The default is task."`
	Name      string          `json:"name"`
	FlowID    int64           `json:"flow_id,omitempty" minimum:"1" doc:"For a step or map run: its flow run, which must be running."`
	Input     json.RawMessage `json:"input,omitempty" doc:"Any JSON, up to 64 KiB."`
	StartedAt *time.Time      `json:"started_at,omitempty" doc:"For a run that is reported late. The default, and the latest, is now."`
}

// FinishRequest describes how a run ended.
type FinishRequest struct {
	Status       Status          `json:"status" enum:"completed,failed,skipped,canceled"`
	Output       json.RawMessage `json:"output,omitempty" doc:"Any JSON, up to 64 KiB."`
	ErrorMessage string          `json:"error_message,omitempty" maxLength:"16384"`
	DurationMS   *int64          `json:"duration_ms,omitempty" minimum:"0" maximum:"9000000000000" doc:"The default is the time since started_at."`
}

// Filter selects runs. Its zero value selects all.
type Filter struct {
	Kind   Kind
	Name   string
	Status Status
	FlowID int64
	// Since and Until bound the start, as in Since <= start < Until.
	Since, Until time.Time
	// Stuck selects the runs that have been running for longer than StuckAfter.
	Stuck bool
	// StuckAfter of zero means 24 hours.
	StuckAfter cleanup.Duration
	// After is the Next of the page before.
	After string
	// Limit of zero means 50.
	Limit int
}

// Page is part of a listing, newest start first.
type Page struct {
	Runs []Run  `json:"runs" doc:"Large payloads can make a page shorter than the limit."`
	Next string `json:"next,omitempty" doc:"Pass it as after to get the next page. Absent on the last."`
}
