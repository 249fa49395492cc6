package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/localdev/internal/harness"
	"tidemark/shared/catalog"
	"tidemark/shared/client"
)

var onARM64 = flag.Bool("arm64", false, "run the functions' arm64 builds, under qemu")

var binaries = sync.OnceValues(func() (string, error) {
	if *onARM64 {
		return harness.BuildARM64(context.Background())
	}
	return harness.Build(context.Background(), "./localdev/run")
})

// built skips the test without the servers, and returns the programs' folder.
func built(t *testing.T) string {
	t.Helper()
	for _, tool := range []string{"sqld", "versitygw", "aws-lambda-rie"} {
		testkit.Tool(t, tool)
	}
	dir, err := binaries()
	testkit.Check(t, err)
	return dir
}

// deployment is one test's own harness, and an admin's ways to call it.
type deployment struct {
	*harness.Harness
	t          *testing.T
	dir, token string
	client     *client.Client
}

func deploy(t *testing.T, settings ...string) *deployment {
	t.Helper()
	d := start(t, settings...)
	d.logIn()
	return d
}

// start also checks, when the test ends, that no secret has reached a log, and
// that no function has made a call to AWS which is not on the list.
func start(t *testing.T, settings ...string) *deployment {
	t.Helper()
	d := &deployment{t: t, dir: t.TempDir()}
	var err error
	d.Harness, err = harness.Start(t.Context(), harness.Config{Dir: d.dir, Binaries: built(t), Settings: settings})
	testkit.Check(t, err)
	t.Cleanup(func() {
		d.Close()
		d.requireListedCalls()
		for _, spec := range catalog.Functions() {
			log := d.log(spec.Name)
			for _, secret := range []string{d.token, harness.DBToken, servers.SecretKey, "X-Amz-Signature"} {
				if secret != "" && strings.Contains(log, secret) {
					t.Errorf("the log of %s holds %s", spec.Name, secret)
				}
			}
			if t.Failed() && strings.Contains(strings.ToLower(log), "error") {
				t.Logf("the log of %s ends:\n%s", spec.Name, log[max(0, len(log)-1500):])
			}
		}
	})
	return d
}

func (d *deployment) logIn() {
	d.token = testkit.Must(d.Token(d.t.Context(), "tester", true))
	d.client = testkit.Must(client.New(client.Config{URL: d.URL, Token: d.token}))
}

// log is empty for a function that has not run.
func (d *deployment) log(function catalog.Function) string {
	data, _ := os.ReadFile(filepath.Join(d.dir, "logs", string(function)+".log"))
	return string(data)
}

// user returns a device that is logged in.
func (d *deployment) user() *testkit.User {
	return testkit.NewUser(d.t, "TIDEMARK_URL="+d.URL, "TIDEMARK_TOKEN="+d.token)
}

// objects counts the files in the bucket.
func (d *deployment) objects() (count int) {
	testkit.Check(d.t, filepath.WalkDir(filepath.Join(d.dir, "s3", servers.Bucket), func(_ string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case !entry.IsDir():
			count++
		}
		return nil
	}))
	return count
}

type reply struct {
	status int
	header http.Header
	body   string
}

// curl sends "METHOD /path" as `curl -d` does, which labels any body as a form.
// The headers, written as "Name: value", replace the usual ones.
func (d *deployment) curl(request, body string, headers ...string) reply {
	d.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequestWithContext(d.t.Context(), method, d.URL+path, strings.NewReader(body))
	testkit.Check(d.t, err)
	req.Header.Set("Authorization", "Bearer "+d.token)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ":")
		req.Header.Set(name, strings.TrimSpace(value))
	}
	resp, err := http.DefaultTransport.RoundTrip(req)
	testkit.Check(d.t, err)
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	testkit.Check(d.t, err)
	return reply{status: resp.StatusCode, header: resp.Header, body: string(data)}
}

// expect requires a status, and a body that has the given text in it.
func (d *deployment) expect(r reply, status int, text string) {
	d.t.Helper()
	if r.status != status || !strings.Contains(r.body, text) {
		d.t.Errorf("got %d %.500s, want %d with %s", r.status, r.body, status, text)
	}
}

func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %.500s", err, text)
	}
	return value
}

func equal[T any](t *testing.T, what string, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%.2000s", what, diff)
	}
}
