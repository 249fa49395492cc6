package catalog

// The routes that run and inspect cleanup.
var (
	CleanupRun     = Route{ID: "cleanup-run", Method: "POST", Path: "/v1/cleanup", Function: FnCleanup, Access: Admin, Summary: "Run cleanup, or forecast it"}
	CleanupHistory = Route{ID: "cleanup-history", Method: "GET", Path: "/v1/cleanup/history", Function: FnAdmin, Access: Admin, Summary: "List recent cleanups"}
	CleanupTrend   = Route{ID: "cleanup-trend", Method: "GET", Path: "/v1/cleanup/trend", Function: FnAdmin, Access: Admin, Summary: "Show storage and bytes reclaimed by day"}
	CleanupLock    = Route{ID: "cleanup-lock", Method: "GET", Path: "/v1/cleanup/lock", Function: FnAdmin, Access: Admin, Summary: "Show who holds the cleanup lock"}
	CleanupJobs    = Route{ID: "cleanup-jobs", Method: "GET", Path: "/v1/cleanup/jobs", Function: FnAdmin, Access: Admin, Summary: "Show each job's last success, next run and backlog"}

	CleanupPeriods       = Route{ID: "cleanup-periods", Method: "GET", Path: "/v1/cleanup/periods", Function: FnAdmin, Access: Owner, Summary: "List the retention periods"}
	CleanupPeriodsChange = Route{ID: "cleanup-periods-change", Method: "POST", Path: "/v1/cleanup/periods", Function: FnAdmin, Access: Admin, Summary: "Store retention periods, or reset them"}
)

func cleanupRoutes() []Route {
	return []Route{CleanupRun, CleanupHistory, CleanupTrend, CleanupLock, CleanupJobs, CleanupPeriods, CleanupPeriodsChange}
}
