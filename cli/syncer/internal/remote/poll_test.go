package remote

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/backoff"
	"tidemark/internal/testkit"
	"tidemark/shared/client"
)

// idleServer stands in for a server whose drive never changes, on the test's own clock.
type idleServer struct {
	// holds says that it claims to wait, and cheats that it then answers at once.
	holds, cheats bool
	requests      int
}

func (s *idleServer) RoundTrip(req *http.Request) (*http.Response, error) {
	s.requests++
	header := http.Header{}
	if seconds, ok := strings.CutPrefix(req.Header.Get("Prefer"), "wait="); ok && s.holds {
		header.Set("Preference-Applied", "wait="+seconds)
		if !s.cheats && backoff.Sleep(req.Context(), testkit.Must(time.ParseDuration(seconds+"s"))) != nil {
			return nil, req.Context().Err()
		}
	}
	return &http.Response{StatusCode: http.StatusOK, Header: header, Body: io.NopCloser(strings.NewReader(`{"items":[]}`))}, nil
}

// requestsIn polls for a time, and counts the requests.
func (s *idleServer) requestsIn(t *testing.T, p *Poller, span time.Duration) int {
	t.Helper()
	s.requests = 0
	ctx, cancel := context.WithTimeout(t.Context(), span-time.Millisecond)
	defer cancel()
	conn := Conn{Client: testkit.Must(client.New(client.Config{URL: "http://127.0.0.1:0", Transport: s}))}
	if p.Await(ctx, conn, state.Cursor{}) == nil {
		t.Fatal("an idle drive was said to have changed")
	}
	return s.requests
}

func TestRequestsInAnIdleHour(t *testing.T) {
	for name, c := range map[string]struct {
		server idleServer
		every  time.Duration
		want   int
	}{
		"Lambda":                      {idleServer{}, 0, 135},
		"Lambda, every 2 s":           {idleServer{}, 2 * time.Second, 1800},
		"Lambda, every 10 minutes":    {idleServer{}, 10 * time.Minute, 6},
		"serve":                       {idleServer{holds: true}, 0, 144},
		"serve, every 500 ms":         {idleServer{holds: true}, 500 * time.Millisecond, 7200},
		"serve, every 10 s":           {idleServer{holds: true}, 10 * time.Second, 360},
		"a server that does not wait": {idleServer{holds: true, cheats: true}, 0, 135},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := &Poller{Every: c.every}
				p.NoteActivity()
				testkit.Equal(t, "requests", c.server.requestsIn(t, p, time.Hour), c.want)
			})
		})
	}
}

func TestActivityQuickensThePoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, p := &idleServer{}, &Poller{}
		p.NoteActivity()
		server.requestsIn(t, p, time.Hour)
		testkit.Equal(t, "while idle", server.requestsIn(t, p, 11*time.Second), 0)
		p.NoteActivity()
		testkit.Equal(t, "after activity", server.requestsIn(t, p, 11*time.Second), 5)
	})
}
