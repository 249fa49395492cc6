package tasks

import "time"

// State says whether a session can still change.
type State string

// The states of a session.
const (
	Active   State = "active"
	Archived State = "archived"
)

// Status is how far a task has come.
type Status string

// The statuses of a task. Any can follow any other.
const (
	Pending    Status = "pending"
	InProgress Status = "in_progress"
	Completed  Status = "completed"
	Failed     Status = "failed"
	Cancelled  Status = "cancelled"
)

// Statuses returns every status, in the order of a task's usual life.
func Statuses() []Status { return []Status{Pending, InProgress, Completed, Failed, Cancelled} }

// Session is one stretch of work in a directory.
type Session struct {
	SID           string     `json:"sid" doc:"A ULID."`
	DirPath       string     `json:"dir_path" doc:"Bytes that are not UTF-8 read as U+FFFD."`
	DirHash       string     `json:"dir_hash" doc:"BLAKE3-256 of the canonical path, in hex."`
	State         State      `json:"state" enum:"active,archived"`
	CreatedAt     time.Time  `json:"created_at"`
	ArchivedAt    *time.Time `json:"archived_at"`
	LastUpdatedAt time.Time  `json:"last_updated_at"`
}

// Goal is what a session sets out to do.
type Goal struct {
	Title       string    `json:"title"`
	Description string    `json:"description"`
	UpdatedAt   time.Time `json:"updated_at"`
}

// Task is one step of a plan.
type Task struct {
	ID          string    `json:"id" doc:"Six hex digits, or more if an earlier task has those."`
	Title       string    `json:"title"`
	Description string    `json:"description"`
	Status      Status    `json:"status" enum:"pending,in_progress,completed,failed,cancelled"`
	CreatedAt   time.Time `json:"created_at"`
	UpdatedAt   time.Time `json:"updated_at"`
	CreatedSeq  int64     `json:"created_seq" doc:"The event that added it."`
}

// Plan is a session with its goal and its tasks, in the order they were added.
type Plan struct {
	Session Session `json:"session"`
	Goal    *Goal   `json:"goal" doc:"Null until one is set."`
	Tasks   []Task  `json:"tasks"`
}

// Change is the answer to a write: the plan after it, and what it did.
type Change struct {
	Plan
	Changed int      `json:"changed" doc:"How many sessions, goals or tasks were made or altered. 0 means that all was as asked already."`
	TaskIDs []string `json:"task_ids,omitempty" doc:"After an add, the id of each task given, new or not, in order."`
}

// EventType says what an [Event] records.
type EventType string

// The types of event.
const (
	GoalSet           EventType = "goal_set"
	GoalUpdated       EventType = "goal_updated"
	TaskAdded         EventType = "task_added"
	TaskUpdated       EventType = "task_updated"
	TaskStatusChanged EventType = "task_status_changed"
)

// Event is one change to a plan. A session's events are numbered from 1, with
// no gap, and replaying them gives its goal and tasks.
type Event struct {
	Seq     int64     `json:"seq"`
	At      time.Time `json:"at"`
	Type    EventType `json:"type" enum:"goal_set,goal_updated,task_added,task_updated,task_status_changed"`
	Reason  *string   `json:"reason"`
	Cmd     string    `json:"cmd" doc:"The command that made the change."`
	Payload Payload   `json:"payload"`
}

// Payload holds the fields of its event's type, and no others.
type Payload struct {
	Goal *Goal `json:"goal,omitempty" doc:"For goal_set."`

	GoalBefore *Goal `json:"goal_before,omitempty" doc:"For goal_updated."`
	GoalAfter  *Goal `json:"goal_after,omitempty" doc:"For goal_updated."`

	Task *Task `json:"task,omitempty" doc:"For task_added."`

	TaskID string    `json:"task_id,omitempty" doc:"For task_updated and task_status_changed."`
	Before *TaskText `json:"before,omitempty" doc:"For task_updated."`
	After  *TaskText `json:"after,omitempty" doc:"For task_updated."`

	Title        string     `json:"title,omitempty" doc:"For task_status_changed."`
	StatusBefore Status     `json:"status_before,omitempty" doc:"For task_status_changed."`
	StatusAfter  Status     `json:"status_after,omitempty" doc:"For task_status_changed."`
	UpdatedAt    *time.Time `json:"updated_at,omitempty" doc:"For task_status_changed."`
}

// TaskText is a task's wording on one side of an edit.
type TaskText struct {
	Title       string    `json:"title"`
	Description string    `json:"description"`
	UpdatedAt   time.Time `json:"updated_at"`
}

// EventPage is a run of a session's events, oldest first.
type EventPage struct {
	Session Session `json:"session"`
	Events  []Event `json:"events"`
	LastSeq int64   `json:"last_seq" doc:"The session's newest event. If the page ends before it, ask again."`
}

// Summary is a session's line in a list.
type Summary struct {
	Session   Session `json:"session"`
	GoalTitle string  `json:"goal_title" doc:"Empty until a goal is set."`
	Tasks     int     `json:"tasks"`
	Completed int     `json:"completed"`
}

// SessionPage lists active sessions, the last started first, and then archived
// ones, the last archived first.
type SessionPage struct {
	Sessions []Summary `json:"sessions"`
	Next     string    `json:"next,omitempty" doc:"The cursor of the next page, if there is one."`
}

// Match is an active session that one of the places of a [FindRequest] leads to.
type Match struct {
	Place     int      `json:"place" doc:"Its index in the request."`
	Session   Session  `json:"session"`
	GoalTitle string   `json:"goal_title" doc:"The first 100 characters. Empty until a goal is set."`
	Attached  bool     `json:"attached" doc:"The place is a directory that is attached to the session, and not its own."`
	Marks     []string `json:"marks"`
}

// Matches are in the order of their places, and for one place the last changed first.
type Matches struct {
	Matches []Match `json:"matches" doc:"The first 200."`
}
