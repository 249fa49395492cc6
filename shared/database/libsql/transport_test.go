package libsql_test

import (
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/faultproxy"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

// The tests of this package replace http.DefaultClient, so none runs in parallel.

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func replaceClient(t *testing.T, transport http.RoundTripper) {
	before := http.DefaultClient
	http.DefaultClient = &http.Client{Transport: transport}
	t.Cleanup(func() { http.DefaultClient = before })
}

// useOwnClient does as a program that knows nothing of this package. Its wrapper hides the transport's other methods.
func useOwnClient(t *testing.T, trust *tls.Config) {
	inner := &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: 32}
	replaceClient(t, roundTripFunc(inner.RoundTrip))
}

func useTransport(t *testing.T, trust *tls.Config) {
	replaceClient(t, nil)
	libsql.UseTransport()
	libsql.Trust(trust)
}

// eachClient runs a test with and without UseTransport.
func eachClient(t *testing.T, test func(t *testing.T, use func(*testing.T, *tls.Config))) {
	t.Run("own client", func(t *testing.T) { test(t, useOwnClient) })
	t.Run("UseTransport", func(t *testing.T) { test(t, useTransport) })
}

func TestUsingThePackageChangesNoGlobal(t *testing.T) {
	db := open(t, libsql.Config{URL: testkit.Sqld(t).URL()})
	testkit.Int(t, db, "SELECT 1")
	if http.DefaultClient.Transport != nil {
		t.Errorf("the default client has a %T", http.DefaultClient.Transport)
	}
	useOwnClient(t, nil)
	if n := testkit.Int(t, db, "SELECT ?", 2); n != 2 {
		t.Errorf("with the client replaced after Open: got %d", n)
	}
}

func TestUseTransportPassesOtherRequestsOn(t *testing.T) {
	var passed []string
	replaceClient(t, roundTripFunc(func(req *http.Request) (*http.Response, error) {
		passed = append(passed, req.URL.Path)
		return httptest.NewRecorder().Result(), nil
	}))
	libsql.UseTransport()
	url := testkit.Sqld(t).URL()
	testkit.Int(t, open(t, libsql.Config{URL: url}), "SELECT 1")
	resp, err := http.DefaultClient.Do(testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url+"/other", nil)))
	testkit.Check(t, err)
	testkit.Check(t, resp.Body.Close())
	if len(passed) != 1 || passed[0] != "/other" {
		t.Errorf("the earlier transport got %q", passed)
	}
}

func TestADamagedAnswerNeverReadsAsData(t *testing.T) {
	eachClient(t, func(t *testing.T, use func(*testing.T, *tls.Config)) {
		proxy := faultproxy.Start(t, testkit.Sqld(t).Addr, 1)
		use(t, nil)
		db := open(t, libsql.Config{URL: proxy.URL})
		// Real text can hold the character that a decoder puts for damage.
		want := strings.Repeat("é\ufffd text ", 20)
		for range 100 {
			proxy.BreakNext(faultproxy.FlipReply)
			rows, err := database.Query(t.Context(), db, database.Stmt("SELECT ?, 7", want))
			if err != nil || len(rows) != 1 || rows[0][0] != want || rows[0][1] != int64(7) {
				t.Fatalf("got %q, %v", rows, err)
			}
		}
	})
}

// A transport can fail without saying whether it sent the request.
func TestAFailureOfAnUntracedTransportIsUncertain(t *testing.T) {
	requests := 0
	replaceClient(t, roundTripFunc(func(*http.Request) (*http.Response, error) {
		requests++
		return nil, errors.New("database is locked")
	}))
	_, err := open(t, libsql.Config{URL: "http://127.0.0.1:1"}).Batch(t.Context(), database.Stmt("SELECT 1"))
	if !errors.Is(err, database.ErrUncertain) || requests != 1 {
		t.Errorf("got %v after %d requests", err, requests)
	}
}

func TestAnAnswerOfTheWrongShapeIsUncertain(t *testing.T) {
	const ok = `{"cols":[],"rows":[]}`
	batch := func(result string) string {
		return `{"results":[{"type":"ok","response":{"type":"batch","result":` + result + `}}]}`
	}
	for _, body := range []string{
		"", "<html>", "{}", batch("{}"), batch(`{"step_results":7}`), batch(`{"replication_index":"x"}`), batch(`{"replication_index":[]}`),
		`{"results":[{"type":"ok","response":{"type":"close"}}]}`,
		batch(`{"step_results":[` + ok + `,` + ok + `,null],"step_errors":[null,null,null]}`),
		batch(`{"step_results":[` + ok + `,` + ok + `,null,null],"step_errors":[null,null,null,null]}`),
	} {
		replaceClient(t, roundTripFunc(func(*http.Request) (*http.Response, error) {
			answer := httptest.NewRecorder()
			answer.Body.WriteString(body)
			return answer.Result(), nil
		}))
		_, err := open(t, libsql.Config{URL: "http://127.0.0.1:1"}).Batch(t.Context(), database.Stmt("SELECT 1"))
		if !errors.Is(err, database.ErrUncertain) {
			t.Errorf("%s: got %v", body, err)
		}
	}
}
