package main

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// withUnsent returns a user of the server, and the folder of their unsent runs,
// which holds the named files of the version 1 fixture.
func withUnsent(t *testing.T, s *apptest.Server, names ...string) (*testkit.User, string) {
	t.Helper()
	u := testkit.NewUser(t, "TIDEMARK_URL="+s.URL+"/", "TIDEMARK_TOKEN="+s.Token)
	dir := filepath.Join(u.Home, "unsent-runs", fmt.Sprintf("%.8x", sha256.Sum256([]byte(s.URL))))
	testkit.Check(t, os.MkdirAll(dir, 0o700))
	for _, name := range names {
		data := testkit.Must(os.ReadFile(filepath.Join("testdata", "unsent-runs-1", name)))
		testkit.Check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return u, dir
}

func fileNames(dir string) (names []string) {
	for _, entry := range testkit.Must(os.ReadDir(dir)) {
		names = append(names, entry.Name())
	}
	return names
}

func storedRuns(t *testing.T, s *apptest.Server) (lines []string) {
	t.Helper()
	for _, row := range testkit.Exec(t, s.DB, "SELECT format('%s %s %s %s', name, status, error_message, output) FROM cb_task_runs ORDER BY id") {
		lines = append(lines, row.Text(0))
	}
	return lines
}

const storedBackup = `backup failed exit status 4 {"exit_code":4,"tail":"café \u003cdone\u003e\n"}`

func TestUnsentRunsOfVersion1(t *testing.T) {
	s := apptest.Start(t)
	// The server had this run's start, as run 1, before it went away.
	testkit.Must(s.Client.StartRun(t.Context(), runs.StartRequest{Name: "report"}))
	u, dir := withUnsent(t, s, "started.json", "unstarted.json")
	s.Clock.Set(time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC))
	u.Run("runs")
	testkit.Equal(t, "runs", storedRuns(t, s), []string{`report completed  {"exit_code":0,"tail":"sent\n"}`, storedBackup})
	testkit.Equal(t, "files left", fileNames(dir), nil)

	backup := testkit.Must(s.Client.Run(t.Context(), runs.Task, 2))
	testkit.Equal(t, "start", backup.StartedAt.UnixMilli(), 1797733072027)
	testkit.Equal(t, "duration", backup.DurationMS, new(int64(3)))
	testkit.Equal(t, "input", string(backup.Input), `{"program":"sh","host":"laptop"}`)

	again, _ := withUnsent(t, s, "started.json", "unstarted.json")
	if out := again.Try("runs"); out.Stderr != "" || len(storedRuns(t, s)) != 2 {
		t.Errorf("sending them again gave %+v and the runs %q", out, storedRuns(t, s))
	}
}

func TestUnsentRunsThatCannotBeSentAreKept(t *testing.T) {
	s := apptest.Start(t)
	u, dir := withUnsent(t, s, "started.json", "unstarted.json")
	for name, text := range map[string]string{"cut.json": `{"version":1,"key":`, "empty.json": "{}", "later.json": `{"version":2,"start":[]}`} {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	// A folder in the way makes setting this one aside fail.
	testkit.Check(t, os.Mkdir(filepath.Join(dir, "empty.json.refused"), 0o700))

	if out := u.Try("runs"); out.Code != 0 || !strings.Contains(out.Stderr, "later release") || !strings.Contains(out.Stderr, "cut.json.refused") {
		t.Errorf("got %+v", out)
	}
	testkit.Equal(t, "files left", fileNames(dir), []string{"cut.json.refused", "empty.json", "empty.json.refused", "later.json", "started.json.refused"})
	testkit.Equal(t, "runs", storedRuns(t, s), []string{storedBackup})
}

func TestUnsentRunThatIsHalfSentStartsOnce(t *testing.T) {
	s := apptest.Start(t)
	u, _ := withUnsent(t, s, "unstarted.json")
	testkit.Exec(t, s.DB, "CREATE TRIGGER away BEFORE UPDATE ON cb_task_runs BEGIN SELECT RAISE(ABORT, 'the database went away'); END")
	u.Run("runs")
	testkit.Equal(t, "runs", storedRuns(t, s), []string{"backup running  "})

	testkit.Exec(t, s.DB, "DROP TRIGGER away")
	s.Clock.Set(time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC))
	testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{Jobs: []string{"housekeeping"}}))
	testkit.Equal(t, "idempotency keys", testkit.Int(t, s.DB, "SELECT count(*) FROM idempotency"), 0)
	u.Run("runs")
	testkit.Equal(t, "runs", storedRuns(t, s), []string{storedBackup})
}

