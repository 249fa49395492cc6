package catalog

// The routes that record job runs.
var (
	RunStart  = Route{ID: "run-start", Method: "POST", Path: "/v1/runs", Function: FnRuns, Access: Owner, Summary: "Start a task, flow, step or map run", Status: 201}
	RunList   = Route{ID: "run-list", Method: "GET", Path: "/v1/runs", Function: FnRuns, Access: Owner, Summary: "List runs, newest first"}
	RunGet    = Route{ID: "run-get", Method: "GET", Path: "/v1/runs/{kind}/{id}", Function: FnRuns, Access: Owner, Summary: "Read a run"}
	RunFinish = Route{ID: "run-finish", Method: "POST", Path: "/v1/runs/{kind}/{id}/finish", Function: FnRuns, Access: Owner, Summary: "Give a run its terminal status"}
)

// The routes that say when jobs are due. A name can hold a slash, so it is in no path.
var (
	ExpectationPut    = Route{ID: "expectation-put", Method: "PUT", Path: "/v1/expectations", Function: FnRuns, Access: Owner, Summary: "Expect a job on a schedule"}
	ExpectationList   = Route{ID: "expectation-list", Method: "GET", Path: "/v1/expectations", Function: FnRuns, Access: Owner, Summary: "List expected jobs, and where each stands"}
	ExpectationDelete = Route{ID: "expectation-delete", Method: "DELETE", Path: "/v1/expectations", Function: FnRuns, Access: Owner, Summary: "Stop expecting a job"}
)

func runRoutes() []Route {
	return []Route{RunStart, RunList, RunGet, RunFinish, ExpectationPut, ExpectationList, ExpectationDelete}
}
