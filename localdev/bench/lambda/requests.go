package main

import (
	"context"
	"fmt"
	"net/http/httptest"
	"strings"
	"time"

	"tidemark/localdev/internal/gateway"
	"tidemark/localdev/internal/harness"
	"tidemark/shared/catalog"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/history"
)

const empty catalog.Function = "empty"

// prepare returns an event for each function, and stores what it takes for each
// to succeed the given number of times.
func prepare(ctx context.Context, h *harness.Harness, calls int) (map[catalog.Function][]byte, error) {
	token, err := h.Token(ctx, "bench", true)
	if err != nil {
		return nil, err
	}
	c, err := client.New(client.Config{URL: h.URL, Token: token})
	if err != nil {
		return nil, err
	}
	work, err := c.Drive(ctx, drive.DriveRequest{Name: "work", Create: true})
	if err != nil {
		return nil, err
	}
	for i := range calls + 1 {
		if _, err := c.RecordHistory(ctx, history.RecordRequest{Session: "moves", Location: history.Locate(fmt.Sprint("/", i))}); err != nil {
			return nil, err
		}
	}
	events := map[catalog.Function][]byte{catalog.FnMigrate: []byte("{}")}
	for _, sample := range []struct {
		route       catalog.Route
		query, body string
	}{
		{route: catalog.HistoryRecord, body: `{"session":"visits","paths":["/a","/b"]}`},
		{route: catalog.HistoryBack, body: `{"session":"moves"}`},
		{route: catalog.HistoryCancel, body: `{"session":"moves"}`},
		{route: catalog.HistoryList, query: "?session=moves"},
		{route: catalog.SyncPlan, body: `{"drive_id":"` + work.ID + `","views":[]}`},
		{route: catalog.DriveFind, body: `{"name":"work"}`},
		{route: catalog.TasksSessions},
		{route: catalog.CanvasCreate, body: `{}`},
		{route: catalog.RunStart, body: `{"name":"backup"}`},
		{route: catalog.CleanupLock},
		{route: catalog.CleanupRun, body: `{"due_only":true}`},
	} {
		route := sample.route
		r := httptest.NewRequest(route.Method, route.Path+sample.query, strings.NewReader(sample.body))
		r.Header.Set("Authorization", "Bearer "+token)
		match := gateway.Find(catalog.Routes(), route.Method, route.Path)
		if events[route.Function], err = gateway.Marshal(gateway.Event(r, []byte(sample.body), match, time.Now())); err != nil {
			return nil, err
		}
	}
	events[empty] = events[catalog.FnRecord]
	return events, nil
}
