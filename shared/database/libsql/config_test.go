package libsql_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

func open(t *testing.T, config libsql.Config) *libsql.DB {
	t.Helper()
	db, err := libsql.Open(config)
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	return db
}

func TestANamespacePicksTheDatabase(t *testing.T) {
	testkit.Tool(t, "sqld")
	server, adminURL, err := servers.StartSqldNamespaces(t.Context(), t.TempDir())
	testkit.Check(t, err)
	t.Cleanup(server.Kill)
	req := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, adminURL+"/v1/namespaces/ann/create", strings.NewReader("{}")))
	req.Header = http.Header{"Authorization": {"basic " + servers.SqldAdminKey}, "Content-Type": {"application/json"}}
	resp, err := http.DefaultClient.Do(req)
	testkit.Check(t, err)
	testkit.Check(t, resp.Body.Close())

	testkit.Exec(t, open(t, libsql.Config{URL: server.URL()}), "CREATE TABLE t AS SELECT 1 AS n")
	testkit.Exec(t, open(t, libsql.Config{URL: server.URL(), Namespace: "ann"}), "CREATE TABLE t AS SELECT 2 AS n")
	for _, url := range []string{server.URL(), strings.Replace(server.URL(), "127.0.0.1", "localhost", 1)} {
		for namespace, want := range map[string]int64{"": 1, "default": 1, "ann": 2} {
			if got := testkit.Int(t, open(t, libsql.Config{URL: url, Namespace: namespace}), "SELECT n FROM t"); got != want {
				t.Errorf("namespace %q at %s holds %d, want %d", namespace, url, got, want)
			}
		}
	}
	_, err = open(t, libsql.Config{URL: server.URL(), Namespace: "bob"}).Batch(t.Context(), database.Stmt("SELECT 1"))
	if !errors.Is(err, libsql.ErrNoDatabase) {
		t.Errorf("a namespace that does not exist gave %v", err)
	}
}

func TestANamespaceThatIsBeingUnloadedIsAskedForAgain(t *testing.T) {
	forward, denials := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(testkit.Sqld(t).URL()))), atomic.Int64{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if denials.Add(1) <= 3 {
			http.Error(w, "{\"error\":\"Namespace `ann` doesn't exist\"}", http.StatusNotFound)
			return
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	testkit.Equal(t, "the answer", testkit.Exec(t, open(t, libsql.Config{URL: server.URL, Namespace: "ann"}), "SELECT 7").First().Int(0), 7)
}

func TestANamespaceIsOneLabel(t *testing.T) {
	for _, namespace := range []string{"ann.bob", "ann:1", "ann/", "a b", "é", strings.Repeat("a", 64)} {
		if _, err := libsql.Open(libsql.Config{URL: "http://127.0.0.1:1", Namespace: namespace}); err == nil {
			t.Errorf("%q was accepted", namespace)
		}
	}
}
