package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/hooktest"
	"tidemark/internal/testkit/servers"
	"tidemark/localdev/internal/gateway"
	"tidemark/shared/catalog"
)

// deepCheck runs `doctor --deep`, and returns the detail of each deep check that failed.
func deepCheck(t *testing.T, u *testkit.User) (failed map[string]string) {
	t.Helper()
	out := u.Try("doctor", "--deep", "--json")
	failed = map[string]string{}
	for _, c := range decode[[]struct{ Name, Status, Detail string }](t, out.Stdout) {
		if name, deep := strings.CutPrefix(c.Name, "deep/"); deep && c.Status != "ok" {
			failed[name] = c.Detail
		}
	}
	equal(t, "the exit code", min(len(failed), 1), out.Code)
	equal(t, "a signature shows", false, strings.Contains(out.Stdout+out.Stderr, "Signature="))
	return failed
}

// requireFault has the deep check fail, name the fault in one of its steps, and leave nothing behind.
func (d *deployment) requireFault(u *testkit.User, step string, phrases ...string) {
	d.t.Helper()
	failed := deepCheck(d.t, u)
	for _, phrase := range phrases {
		if !strings.Contains(failed[step], phrase) {
			d.t.Errorf("%s does not fail with %q; the failures are %q", step, phrase, failed)
		}
	}
	d.requireNoTrial()
}

func (d *deployment) requireNoTrial() {
	d.t.Helper()
	equal(d.t, "objects left", 0, d.objects())
	for _, table := range []string{"sessions", "directories", "task_session", "cb_task_runs", "canvas", "drive", "drive_pack", "cleanup_outbox"} {
		equal(d.t, "rows left in "+table, 0, testkit.Int(d.t, d.DB, "SELECT count(*) FROM "+table))
	}
}

// listen returns the URL of a handler that serves until the test ends.
func listen(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func proxyTo(target string) *httputil.ReverseProxy {
	return httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(target)))
}

func TestTheDeepCheckUsesEveryFunctionAndLeavesNothing(t *testing.T) {
	hook := hooktest.Start(t)
	d := deploy(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	equal(t, "failures", map[string]string{}, deepCheck(t, d.user()))
	d.requireNoTrial()
	for _, spec := range catalog.Functions() {
		if log := d.log(spec.Name); spec.Name != catalog.FnMigrate && !strings.Contains(log, `"status":20`) || strings.Contains(log, `"status":5`) {
			t.Errorf("the %s function served no request, or gave a 5xx, which sets off an alarm", spec.Name)
		}
	}
	testkit.Must(d.Fire(t.Context(), catalog.Daily))
	equal(t, "alerts", 0, len(hook.Events()))
}

func TestTheDeepCheckNamesAMissingGrant(t *testing.T) {
	d := deploy(t)
	// A function reads its parameters once, so those go before its first start.
	for _, c := range []struct {
		function catalog.Function
		action   string
		step     string
	}{
		{catalog.FnAdmin, "ssm:GetParameters", "server"},
		{catalog.FnRuns, "ssm:GetParameters", "runs"},
		{catalog.FnDrive, "s3:PutObject", "drive"},
		{catalog.FnDrive, "s3:GetObject", "drive"},
		{catalog.FnDrive, "s3:ListBucket", "drive"},
		{catalog.FnSyncPlan, "s3:GetObject", "sync-plan"},
		{catalog.FnCanvases, "s3:PutObject", "canvases"},
		{catalog.FnCanvases, "s3:GetObject", "canvases"},
		{catalog.FnCleanup, "s3:PutObject", "cleanup"},
		{catalog.FnCleanup, "s3:GetObject", "cleanup"},
		{catalog.FnCleanup, "s3:ListBucket", "cleanup"},
		{catalog.FnCleanup, "s3:DeleteObject", "cleanup"},
		{catalog.FnAdmin, "s3:ListBucket", "store"},
	} {
		d.Roles[c.function].Set(c.action, false)
		d.requireFault(d.user(), c.step, c.action, "the "+string(c.function)+" function")
		d.Roles[c.function].Set(c.action, true)
	}
}

func TestTheDeepCheckSaysWhenItsObjectsStay(t *testing.T) {
	d := deploy(t)
	front := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == catalog.CanvasCreate.Path {
			d.Roles[catalog.FnCleanup].Set("s3:DeleteObject", false)
		}
		proxyTo(d.URL).ServeHTTP(w, r)
	}))
	failed := deepCheck(t, testkit.NewUser(t, "TIDEMARK_URL="+front, "TIDEMARK_TOKEN="+d.token))
	if !strings.Contains(failed["removal"], "the objects stay") || !strings.Contains(failed["removal"], "s3:DeleteObject") {
		t.Errorf("the failures are %q", failed)
	}
	equal(t, "objects left", 2, d.objects())
}

func TestTheDeepCheckNeverPassesWithoutAnAdminToken(t *testing.T) {
	d := deploy(t)
	u := testkit.NewUser(t, "TIDEMARK_URL="+d.URL, "TIDEMARK_TOKEN="+testkit.Must(d.Token(t.Context(), "guest", false)))
	failed := deepCheck(t, u)
	if len(failed) != 1 || !strings.Contains(failed["dry-run"], "needs an admin token") {
		t.Errorf("the failures are %q", failed)
	}
	d.Roles[catalog.FnCanvases].Set("s3:PutObject", false)
	d.requireFault(u, "canvases", "with an admin token")
	equal(t, "the grant is shown", false, strings.Contains(deepCheck(t, u)["canvases"], "s3:"))
}

