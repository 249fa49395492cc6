package catalog

// The routes that describe the server itself.
var (
	Health  = Route{ID: "health", Method: "GET", Path: "/healthz", Function: FnAdmin, Access: Public, Summary: "Check that the server answers"}
	OpenAPI = Route{ID: "openapi", Method: "GET", Path: "/openapi.json", Function: FnAdmin, Access: Public, Summary: "Describe this API"}
	Status  = Route{ID: "status", Method: "GET", Path: "/v1/status", Function: FnAdmin, Access: Owner, Summary: "Check the token, the schema and the object store"}
)

// The dashboard's pages and forms. Those that run cleanup belong to the function
// that has the rights for it.
var (
	Dashboard        = Route{ID: "dashboard", Method: "GET", Path: "/", Function: FnAdmin, Access: Browser, Summary: "Show the dashboard"}
	DashboardSignIn  = Route{ID: "dashboard-sign-in", Method: "POST", Path: "/sign-in", Function: FnAdmin, Access: Public, Summary: "Trade an admin token for a cookie", Binary: true}
	DashboardSignOut = Route{ID: "dashboard-sign-out", Method: "POST", Path: "/sign-out", Function: FnAdmin, Access: Browser, Summary: "Sign out", Binary: true}
	DashboardJobRun  = Route{ID: "dashboard-job-run", Method: "GET", Path: "/runs/{kind}/{id}", Function: FnAdmin, Access: Browser, Summary: "Show a run and its output"}
	DashboardPreview = Route{ID: "dashboard-preview", Method: "GET", Path: "/preview", Function: FnCleanup, Access: Browser, Summary: "Show what a cleanup would delete"}
	DashboardRun     = Route{ID: "dashboard-run", Method: "POST", Path: "/run", Function: FnCleanup, Access: Browser, Summary: "Run a cleanup now", Binary: true}
)

func adminRoutes() []Route {
	return []Route{Health, OpenAPI, Status, Dashboard, DashboardSignIn, DashboardSignOut, DashboardJobRun, DashboardPreview, DashboardRun}
}
