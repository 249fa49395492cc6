package catalog

// The routes that record job runs.
var (
	RunStart  = Route{ID: "run-start", Method: "POST", Path: "/v1/runs", Function: FnRuns, Access: Owner, Summary: "Start a task, flow, step or map run", Status: 201}
	RunList   = Route{ID: "run-list", Method: "GET", Path: "/v1/runs", Function: FnRuns, Access: Owner, Summary: "List runs, newest first"}
	RunGet    = Route{ID: "run-get", Method: "GET", Path: "/v1/runs/{kind}/{id}", Function: FnRuns, Access: Owner, Summary: "Read a run"}
	RunFinish = Route{ID: "run-finish", Method: "POST", Path: "/v1/runs/{kind}/{id}/finish", Function: FnRuns, Access: Owner, Summary: "Give a run its terminal status"}
)

func runRoutes() []Route {
	return []Route{RunStart, RunList, RunGet, RunFinish}
}
