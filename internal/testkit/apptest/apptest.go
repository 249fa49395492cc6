// Package apptest serves the whole app over HTTP on real stores, with a clock
// that the test moves.
package apptest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

// Server is a running app.
type Server struct {
	*backend.Backend
	// DB is the deployment's database, without the hooks.
	DB  database.DB
	URL string
	// Dir holds whichever store the settings leave local.
	Dir   string
	Clock *testkit.Clock
	// Hooks wraps the app's database. Set its functions between requests.
	Hooks *testkit.Hooked
	// Token is an admin token of the owner "tester", and Client uses it.
	Token  string
	Client *client.Client

	t testing.TB
}

// Start serves the app with settings given as NAME=VALUE. With none it uses
// SQLite and a folder.
func Start(t testing.TB, env ...string) *Server {
	t.Helper()
	s := &Server{Dir: t.TempDir(), Clock: testkit.NewClock(), t: t}
	config := backend.Config{DataDir: s.Dir, Getenv: Getenv(env), Upgrade: true, Now: s.Clock.Now}
	db, err := backend.OpenDB(t.Context(), config)
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	s.Hooks = &testkit.Hooked{DB: db}
	s.Backend, err = backend.Wire(t.Context(), s.Hooks, config)
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, s.Owners.Close()) })
	s.DB = db
	server := httptest.NewServer(s.Router)
	t.Cleanup(server.Close)
	s.URL = server.URL
	s.Token = s.NewToken(api.Principal{Owner: "tester", Admin: true})
	s.Client = s.ClientWith(s.Token)
	return s
}

// Each runs test on SQLite with a folder, and on sqld with an S3 server.
func Each(t *testing.T, test func(*testing.T, *Server), env ...string) {
	t.Helper()
	t.Run("embedded", func(t *testing.T) { test(t, Start(t, env...)) })
	t.Run("remote", func(t *testing.T) { test(t, Start(t, append(testkit.RemoteEnv(t), env...)...)) })
}

// EachDB is [Each] for a test that stores no objects, and starts no S3 server.
func EachDB(t *testing.T, test func(*testing.T, *Server), env ...string) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, Start(t, env...)) })
	t.Run("sqld", func(t *testing.T) {
		test(t, Start(t, append([]string{"TIDEMARK_DB_URL=" + testkit.Sqld(t).URL()}, env...)...))
	})
}

// Getenv looks settings up in a list of NAME=VALUE, of which the last wins.
func Getenv(env []string) func(string) string {
	return func(name string) string {
		for _, entry := range slices.Backward(env) {
			if value, ok := strings.CutPrefix(entry, name+"="); ok {
				return value
			}
		}
		return ""
	}
}

// NewToken issues a token.
func (s *Server) NewToken(p api.Principal) string {
	s.t.Helper()
	token, err := s.Tokens.Create(s.t.Context(), p)
	testkit.Check(s.t, err)
	return token
}

// ClientWith returns a client that retries twice without waiting.
func (s *Server) ClientWith(token string) *client.Client {
	s.t.Helper()
	c, err := client.New(client.Config{URL: s.URL, Token: token, Backoff: func(attempt int) (time.Duration, bool) { return 0, attempt < 2 }})
	testkit.Check(s.t, err)
	return c
}

// ClientOf returns a client of another owner, who is no admin.
func (s *Server) ClientOf(owner string) *client.Client {
	s.t.Helper()
	return s.ClientWith(s.NewToken(api.Principal{Owner: owner}))
}

// Reply is a raw answer.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Do sends one request with the admin token. Headers are names and values in
// turn, and can replace Authorization.
func (s *Server) Do(method, path, body string, headers ...string) Reply {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(body))
	testkit.Check(s.t, err)
	req.Header.Set("Authorization", "Bearer "+s.Token)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := http.DefaultTransport.RoundTrip(req)
	testkit.Check(s.t, err)
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	testkit.Check(s.t, err)
	return Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(data)}
}
