package history_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/database"
	"tidemark/shared/history"
)

func TestOneRoundTripAtAnyLength(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		for _, events := range []int{10, 10_000} {
			s := session{server, t, fmt.Sprint(events)}
			s.record(numbered(1, events)...)
			for i, call := range []func(){
				func() { s.record("/new") },
				func() { s.deliver(1, 1) },
				func() { s.back(1, "/new") },
				func() { s.list() },
				func() { s.cancel("/d1") },
			} {
				var calls []testkit.Call
				s.Hooks.Before = func(c testkit.Call) error { calls = append(calls, c); return nil }
				call()
				s.Hooks.Before = nil
				if len(calls) != 1 {
					t.Fatalf("call %d with %d events took %d round trips", i, events, len(calls))
				}
				wantNoScan(t, s.DB, calls[0].Statements)
			}
		}
	})
}

// wantNoScan fails on a statement whose work would grow with a table.
func wantNoScan(t *testing.T, db database.DB, statements []database.Statement) {
	t.Helper()
	for _, statement := range statements {
		for _, step := range testkit.Exec(t, db, "EXPLAIN QUERY PLAN ?", statement) {
			plan := step.Text(3)
			harmless := strings.Contains(plan, "VIRTUAL TABLE") || strings.Contains(plan, "CONSTANT ROW") || strings.Contains(plan, "(subquery")
			readsAllOfOwner := strings.HasSuffix(plan, "(owner=?)") && !strings.Contains(plan, "owner_database")
			if strings.HasPrefix(plan, "SCAN") && !harmless || strings.Contains(plan, "TEMP B-TREE") || readsAllOfOwner {
				t.Errorf("%s in %s", plan, statement.SQL)
			}
		}
	}
}

// deliver sends the visits of one spool with these numbers.
func (s session) deliver(from, to int) history.Recorded {
	s.t.Helper()
	request := history.RecordRequest{Session: s.key, Source: "spool"}
	for i, path := range numbered(from, to) {
		request.Visits = append(request.Visits, history.Visit{Location: history.Locate(path), Number: int64(from + i)})
	}
	recorded, err := s.Client.RecordHistory(s.t.Context(), request)
	testkit.Check(s.t, err)
	return recorded
}

func TestNothingAppliesTwice(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		s := session{server, t, "s"}
		s.deliver(1, 3)
		s.back(1, "/d2")
		if got := s.deliver(1, 2); got.Delivered != 3 || got.Cursor != 2 {
			t.Errorf("a repeat = %+v; want 3 delivered, and the cursor still at 2", got)
		}
		s.cancel("/d3")

		// From here on, the answer to each write that succeeds is lost.
		s.Hooks.After = func(c testkit.Call) error {
			if c.Write {
				return database.ErrUncertain
			}
			return nil
		}
		s.deliver(2, 5)
		s.record("/x", "/y")
		s.back(1, "/x")
		s.back(2, "/d4")
		s.cancel("/x")
		s.wantRows(eventsSQL, "/d1, /d2, /d3, /d4, /d5, /x, /y")
		s.wantRows("SELECT max(visits) FROM directories", "1")
		s.cancel("/y")

		for range 2 {
			if reply := s.Do("POST", "/v1/history/back", `{"session":"s"}`, "Idempotency-Key", "k"); !strings.Contains(reply.Body, `"/x"`) {
				t.Errorf("back = %s", reply.Body)
			}
		}
	})
}

func TestRefusals(t *testing.T) {
	s := apptest.Start(t)
	many := func(n, length int) string {
		return strings.Join(slices.Repeat([]string{`"/` + strings.Repeat("x", length-1) + `"`}, n), ",")
	}
	for _, c := range []struct{ route, body, names string }{
		{"record", `{"path":"/a"}`, "session"},
		{"record", `{"session":"","path":"/a"}`, "body.session"},
		{"record", `{"session":"a\u001b","path":"/a"}`, "body.session"},
		{"record", `{"session":"` + strings.Repeat("s", 201) + `","path":"/a"}`, "200 bytes"},
		{"record", `{"session":"s"}`, "body.path"},
		{"record", `{"session":"s","pth":"/a"}`, "pth"},
		{"record", `{"session":"s","path":"~/a"}`, "absolute"},
		{"record", `{"session":"s","path":"/a\u0000"}`, "zero byte"},
		{"record", `{"session":"s","path":"/a","paths":["/b"]}`, "exactly one"},
		{"record", `{"session":"s","path":"/a","path_base64":"L2I="}`, "not both"},
		{"record", `{"session":"s","path_base64":"!"}`, "path_base64"},
		{"record", `{"session":"s","paths":["/a",""]}`, "body.paths[1]"},
		{"record", `{"session":"s","path":` + many(1, history.MaxPathBytes+1) + `}`, "4096"},
		{"record", `{"session":"s","paths":[` + many(history.MaxVisits+1, 2) + `]}`, "1000"},
		{"record", `{"session":"s","paths":[` + many(129, history.MaxPathBytes) + `]}`, "524288"},
		{"record", `{"session":"s","source":"x","path":"/a"}`, "body.source"},
		{"record", `{"session":"s","visits":[{"path":"/a","number":1}]}`, "source"},
		{"record", `{"session":"s","source":"x","visits":[{"path":"/a","number":2},{"path":"/b","number":2}]}`, "body.visits[1]"},
		{"back", `{"session":"s","steps":0}`, "body.steps"},
		{"back", `{"session":"s","steps":1000}`, "body.steps"},
		{"back", `{"session":"s","steps":"2"}`, "body.steps"},
		{"cancel", `{}`, "session"},
	} {
		reply := s.Do("POST", "/v1/history/"+c.route, c.body)
		if reply.Status != http.StatusUnprocessableEntity || !strings.Contains(reply.Body, c.names) {
			t.Errorf("%s %.80s = %d %s; want a 422 that names %s", c.route, c.body, reply.Status, reply.Body, c.names)
		}
	}
	if n := testkit.Int(t, s.DB, "SELECT count(*) FROM events"); n != 0 {
		t.Errorf("refused requests left %d events", n)
	}
}