func TestTheDeepCheckNamesARouteThatTheGatewayLacks(t *testing.T) {
	d := deploy(t)
	for step, missing := range map[string]catalog.Route{"back": catalog.HistoryBack, "canvases": catalog.TileGet, "cleanup": catalog.DoctorObjects} {
		routes := slices.DeleteFunc(catalog.Routes(), func(route catalog.Route) bool { return route == missing })
		partial := listen(t, gateway.New(gateway.Config{Routes: routes, Invoke: d.Invoke, Timeout: gateway.Timeout, Logger: slog.New(slog.DiscardHandler)}))
		d.requireFault(testkit.NewUser(t, "TIDEMARK_URL="+partial, "TIDEMARK_TOKEN="+d.token), step, "the gateway has no route "+missing.Method+" "+missing.Path)
	}
}

func TestTheDeepCheckNamesAWrongPublicEndpoint(t *testing.T) {
	var public atomic.Pointer[http.HandlerFunc]
	d := deploy(t, "TIDEMARK_S3_PUBLIC_ENDPOINT="+listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*public.Load())(w, r) })))
	for phrase, handler := range map[string]http.HandlerFunc{
		"cannot reach":              func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"not by the server's store": func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) },
		"Host header": func(w http.ResponseWriter, r *http.Request) {
			r.Host = d.S3.Addr
			proxyTo(d.S3.URL()).ServeHTTP(w, r)
		},
	} {
		public.Store(&handler)
		d.requireFault(d.user(), "drive", "TIDEMARK_S3_PUBLIC_ENDPOINT", phrase)
	}
}

func TestTheDeepCheckNamesAStoreThatRefusesTheTime(t *testing.T) {
	d := deploy(t, "AWS_ENDPOINT_URL_S3="+listen(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "<Error><Code>RequestTimeTooSkewed</Code></Error>", http.StatusForbidden)
	})))
	d.requireFault(d.user(), "cleanup", "the clock of the server or of the object store is off")
}

// jwt returns a token that sqld accepts, with the given claims.
func jwt(key ed25519.PrivateKey, claims string) string {
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"EdDSA","typ":"JWT"}`)) + "." + encode([]byte(claims))
	return signed + "." + encode(ed25519.Sign(key, []byte(signed)))
}

func TestTheDeepCheckNamesAReadOnlyDatabaseToken(t *testing.T) {
	built(t)
	public, private, err := ed25519.GenerateKey(nil)
	testkit.Check(t, err)
	dir := t.TempDir()
	keyFile := filepath.Join(dir, "jwt.pub")
	testkit.Check(t, os.WriteFile(keyFile, []byte(base64.RawURLEncoding.EncodeToString(public)), 0o600))
	sqld, err := servers.Start(t.Context(), servers.Spec{Tool: "sqld", Log: filepath.Join(dir, "log"), Args: func(addr string) []string {
		return []string{"-d", filepath.Join(dir, "data"), "--http-listen-addr", addr, "--no-welcome", "--auth-jwt-key-file", keyFile}
	}})
	testkit.Check(t, err)
	t.Cleanup(sqld.Kill)

	// The proxy supplies the token, so that the migration can have one that may write.
	var readOnly atomic.Bool
	dbURL := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+jwt(private, map[bool]string{true: `{"a":"ro"}`, false: `{"a":"rw"}`}[readOnly.Load()]))
		proxyTo(sqld.URL()).ServeHTTP(w, r)
	}))
	d := start(t, "TIDEMARK_DB_URL="+dbURL)
	d.DB = testkit.LibSQL(t, dbURL)
	d.logIn()
	readOnly.Store(true)
	d.requireFault(d.user(), "admin", "TIDEMARK_DB_TOKEN", "is read-only")
}

func TestAnInterruptedDeepCheckRemovesWhatItMade(t *testing.T) {
	d := deploy(t)
	reached, proceed := make(chan struct{}), make(chan struct{})
	front := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == catalog.DriveCommit.Path {
			close(reached)
			<-proceed
		}
		proxyTo(d.URL).ServeHTTP(w, r)
	}))
	var output strings.Builder
	cmd := testkit.NewUser(t, "TIDEMARK_URL="+front, "TIDEMARK_TOKEN="+d.token).Command("doctor", "--deep")
	cmd.Stdout = &output
	testkit.Check(t, cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	select {
	case <-reached:
	case err := <-ended:
		t.Fatalf("it ended early with %v:\n%s", err, &output)
	}
	equal(t, "objects in the middle", 1, d.objects())
	testkit.Check(t, cmd.Process.Signal(os.Interrupt))
	close(proceed)
	err := <-ended
	if cmd.ProcessState.ExitCode() != 1 || !strings.Contains(output.String(), "not run: interrupted") {
		t.Errorf("it ended with %v:\n%s", err, &output)
	}
	d.requireNoTrial()
}
