package client

import (
	"context"
	"maps"
	"net/url"
	"strconv"
	"unicode/utf8"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/tasks"
)

// StartTaskSession starts a session in the target's directory. If one is active
// there already, it returns that one with Changed at zero.
func (c *Client) StartTaskSession(ctx context.Context, dir tasks.Target) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksStart, dir, &dir.Dir)
}

// ArchiveTaskSession archives a session. Doing so again changes nothing.
func (c *Client) ArchiveTaskSession(ctx context.Context, target tasks.Target) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksArchive, target, &target.Dir)
}

// UnarchiveTaskSession makes a session active again. It fails with
// [tasks.CodeDirTaken] if the session's directory has another by now.
func (c *Client) UnarchiveTaskSession(ctx context.Context, target tasks.Target) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksUnarchive, target, &target.Dir)
}

// AttachTaskSession makes a directory use a session. It fails with
// [tasks.CodeDirTaken] if the directory has another.
func (c *Client) AttachTaskSession(ctx context.Context, r tasks.AttachRequest) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksAttach, r, &r.Dir)
}

// DetachTaskSession takes an attached directory from a session.
func (c *Client) DetachTaskSession(ctx context.Context, r tasks.DetachRequest) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksDetach, r, &r.Dir)
}

// MarkTaskSession records marks by which [Client.FindTaskSessions] finds a session.
func (c *Client) MarkTaskSession(ctx context.Context, r tasks.MarkRequest) (tasks.Session, error) {
	return call[tasks.Session](ctx, c, request{route: catalog.TasksMark, body: r})
}

// FindTaskSessions returns the active sessions of some places. It changes nothing.
func (c *Client) FindTaskSessions(ctx context.Context, r tasks.FindRequest) (tasks.Matches, error) {
	return call[tasks.Matches](ctx, c, request{route: catalog.TasksFind, body: r})
}

// SetGoal gives a session its first goal.
func (c *Client) SetGoal(ctx context.Context, r tasks.SetGoalRequest) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksSetGoal, r, &r.Dir, &r.Title, &r.Description)
}

// UpdateGoal changes a session's goal.
func (c *Client) UpdateGoal(ctx context.Context, r tasks.UpdateGoalRequest) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksUpdateGoal, r, &r.Dir, r.Title, r.Description, &r.Reason)
}

// AddTasks adds all of the tasks, in order, or none.
func (c *Client) AddTasks(ctx context.Context, r tasks.AddRequest) (tasks.Change, error) {
	texts := []*string{&r.Dir}
	for _, task := range r.Tasks {
		texts = append(texts, &task.Title, &task.Description)
	}
	return c.changeTasks(ctx, catalog.TasksAdd, r, texts...)
}

// UpdateTask changes a task. A claim that is lost fails with
// [tasks.CodeStatusMismatch].
func (c *Client) UpdateTask(ctx context.Context, r tasks.UpdateRequest) (tasks.Change, error) {
	return c.changeTasks(ctx, catalog.TasksUpdate, r, &r.Dir, r.Title, r.Description, &r.Reason)
}

// TaskPlan returns a session's goal and tasks, in one round trip.
func (c *Client) TaskPlan(ctx context.Context, q tasks.PlanQuery) (tasks.Plan, error) {
	return call[tasks.Plan](ctx, c, request{route: catalog.TasksPlan, query: taskQuery(q.Target, 0, url.Values{"status": {string(q.Status)}})})
}

// TaskEvents returns one page of a session's events.
func (c *Client) TaskEvents(ctx context.Context, q tasks.EventQuery) (tasks.EventPage, error) {
	query := taskQuery(q.Target, q.Limit, url.Values{"after": {strconv.FormatInt(q.After, 10)}, "tail": {strconv.FormatBool(q.Tail)}})
	return call[tasks.EventPage](ctx, c, request{route: catalog.TasksEvents, query: query})
}

// TaskSessions returns one page of sessions.
func (c *Client) TaskSessions(ctx context.Context, q tasks.SessionQuery) (tasks.SessionPage, error) {
	query := taskQuery(tasks.Target{Dir: q.Dir, DirBase64: q.DirBase64}, q.Limit, url.Values{"state": {string(q.State)}, "cursor": {q.Cursor}})
	return call[tasks.SessionPage](ctx, c, request{route: catalog.TasksSessions, query: query})
}

// changeTasks sends a write, unless JSON would alter one of its texts.
func (c *Client) changeTasks(ctx context.Context, route catalog.Route, body any, texts ...*string) (tasks.Change, error) {
	for _, text := range texts {
		if text != nil && !utf8.ValidString(*text) {
			return tasks.Change{}, api.Invalid("body", "%.40q is not UTF-8; convert it, as with iconv", *text)
		}
	}
	return call[tasks.Change](ctx, c, request{route: route, body: body})
}

// taskQuery adds a target and a limit to a query, and drops what is not set.
func taskQuery(t tasks.Target, limit int, query url.Values) url.Values {
	maps.Copy(query, url.Values{"dir": {t.Dir}, "dir_base64": {t.DirBase64}, "session": {t.Session}})
	if limit != 0 {
		query.Set("limit", strconv.Itoa(limit))
	}
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	return query
}