func TestUnsentRunWaitsForItsOwnDatabase(t *testing.T) {
	path := filepath.Join(t.TempDir(), "other.db")
	testkit.Check(t, os.WriteFile(path, []byte(strings.Repeat("no database", 100)), 0o600))
	u := testkit.NewUser(t, "TIDEMARK_DB_URL=file:"+path)
	u.Run("run", "elsewhere", "--", "tidemark", "version")
	testkit.Check(t, os.Remove(path))

	u.Env = append(u.Env, "TIDEMARK_DB_URL=")
	if list := u.Run("runs"); list != "" {
		t.Errorf("the default database got\n%s", list)
	}
	u.Env = append(u.Env, "TIDEMARK_DB_URL=file:"+path)
	if list := u.Run("runs"); !strings.Contains(list, "elsewhere") {
		t.Errorf("its own database got\n%s", list)
	}
}

func TestTheStartIsSentOnceTheServerIsBack(t *testing.T) {
	s := apptest.Start(t)
	proxy := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(s.URL)))
	var requests atomic.Int32
	declared := make(chan struct{}, 1)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The client makes three requests before it gives up on one attempt.
		if requests.Add(1) <= 3 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		proxy.ServeHTTP(w, r)
		if r.Method == http.MethodPut {
			declared <- struct{}{}
		}
	}))
	defer front.Close()

	cmd := testkit.NewUser(t, "TIDEMARK_URL="+front.URL, "TIDEMARK_TOKEN="+s.Token).Command("run", "long", "--expect", "1h", "--", "cat")
	input := testkit.Must(cmd.StdinPipe())
	testkit.Check(t, cmd.Start())
	select {
	case <-declared:
	case <-time.After(time.Minute):
	}
	testkit.Equal(t, "runs meanwhile", storedRuns(t, s), []string{"long running  "})
	testkit.Equal(t, "expectations", len(testkit.Must(s.Client.Expectations(t.Context()))), 1)
	testkit.Check(t, input.Close())
	testkit.Check(t, cmd.Wait())
	testkit.Equal(t, "runs", storedRuns(t, s), []string{`long completed  {"exit_code":0,"tail":""}`})
}

func TestARunWaitsForItsSettingsToBeMended(t *testing.T) {
	s, other := apptest.Start(t), apptest.Start(t)
	u := testkit.NewUser(t)
	write := func(text string) {
		testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "settings"), []byte(text), 0o600))
	}
	write("TIDEMARK_URL " + s.URL + "/SECRET?k=v")
	out := u.Try("run", "job", "--no-overlap", "--", "tidemark", "version")
	if out.Code != 0 || out.Stdout == "" || strings.Contains(out.Stderr, "SECRET") || strings.Count(out.Stderr, "settings:1") != 1 {
		t.Errorf("got %+v", out)
	}

	write("TIDEMARK_URL=" + s.URL + "\nTIDEMARK_TOKEN=" + s.Token)
	elsewhere := u.Command("runs")
	elsewhere.Env = append(elsewhere.Env, "TIDEMARK_URL="+other.URL, "TIDEMARK_TOKEN="+other.Token)
	testkit.Check(t, elsewhere.Run())
	testkit.Equal(t, "the runs of another server", storedRuns(t, other), nil)
	u.Run("runs")
	testkit.Equal(t, "the runs of its own", len(storedRuns(t, s)), 1)
}
