// Package hooktest receives alerts on loopback.
package hooktest

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
)

// Secret is the part of a hook's URL that must show nowhere.
const Secret = "hunter2"

// Alert is what a hook was posted.
type Alert struct {
	ID                                             int64
	Text, Event, Source, Owner, Name, Kind, Detail string
}

// Hook keeps the alerts that it accepts.
type Hook struct {
	URL string

	mu     sync.Mutex
	alerts []Alert
	status func(Alert) int
}

// Start serves a hook that accepts everything.
func Start(t testing.TB) *Hook {
	t.Helper()
	h := &Hook{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var alert Alert
		err := json.NewDecoder(r.Body).Decode(&alert)
		if err != nil || r.Method != http.MethodPost || r.Header.Get("Content-Type") != "application/json" {
			t.Errorf("the hook got %s with %v: %v", r.Method, r.Header, err)
		}
		w.Header().Set("Location", r.URL.Path)
		w.WriteHeader(h.receive(alert))
		_, _ = w.Write([]byte(r.URL.Path))
	}))
	t.Cleanup(server.Close)
	h.URL = server.URL + "/services/" + Secret
	return h
}

func (h *Hook) receive(alert Alert) int {
	h.mu.Lock()
	defer h.mu.Unlock()
	status := http.StatusOK
	if h.status != nil {
		status = h.status(alert)
	}
	if status == http.StatusOK {
		h.alerts = append(h.alerts, alert)
	}
	return status
}

// Answer chooses the status of later answers. Nil means 200.
func (h *Hook) Answer(status func(Alert) int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.status = status
}

// Take returns the alerts that were accepted since the last call.
func (h *Hook) Take() []Alert {
	h.mu.Lock()
	defer h.mu.Unlock()
	taken := h.alerts
	h.alerts = nil
	return taken
}

// Events is [Hook.Take] with each alert as its name, kind and event.
func (h *Hook) Events() []string {
	var events []string
	for _, alert := range h.Take() {
		events = append(events, alert.Name+" "+alert.Kind+" "+alert.Event)
	}
	return events
}
