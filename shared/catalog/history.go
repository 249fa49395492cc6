package catalog

// The routes of directory history.
var (
	HistoryRecord = Route{ID: "history-record", Method: "POST", Path: "/v1/history/record", Function: FnRecord, Access: Owner, Summary: "Record directory changes"}
	HistoryBack   = Route{ID: "history-back", Method: "POST", Path: "/v1/history/back", Function: FnBack, Access: Owner, Summary: "Move a session's cursor back"}
	HistoryCancel = Route{ID: "history-cancel", Method: "POST", Path: "/v1/history/cancel", Function: FnCancel, Access: Owner, Summary: "Undo the latest move back"}
	HistoryList   = Route{ID: "history-list", Method: "GET", Path: "/v1/history", Function: FnHistory, Access: Owner, Summary: "List the entries behind a session's cursor"}
	HistorySearch = Route{ID: "history-search", Method: "GET", Path: "/v1/history/search", Function: FnHistory, Access: Owner, Summary: "Find directories by frequency and recency"}
	HistoryImport = Route{ID: "history-import", Method: "POST", Path: "/v1/history/import", Function: FnRecord, Access: Owner, Summary: "Add directories to the search"}
	HistoryForget = Route{ID: "history-forget", Method: "POST", Path: "/v1/history/forget", Function: FnRecord, Access: Owner, Summary: "Delete a directory and all below it from every session"}
)

func historyRoutes() []Route {
	return []Route{HistoryRecord, HistoryBack, HistoryCancel, HistoryList, HistorySearch, HistoryImport, HistoryForget}
}
