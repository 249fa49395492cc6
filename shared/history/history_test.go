package history_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/history"
)

const (
	stateSQL  = "SELECT cursor_id, last_bd_delta, last_bd_from_id, last_bd_to_id, last_bd_armed, last_seen_at FROM sessions WHERE session_key = ?1"
	movesSQL  = "SELECT from_id, to_id, created_at FROM undo_moves WHERE session_key = ?1 ORDER BY id"
	eventsSQL = "SELECT path FROM events WHERE session_key = ?1 ORDER BY id"
	countSQL  = "SELECT count(*) FROM events WHERE session_key = ?1"
)

// The cases share a server, each in a session of its own. The first expects an
// empty database.
func TestSessions(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		for _, c := range []struct {
			name string
			test func(session)
		}{
			{"rows after each transition", testTransitions},
			{"past the start", testPastTheStart},
			{"repeated path", testRepeatedPath},
			{"record after back", testRecordAfterBack},
			{"preconditions", testPreconditions},
			{"discard", testDiscard},
			{"paths are bytes", testPathsAreBytes},
			{"rotation", testRotation},
			{"rotation spares what is referenced", testRotationSparesReferences},
			{"owners", testOwners},
		} {
			t.Run(c.name, func(t *testing.T) { c.test(session{server, t, c.name}) })
		}
	})
}

func testTransitions(s session) {
	defer s.Clock.Set(s.Clock.Now())
	s.Clock.Set(time.UnixMilli(1000))
	s.record("/work")
	s.wantRows("SELECT id, path, ts FROM events WHERE session_key = ?1", "1 /work 1000")
	s.wantRows(stateSQL, "1 0 0 0 0 1000")
	s.wantRows(movesSQL, "")

	s.record(numbered(2, 8)...)
	s.Clock.Set(time.UnixMilli(2000))
	s.back(3, "/d5")
	s.wantRows(stateSQL, "5 3 8 5 1 2000")
	s.wantRows(movesSQL, "8 5 2000")

	s.Clock.Set(time.UnixMilli(3000))
	s.cancel("/d8")
	s.wantRows(stateSQL, "8 0 0 0 0 3000")
	s.wantRows(movesSQL, "")
	s.wantRows(countSQL, "8")
}

func testPastTheStart(s session) {
	s.record("/a", "/b", "/c", "/d")
	s.back(0, "/c")
	s.back(999, "/a")
	_, err := s.Client.GoBack(s.t.Context(), history.BackRequest{Session: s.key})
	wantCode(s.t, err, history.CodeAtOldest)
	s.wantRows("SELECT last_bd_delta FROM sessions WHERE session_key = ?1", "2")
	s.cancel("/c")
	s.cancel("/d")
	_, err = s.Client.CancelBack(s.t.Context(), history.CancelRequest{Session: s.key})
	wantCode(s.t, err, history.CodeNothingToCancel)
}

func testRepeatedPath(s session) {
	s.record("/a", "/a", "/b")
	s.back(1, "/a")
	s.record("/b")
	s.wantRows(eventsSQL, "/a, /b")
	s.wantRows(movesSQL, "")
	s.back(1, "/a")
	s.record("/b", "/c", "/c", "/b")
	s.wantRows(eventsSQL, "/a, /b, /c, /b")
	s.back(2, "/b")
	s.back(1, "/a")
}

func testRecordAfterBack(s session) {
	s.record("/a", "/b", "/c")
	s.back(2, "/a")
	s.record("/x")
	s.wantRows(eventsSQL, "/a, /b, /c, /x")
	s.back(1, "/c")
}

func testPreconditions(s session) {
	s.record("/a", "/b", "/c")
	stale := s.list()
	s.back(1, "/b")
	_, err := s.Client.GoBack(s.t.Context(), history.BackRequest{Session: s.key, Cursor: stale.Cursor})
	wantCode(s.t, err, history.CodeChanged)

	// The same move, made again, is another move.
	stale = s.list()
	s.cancel("/c")
	s.back(1, "/b")
	_, err = s.Client.CancelBack(s.t.Context(), history.CancelRequest{Session: s.key, Move: stale.Undo.ID})
	wantCode(s.t, err, history.CodeChanged)

	fresh := s.list()
	if fresh.Path != "/b" || len(fresh.Entries) != 1 || fresh.Entries[0].Path != "/a" || fresh.Undo.Path != "/c" || fresh.Undo.Steps != 1 {
		s.t.Fatalf("listing = %+v", fresh)
	}
	_, err = s.Client.GoBack(s.t.Context(), history.BackRequest{Session: s.key, Cursor: fresh.Cursor})
	testkit.Check(s.t, err)
}

func testDiscard(s session) {
	s.record("/a", "/b", "/c")
	s.back(1, "/b")
	s.back(1, "/a")
	got, err := s.Client.CancelBack(s.t.Context(), history.CancelRequest{Session: s.key, Move: s.list().Undo.ID, Discard: true})
	if err != nil || got.Path != "/a" {
		s.t.Fatalf("discard = %+v, %v", got, err)
	}
	s.cancel("/c")
}

func testPathsAreBytes(s session) {
	for _, dir := range []string{"/caf\xe9", "/a\nb", `/'; DROP TABLE events; --"\`, "/İ日本", "/" + strings.Repeat("x", history.MaxPathBytes-1)} {
		_, err := s.Client.RecordHistory(s.t.Context(), history.RecordRequest{Session: s.key, Visits: []history.Visit{
			{Location: history.Locate(dir)}, {Location: history.Locate("/next")},
		}})
		testkit.Check(s.t, err)
		if got := s.list().Entries[0].Dir(); got != dir {
			s.t.Errorf("listed %q, want %q", got, dir)
		}
		s.back(1, dir)
	}
	s.Do("POST", "/v1/history/record", `{"session":"raw","path_base64":"L/8="}`)
	s.Do("POST", "/v1/history/record", `{"session":"raw","path":"/b"}`)
	if reply := s.Do("POST", "/v1/history/back", `{"session":"raw"}`); reply.Status != http.StatusOK || !strings.HasPrefix(reply.Body, `{"path_base64":"L/8=",`) {
		s.t.Errorf("back = %d %s", reply.Status, reply.Body)
	}
}

func testOwners(s session) {
	s.record("/private-a", "/private-b")
	s.back(1, "/private-a")
	ctx, stranger := s.t.Context(), s.ClientOf("stranger")
	_, err := stranger.ListHistory(ctx, history.ListRequest{Session: s.key})
	wantCode(s.t, err, api.CodeNotFound)
	_, err = stranger.GoBack(ctx, history.BackRequest{Session: s.key})
	wantCode(s.t, err, api.CodeNotFound)
	_, err = stranger.CancelBack(ctx, history.CancelRequest{Session: s.key})
	wantCode(s.t, err, api.CodeNotFound)
	if found, err := stranger.SearchHistory(ctx, history.SearchRequest{Words: []string{"private"}}); err != nil || len(found.Matches) > 0 {
		s.t.Errorf("a stranger found %v, %v", found, err)
	}
	_, err = stranger.RecordHistory(ctx, history.RecordRequest{Session: s.key, Paths: []string{"/theirs"}})
	testkit.Check(s.t, err)
	s.cancel("/private-b")
}
