package catalog

// The routes of task sessions.
var (
	TasksStart      = Route{ID: "tasks-start", Method: "POST", Path: "/v1/tasks/start", Function: FnTasks, Access: Owner, Summary: "Start a directory's session, unless it has one"}
	TasksArchive    = Route{ID: "tasks-archive", Method: "POST", Path: "/v1/tasks/archive", Function: FnTasks, Access: Owner, Summary: "Archive a session"}
	TasksUnarchive  = Route{ID: "tasks-unarchive", Method: "POST", Path: "/v1/tasks/unarchive", Function: FnTasks, Access: Owner, Summary: "Make an archived session active again"}
	TasksAttach     = Route{ID: "tasks-attach", Method: "POST", Path: "/v1/tasks/attach", Function: FnTasks, Access: Owner, Summary: "Make a further directory use a session, or move the session there"}
	TasksDetach     = Route{ID: "tasks-detach", Method: "POST", Path: "/v1/tasks/detach", Function: FnTasks, Access: Owner, Summary: "Take an attached directory from a session"}
	TasksMark       = Route{ID: "tasks-mark", Method: "POST", Path: "/v1/tasks/mark", Function: FnTasks, Access: Owner, Summary: "Record what a session's directory is known by"}
	TasksFind       = Route{ID: "tasks-find", Method: "POST", Path: "/v1/tasks/find", Function: FnTasks, Access: Owner, Summary: "Find the active sessions of directories and marks"}
	TasksSetGoal    = Route{ID: "tasks-set-goal", Method: "POST", Path: "/v1/tasks/goal/set", Function: FnTasks, Access: Owner, Summary: "Give a session its goal"}
	TasksUpdateGoal = Route{ID: "tasks-update-goal", Method: "POST", Path: "/v1/tasks/goal/update", Function: FnTasks, Access: Owner, Summary: "Change the goal, with a reason"}
	TasksAdd        = Route{ID: "tasks-add", Method: "POST", Path: "/v1/tasks/add", Function: FnTasks, Access: Owner, Summary: "Add tasks, all or none, in order"}
	TasksUpdate     = Route{ID: "tasks-update", Method: "POST", Path: "/v1/tasks/update", Function: FnTasks, Access: Owner, Summary: "Change or claim a task"}
	TasksPlan       = Route{ID: "tasks-plan", Method: "GET", Path: "/v1/tasks/plan", Function: FnTasks, Access: Owner, Summary: "Read a session's goal and tasks"}
	TasksEvents     = Route{ID: "tasks-events", Method: "GET", Path: "/v1/tasks/events", Function: FnTasks, Access: Owner, Summary: "List a session's events after a sequence number"}
	TasksSessions   = Route{ID: "tasks-sessions", Method: "GET", Path: "/v1/tasks/sessions", Function: FnTasks, Access: Owner, Summary: "List sessions, active ones first"}
)

func taskRoutes() []Route {
	return []Route{
		TasksStart, TasksArchive, TasksUnarchive, TasksAttach, TasksDetach, TasksMark, TasksFind,
		TasksSetGoal, TasksUpdateGoal, TasksAdd, TasksUpdate, TasksPlan, TasksEvents, TasksSessions,
	}
}
