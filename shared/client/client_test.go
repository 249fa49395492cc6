package client_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/objects"
)

func thrice(attempt int) (time.Duration, bool) { return 0, attempt < 2 }

func clientOfHandler(t *testing.T, handler http.HandlerFunc) *client.Client {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	c, err := client.New(client.Config{URL: server.URL, Backoff: thrice})
	testkit.Check(t, err)
	return c
}

func TestPastedSettingsWork(t *testing.T) {
	s := apptest.Start(t)
	c, err := client.New(client.Config{URL: " " + s.URL + "/\n", Token: s.Token + "\r\n"})
	testkit.Check(t, err)
	if status, err := c.Status(t.Context()); err != nil || status.Owner != "tester" {
		t.Errorf("got %+v, %v", status, err)
	}
	for _, config := range []client.Config{{URL: "localhost:8787"}, {URL: "ftp://127.0.0.1"}, {URL: s.URL, Token: "Bearer " + s.Token}} {
		if _, err := client.New(config); err == nil || strings.Contains(err.Error(), s.Token) {
			t.Errorf("%s: got %v", config.URL, err)
		}
	}
}

func TestInsecure(t *testing.T) {
	for url, want := range map[string]bool{"http://127.0.0.1:1": false, "http://[::1]": false, "http://localhost": false, "https://a.test": false, "http://a.test": true} {
		if c, err := client.New(client.Config{URL: url}); err != nil || c.Insecure() != want {
			t.Errorf("%s: want insecure %t, error %v", url, want, err)
		}
	}
}

func TestAServerThatIsSlowToSayItIsUnavailableIsNotAskedForMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := 0
		c := testkit.Must(client.New(client.Config{URL: "http://127.0.0.1:1", Transport: api.InProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			calls++
			time.Sleep(20 * time.Second)
			api.WriteError(w, r, api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "the database is not answering"))
		}), api.Principal{})}))
		if _, err := c.Status(t.Context()); !api.HasCode(err, api.CodeUnavailable) || calls != 3 {
			t.Errorf("got %v after %d calls", err, calls)
		}
	})
}

func TestRetriesKeepOneIdempotencyKey(t *testing.T) {
	keys := make(chan string, 10)
	c := clientOfHandler(t, func(w http.ResponseWriter, r *http.Request) {
		keys <- r.Header.Get("Idempotency-Key")
		if len(keys) == 1 {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusBadGateway)
	})
	if _, err := c.RunCleanup(t.Context(), cleanup.Request{}); !errors.Is(err, client.ErrUnreachable) || len(keys) != 3 {
		t.Fatalf("got %v after %d attempts", err, len(keys))
	}
	if first := <-keys; first == "" || <-keys != first || <-keys != first {
		t.Error("the key is missing or changed")
	}
}

func TestARefusalIsNotRetried(t *testing.T) {
	var calls atomic.Int64
	c := clientOfHandler(t, func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		api.WriteError(w, r, api.NotFound("gone"))
	})
	if _, err := c.Status(t.Context()); !api.HasCode(err, api.CodeNotFound) || calls.Load() != 1 {
		t.Errorf("got %v after %d calls", err, calls.Load())
	}
}

func TestAnotherKindOfServerIsNamed(t *testing.T) {
	for _, answer := range []string{"<html>", ""} {
		c := clientOfHandler(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, answer) })
		if _, err := c.Status(t.Context()); err == nil || !strings.Contains(err.Error(), "check the URL") {
			t.Errorf("%q: got %v", answer, err)
		}
	}
}

// cutWriter breaks the connection after four bytes of the body.
type cutWriter struct{ http.ResponseWriter }

func (w cutWriter) Write(p []byte) (int, error) {
	if len(p) <= 4 {
		return w.ResponseWriter.Write(p)
	}
	_, _ = w.ResponseWriter.Write(p[:4])
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	panic(http.ErrAbortHandler)
}

func TestADownloadResumesWhereItBroke(t *testing.T) {
	c := clientOfHandler(t, func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(cutWriter{w}, r, "", time.Time{}, bytes.NewReader([]byte("0123456789abcdef")))
	})
	buf := make([]byte, 11)
	if err := c.Download(t.Context(), objects.SignedRequest{Method: "GET", URL: "/object"}, 2, buf, nil); err != nil || string(buf) != "23456789abc" {
		t.Errorf("got %q, %v", buf, err)
	}
}

func TestARefusedSignedURLAsksForANewOne(t *testing.T) {
	for status, code := range map[int]string{http.StatusForbidden: "AccessDenied", http.StatusBadRequest: "ExpiredToken"} {
		c := clientOfHandler(t, func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "<Error><Code>"+code+"</Code><Signature>secret</Signature></Error>", status)
		})
		err := c.Upload(t.Context(), objects.SignedRequest{Method: "PUT", URL: "/object?secret"}, []byte("x"), nil)
		if !errors.Is(err, client.ErrURLExpired) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v", code, err)
		}
	}
}
