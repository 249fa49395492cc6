package tasks

// Target names a session, by exactly one of its fields. [InDir] makes one from a
// directory.
type Target struct {
	Dir       string `json:"dir,omitempty" query:"dir" doc:"An absolute path with its symlinks resolved. The nearest active session at or above it is meant."`
	DirBase64 string `json:"dir_base64,omitempty" query:"dir_base64" doc:"In place of dir, for a path that is not UTF-8."`
	Session   string `json:"session,omitempty" query:"session" doc:"A session's id, in place of dir."`
}

// SetGoalRequest gives a session its first goal.
type SetGoalRequest struct {
	Target
	Title       string `json:"title"`
	Description string `json:"description,omitempty"`
	Cmd         string `json:"cmd,omitempty" doc:"The command to record in the event."`
}

// Edit changes wording. A nil field stays as it is.
type Edit struct {
	Title       *string `json:"title,omitempty"`
	Description *string `json:"description,omitempty"`
	Reason      string  `json:"reason,omitempty" doc:"Needed with a title, a description, or the status failed or cancelled."`
	Cmd         string  `json:"cmd,omitempty" doc:"The command to record in the event."`
}

// UpdateGoalRequest changes a goal.
type UpdateGoalRequest struct {
	Target
	Edit
}

// NewTask is a task to add.
type NewTask struct {
	Title       string `json:"title"`
	Description string `json:"description,omitempty"`
}

// AddRequest adds tasks. One that was added before, whatever has become of it
// since, is passed over.
type AddRequest struct {
	Target
	Tasks []NewTask `json:"tasks"`
	Cmd   string    `json:"cmd,omitempty" doc:"The command to record in the events."`
}

// UpdateRequest changes a task's wording, its status, or both.
type UpdateRequest struct {
	Target
	ID string `json:"id"`
	Edit
	Status   Status `json:"status,omitempty" enum:"pending,in_progress,completed,failed,cancelled"`
	IfStatus Status `json:"if_status,omitempty" enum:"pending,in_progress,completed,failed,cancelled" doc:"Change nothing unless the task has this status."`
}

// PlanQuery asks for a plan.
type PlanQuery struct {
	Target
	Status Status `query:"status" enum:"pending,in_progress,completed,failed,cancelled" doc:"List only the tasks with this status."`
}

// EventQuery asks for events. A zero Limit means the default.
type EventQuery struct {
	Target
	After int64 `query:"after" minimum:"0" doc:"The last sequence number seen."`
	Limit int   `query:"limit" default:"1000" minimum:"1" maximum:"1000"`
	Tail  bool  `query:"tail" doc:"Skip ahead, so that at most limit events are left."`
}

// SessionQuery asks for a page of sessions. A zero Limit means the default.
type SessionQuery struct {
	Dir       string `query:"dir" doc:"List only the sessions of exactly this directory, attached ones included."`
	DirBase64 string `query:"dir_base64" doc:"In place of dir, for a path that is not UTF-8."`
	State     State  `query:"state" enum:"active,archived"`
	Limit     int    `query:"limit" default:"50" minimum:"1" maximum:"200"`
	Cursor    string `query:"cursor" doc:"The next field of the page before."`
}

// DetachRequest names a session and one directory.
type DetachRequest struct {
	Session   string `json:"session" doc:"A session's id."`
	Dir       string `json:"dir,omitempty" doc:"An absolute path with its symlinks resolved."`
	DirBase64 string `json:"dir_base64,omitempty" doc:"In place of dir, for a path that is not UTF-8."`
}

// AttachRequest makes a directory use an active session.
type AttachRequest struct {
	Session   string `json:"session" doc:"A session's id."`
	Dir       string `json:"dir,omitempty" doc:"An absolute path with its symlinks resolved."`
	DirBase64 string `json:"dir_base64,omitempty" doc:"In place of dir, for a path that is not UTF-8."`
	Move      bool   `json:"move,omitempty" doc:"Put the directory in place of the session's own, and drop the marks of that one."`
}

// MarkRequest adds to what a session's directory is known by.
type MarkRequest struct {
	Session string   `json:"session" doc:"A session's id."`
	Marks   []string `json:"marks" minItems:"1" maxItems:"16" doc:"Each is 32 hex digits that the server only compares."`
}

// Place is a directory or a mark, by exactly one of its fields.
type Place struct {
	Dir       string `json:"dir,omitempty" doc:"Exactly this directory, and not its parents."`
	DirBase64 string `json:"dir_base64,omitempty" doc:"In place of dir, for a path that is not UTF-8."`
	Mark      string `json:"mark,omitempty"`
}

// FindRequest asks for the active sessions of some places.
type FindRequest struct {
	Places []Place `json:"places" minItems:"1" maxItems:"4096"`
}

// Codes of this domain's problems.
const (
	CodeNoSession       = "no_session"
	CodeSessionArchived = "session_archived"
	CodeSessionFull     = "session_full"
	CodeGoalExists      = "goal_exists"
	CodeNoGoal          = "no_goal"
	CodeNoTask          = "no_task"
	CodeReasonRequired  = "reason_required"
	CodeStatusMismatch  = "status_mismatch"
	CodeDirTaken        = "dir_taken"
	CodeNotAttached     = "not_attached"
)
