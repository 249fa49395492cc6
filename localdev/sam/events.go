package main

import (
	"encoding/json"
	"net/http/httptest"
	"strings"
	"time"

	"tidemark/localdev/internal/gateway"
	"tidemark/shared/catalog"
)

// sampleEvents returns events for `sam local invoke`. A file's name starts with
// its function's, up to the first dot.
func sampleEvents() (map[string][]byte, error) {
	files := map[string][]byte{"events/migrate.json": []byte("{}\n")}
	for _, schedule := range catalog.Schedules() {
		files["events/"+string(schedule.Function)+"."+schedule.Name+".json"] = []byte(schedule.Payload() + "\n")
	}
	for _, sample := range []struct {
		route       catalog.Route
		query, body string
	}{
		{route: catalog.HistoryRecord, body: `{"session":"sample","paths":["/home/me","/home/me/src"]}`},
		{route: catalog.HistoryBack, body: `{"session":"sample","steps":1}`},
		{route: catalog.HistoryCancel, body: `{"session":"sample"}`},
		{route: catalog.HistoryList, query: "?session=sample"},
		{route: catalog.Status},
		{route: catalog.CleanupRun, body: `{"dry_run":true}`},
	} {
		route := sample.route
		r := httptest.NewRequest(route.Method, "http://127.0.0.1:3000"+route.Path+sample.query, strings.NewReader(sample.body))
		r.Header.Set("Authorization", "Bearer TOKEN")
		if sample.body != "" {
			r.Header.Set("Content-Type", "application/json")
		}
		match := gateway.Find(catalog.Routes(), route.Method, route.Path)
		data, err := json.MarshalIndent(gateway.Event(r, []byte(sample.body), match, time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)), "", "  ")
		if err != nil {
			return nil, err
		}
		files["events/"+string(route.Function)+".json"] = append(data, '\n')
	}
	return files, nil
}
