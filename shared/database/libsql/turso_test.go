package libsql_test

import (
	"crypto/tls"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/internal/testkit/tursoproxy"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

var insert = database.Stmt("INSERT INTO t VALUES (NULL)")

// turso is a database with an empty table t, behind the stand-in.
type turso struct {
	*tursoproxy.Proxy
	db *libsql.DB
}

func startTurso(t *testing.T, use func(*testing.T, *tls.Config), config tursoproxy.Config) turso {
	config.Sqld = testkit.Sqld(t).Addr
	proxy := tursoproxy.Start(t, config)
	use(t, proxy.TLS())
	db := open(t, libsql.Config{URL: strings.Replace(proxy.URL, "https", "libsql", 1), Token: tursoproxy.Token})
	testkit.Exec(t, db, "CREATE TABLE t (id INTEGER PRIMARY KEY)")
	return turso{proxy, db}
}

// burst leaves several streams idle, and under HTTP/1.1 several connections.
func (s turso) burst(t *testing.T) {
	var wg sync.WaitGroup
	for range 16 {
		wg.Go(func() {
			if _, err := s.db.Read(t.Context(), database.Stmt("SELECT length(hex(zeroblob(1000000)))")); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

// write returns how many requests an insert took, and how many rows it added.
func (s turso) write(t *testing.T) (requests int, added int64, err error) {
	const count = "SELECT count(*) FROM t"
	before := len(s.Hosts())
	_, err = s.db.Batch(t.Context(), insert)
	requests, added = len(s.Hosts())-before, testkit.Int(t, s.db, count)
	testkit.Exec(t, s.db, "DELETE FROM t")
	return requests, added, err
}

func isDefinite(err error) bool {
	return err != nil && !errors.Is(err, database.ErrUncertain) && !errors.Is(err, database.ErrUnavailable)
}

func TestLostStreamsCostOneRequest(t *testing.T) {
	eachClient(t, func(t *testing.T, use func(*testing.T, *tls.Config)) {
		s := startTurso(t, use, tursoproxy.Config{})
		for _, answer := range tursoproxy.LostStreams() {
			s.burst(t)
			s.LoseStreams(answer)
			if requests, added, err := s.write(t); err != nil || requests != 2 || added != 1 {
				t.Errorf("%v: %d requests added %d rows, %v", answer, requests, added, err)
			}
		}
	})
}

func TestAStreamWithNoBatonIsNotKept(t *testing.T) {
	for noBatons, want := range map[bool]int{true: 0, false: 1} {
		s := startTurso(t, useOwnClient, tursoproxy.Config{NoBatons: noBatons})
		if requests, added, err := s.write(t); err != nil || requests != 1 || added != 1 {
			t.Errorf("%d requests added %d rows, %v", requests, added, err)
		}
		if got := s.db.IdleStreams(); got != want {
			t.Errorf("with no batons %v: %d streams are kept, want %d", noBatons, got, want)
		}
	}
}

func TestAWriteThatMayHaveRunIsNotSentAgain(t *testing.T) {
	for _, noBatons := range []bool{false, true} {
		s := startTurso(t, useOwnClient, tursoproxy.Config{NoBatons: noBatons})
		answers := []tursoproxy.Refusal{{Status: 408}, {Status: 500, Error: "database is locked"}, {Status: 502}, {Status: 503}, {Status: 504}}
		if noBatons {
			answers = append(answers, tursoproxy.LostStreams()[:4]...)
		}
		for _, answer := range answers {
			s.FailNext(answer)
			if requests, added, err := s.write(t); !errors.Is(err, database.ErrUncertain) || requests != 1 || added != 1 {
				t.Errorf("%v: %d requests added %d rows, %v", answer, requests, added, err)
			}
			s.FailNext(answer)
			if n := testkit.Int(t, s.db, "SELECT 7"); n != 7 {
				t.Errorf("%v: a read gave %d", answer, n)
			}
		}
	}
}

func TestWrongSettingsGetAdvice(t *testing.T) {
	s := startTurso(t, useOwnClient, tursoproxy.Config{})
	wantAdvice := func(config libsql.Config, advice string) {
		t.Helper()
		_, err := open(t, config).Read(t.Context(), database.Stmt("SELECT 1"))
		if !isDefinite(err) || !strings.Contains(err.Error(), advice) {
			t.Errorf("%+v: got %v, want %q", config, err, advice)
		}
	}
	for _, token := range []string{"", tursoproxy.ExpiredToken, "cut short"} {
		wantAdvice(libsql.Config{URL: s.URL, Token: token}, "refused its token")
	}
	wantAdvice(libsql.Config{URL: s.URL + "/path", Token: tursoproxy.Token}, libsql.ErrNoDatabase.Error())
	s.FailNext(tursoproxy.Refusal{Status: http.StatusForbidden})
	wantAdvice(libsql.Config{URL: s.URL, Token: tursoproxy.Token}, "blocked")
	useOwnClient(t, nil)
	wantAdvice(libsql.Config{URL: s.URL, Token: tursoproxy.Token}, "check its URL and certificate")
	if _, err := libsql.Open(libsql.Config{URL: s.URL, Token: "two\nlines"}); err == nil {
		t.Error("a token with a line break was accepted")
	}
}

func TestAFailedStatementIsDefiniteInAnyWords(t *testing.T) {
	s := startTurso(t, useOwnClient, tursoproxy.Config{})
	for message, want := range map[string]string{
		"": "libsql: UNIQUE constraint failed",
		"Tursodb error: Parse error: WITHOUT ROWID tables are not supported": "must be libSQL",
		"Parse error: Recursive CTEs are not yet supported":                  "must be libSQL",
		"Tursodb error: Parse error: no such table: u":                       "libsql: Tursodb error",
	} {
		s.RewordNextError(message)
		_, err := s.db.Batch(t.Context(), database.Stmt("INSERT INTO t VALUES (1), (1)"))
		if !isDefinite(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSilentConnectionsAreReplaced(t *testing.T) {
	eachClient(t, func(t *testing.T, use func(*testing.T, *tls.Config)) {
		for name, http1 := range map[string]bool{"HTTP/1.1": true, "HTTP/2": false} {
			t.Run(name, func(t *testing.T) {
				s := startTurso(t, use, tursoproxy.Config{HTTP1: http1})
				s.burst(t)
				// A read has time for one silent connection, and not for two.
				s.db = open(t, libsql.Config{URL: s.URL, Token: tursoproxy.Token, Timeout: 3 * time.Second})
				s.Silence()
				if n := testkit.Int(t, s.db, "SELECT 7"); n != 7 {
					t.Errorf("a read gave %d", n)
				}
				s.Silence()
				if _, err := database.Repeat(t.Context(), s.db, insert); err != nil {
					t.Errorf("a repeated write: %v", err)
				}
				if n := testkit.Int(t, s.db, "SELECT count(*) FROM t"); n != 1 {
					t.Errorf("it added %d rows", n)
				}
			})
		}
	})
}

func TestANamespaceOutlastsABaseURL(t *testing.T) {
	sqld := testkit.Sqld(t).Addr
	node := tursoproxy.Start(t, tursoproxy.Config{Sqld: sqld})
	front := tursoproxy.Start(t, tursoproxy.Config{Sqld: sqld, BaseURL: node.URL})
	useOwnClient(t, front.TLS())
	db := open(t, libsql.Config{URL: front.URL, Token: tursoproxy.Token, Namespace: "ann"})
	testkit.Int(t, db, "SELECT 1")
	testkit.Int(t, db, "SELECT 2")
	if got := strings.Join(append(front.Hosts(), node.Hosts()...), " "); got != "ann.localhost ann.localhost" || len(node.Hosts()) != 1 {
		t.Errorf("the requests were for %s", got)
	}
}

func TestCloseWaitsForItsStreamsAfterUseTransport(t *testing.T) {
	s := startTurso(t, useTransport, tursoproxy.Config{})
	testkit.Check(t, s.db.Close())
	if n := len(s.Hosts()); n != 2 {
		t.Errorf("the server has seen %d requests, want the statement and the close", n)
	}
}

func TestAServerThatIsDownIsUnavailable(t *testing.T) {
	db := open(t, libsql.Config{URL: "http://" + testkit.Must(servers.FreeAddr()), Timeout: 200 * time.Millisecond})
	if _, err := db.Batch(t.Context(), insert); !errors.Is(err, database.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}
