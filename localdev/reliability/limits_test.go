package reliability

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
)

// bomb is a megabyte of gzip that inflates to a gigabyte.
func bomb() string {
	var member bytes.Buffer
	w := gzip.NewWriter(&member)
	_, _ = w.Write(bytes.Repeat([]byte(" "), 1<<20))
	_ = w.Close()
	return strings.Repeat(member.String(), 1024)
}

// The server may use 512 MiB, the memory of a small function, and has a minute for each refusal.
func TestInputPastALimitIsRefusedWithinACap(t *testing.T) {
	operator := testkit.NewUser(t)
	token := strings.TrimSpace(operator.Run("token", "create", "o"))
	server, err := servers.Start(t.Context(), servers.Spec{
		Tool: "sh", Env: operator.Env, Isolated: true, Log: filepath.Join(t.TempDir(), "log"),
		Args: func(addr string) []string {
			return []string{"-c", "ulimit -d 524288 && exec tidemark serve --listen " + addr}
		},
	})
	testkit.Check(t, err)
	defer server.Kill()

	long := func(n int) string { return strings.Repeat("x", n) }
	list := func(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }
	for _, c := range []struct{ name, request, body, want string }{
		{"body", "POST /v1/history/record", long(64 << 20), "4.0 MiB"},
		{"gzip bomb", "POST /v1/history/record", bomb(), "4.0 MiB"},
		{"gzip bomb in bulk", "POST /v1/sync/plan", bomb(), "16.0 MiB"},
		{"nesting", "POST /v1/runs", `{"name":"n","input":` + strings.Repeat("[", 1<<20), "100 deep"},
		{"values", "POST /v1/drives/commit", `{"changes":` + list("{}", 1<<20) + "}", "500000 values"},
		{"wrong values", "POST /v1/history/record", `{"session":"s","paths":` + list("1", 490_000) + "}", "paths"},
		{"changes in a page", "POST /v1/drives/commit", `{"changes":` + list("{}", 240_000) + "}", "2000"},
		{"views in a page", "POST /v1/sync/plan", `{"views":` + list("{}", 240_000) + "}", "2000"},
		{"paths in a record", "POST /v1/history/record", `{"session":"s","paths":` + list(`"/a"`, 1001) + "}", "1000"},
		{"path length", "POST /v1/history/record", `{"session":"s","path":"/` + long(4096) + `"}`, "4096"},
		{"synced path length", "POST /v1/sync/plan", `{"views":[{"path":"` + strings.Repeat("d/", 1<<20) + `f"}]}`, "4095"},
		{"path depth", "POST /v1/tasks/start", `{"dir":"` + strings.Repeat("/d", 300) + `"}`, "256"},
		{"title", "POST /v1/tasks/goal/set", `{"dir":"/d","title":"` + long(1<<20) + `"}`, "title"},
		{"payload", "POST /v1/runs", `{"name":"n","input":"` + long(1<<20) + `"}`, "input"},
		{"tile", "PUT /v1/canvases/c/tiles/0/0/0", pngHeader + long(4<<20), "MiB"},
		{"items asked for", "GET /v1/runs?limit=1000000", "", "limit"},
		{"header", "GET /v1/runs?name=" + long(100_000), "", "Too Large"},
		{"still serving", "GET /healthz", "", "ok"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		req, err := http.NewRequestWithContext(t.Context(), method, server.URL()+path, strings.NewReader(c.body))
		testkit.Check(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
		// As curl does, so that an early refusal is not lost in a broken upload.
		req.Header.Set("Expect", "100-continue")
		if strings.HasPrefix(c.name, "gzip") {
			req.Header.Set("Content-Encoding", "gzip")
		}
		transport := &http.Transport{ExpectContinueTimeout: time.Minute, DisableKeepAlives: true}
		resp, err := (&http.Client{Timeout: time.Minute, Transport: transport}).Do(req)
		if err != nil {
			t.Fatalf("%s: %.300v", c.name, err)
		}
		answer, _ := io.ReadAll(resp.Body)
		_ = resp.Body.Close()
		if refused := resp.StatusCode/100 == 4; refused == (path == "/healthz") || !bytes.Contains(answer, []byte(c.want)) || len(answer) > 8<<10 {
			t.Errorf("%s: got %d with %d bytes, %.300s; want %q", c.name, resp.StatusCode, len(answer), answer, c.want)
		}
	}
}
