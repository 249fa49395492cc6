package history_test

import (
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/history"
)

func (s session) forget(dir string, want int64) {
	s.t.Helper()
	got, err := s.Client.ForgetHistory(s.t.Context(), history.Locate(dir))
	if err != nil || got.Directories != want {
		s.t.Fatalf("forget %q = %d, %v; want %d", dir, got.Directories, err, want)
	}
}

func TestForget(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		const numberedSQL = "SELECT seq, path FROM events WHERE session_key = ?1 ORDER BY id"
		open := func(key string, paths ...string) session {
			s := session{server, t, key}
			s.record(paths...)
			return s
		}
		mixed := open("mixed", "/a", "/hush", "/a", "/hush-not", "/hush/x", "/b", "/hush0", "/c")
		mixed.back(2, "/b")
		mixed.back(1, "/hush/x")
		first := open("first", "/hush", "/a", "/b")
		repeated := client.WithIdempotencyKey(t.Context(), "once")
		testkit.Must(server.Client.GoBack(repeated, history.BackRequest{Session: first.key, Steps: 2}))
		only := session{server, t, "only"}
		spooled := history.RecordRequest{Session: only.key, Source: "spool", Visits: []history.Visit{{Location: history.Locate("/hush/\xff"), Number: 1}}}
		testkit.Must(server.Client.RecordHistory(t.Context(), spooled))
		stranger := server.ClientWith(server.NewToken(api.Principal{Owner: "stranger"}))
		testkit.Must(stranger.RecordHistory(t.Context(), history.RecordRequest{Session: "theirs", Paths: []string{"/hush", "/a"}}))
		testkit.Exec(t, server.DB, "DELETE FROM directories WHERE folded = '/hush/x'")

		mixed.forget("/hush/", 3)
		mixed.forget("/hush", 0)
		mixed.wantRows("SELECT path FROM directories WHERE owner = 'tester' ORDER BY path", "/a, /b, /c, /hush-not, /hush0")
		mixed.wantRows("SELECT count(*) FROM idempotency WHERE instr(result, hex('/hush'))", "0")
		mixed.wantRows("SELECT count(*) FROM idempotency WHERE instr(result, hex('/b'))", "1")
		session{server, t, "theirs"}.wantRows(numberedSQL, "1 /hush, 2 /a")

		mixed.wantRows(numberedSQL, "1 /a, 2 /hush-not, 3 /b, 4 /hush0, 5 /c")
		mixed.wantRows(danglingSQL, "0")
		testkit.Equal(t, "cursor", mixed.list().Dir(), "/hush-not")
		mixed.cancel("/c")
		mixed.back(3, "/hush-not")

		_, err := server.Client.GoBack(repeated, history.BackRequest{Session: first.key, Steps: 2})
		wantCode(t, err, history.CodeChanged)
		testkit.Equal(t, "cursor with nothing before it", first.list().Dir(), "/a")

		testkit.Must(server.Client.RecordHistory(t.Context(), spooled))
		_, err = server.Client.GoBack(t.Context(), history.BackRequest{Session: only.key})
		wantCode(t, err, api.CodeNotFound)
		only.record("/d", "/e")
		only.wantRows(numberedSQL, "1 /d, 2 /e")

		for _, bad := range []string{"", "relative"} {
			_, err = server.Client.ForgetHistory(t.Context(), history.Locate(bad))
			wantCode(t, err, api.CodeInvalid)
		}
		only.forget("/", 7)
		only.wantRows("SELECT DISTINCT owner FROM events UNION ALL SELECT DISTINCT owner FROM directories", "stranger, stranger")
	})
}

func TestImport(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		server.Clock.Set(time.UnixMilli(9000))
		s := session{server, t, "s"}
		s.record("/known", "/busy", "/known", "/busy")
		at := func(dir string, visits, ms int64) history.Match {
			return history.Match{Location: history.Locate(dir), Visits: visits, VisitedAt: time.UnixMilli(ms)}
		}
		for range 2 {
			testkit.Must(server.Client.ImportHistory(t.Context(), history.ImportRequest{Directories: []history.Match{
				at("/New\xff", 3, 2000), at("/known", 7, 1000), at("/busy", 1, 1000), at("/future", 1, 99_000),
			}}))
		}
		for _, bad := range [][]history.Match{{}, {at("/fine", 1, 1000), at("relative", 1, 1000)}, {at("/never", 0, 1000)}} {
			_, err := server.Client.ImportHistory(t.Context(), history.ImportRequest{Directories: bad})
			wantCode(t, err, api.CodeInvalid)
		}
		s.wantRows("SELECT path, visits, last_visited_at FROM directories ORDER BY path", "/New\xff 3 2000, /busy 2 9000, /future 1 9000, /known 7 9000")
		s.wantRows(countSQL, "4")
	})
}
