package policy_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
	"tidemark/shared/objects"
	"tidemark/shared/policy"
)

const sessions = `database = "file:app.db"
[[policy]]
name = "sessions"
table = "sessions"
time_column = "at"
time_format = "unix"
keep = "30 days"
`

func write(t *testing.T, dir, text string) string {
	path := filepath.Join(dir, "retention.toml")
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// application makes app.db, with a rollback journal and one session that is a day
// old after the expired ones.
func application(t *testing.T, dir string, expired int) database.DB {
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(dir, "app.db"), Pragmas: []string{"busy_timeout = 100"}, Timeout: time.Minute})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	testkit.Exec(t, db, `CREATE TABLE sessions AS WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < `+fmt.Sprint(expired)+`)
		SELECT unixepoch() - iif(i = 0, 1, 40) * 86400 AS at FROM n`)
	return db
}

func left(t *testing.T, db database.DB) int64 {
	return testkit.Int(t, db, "SELECT count(*) FROM sessions")
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func refused(t *testing.T, out testkit.Output, code int, want string) {
	t.Helper()
	if out.Code != code || !strings.Contains(out.Stderr, want) {
		t.Errorf("exit %d, want %d and %q in:\n%s", out.Code, code, want, out.Stderr)
	}
}

func TestTheCommand(t *testing.T) {
	// Nothing listens there: the policies must run in the command itself.
	addr, err := servers.FreeAddr()
	testkit.Check(t, err)
	u := testkit.NewUser(t, "TIDEMARK_URL=http://"+addr, "TIDEMARK_TOKEN=unused", "TIDEMARK_KEEP=sessions=1h")
	dir := t.TempDir()
	path := write(t, dir, sessions)
	refused(t, u.Try("cleanup", "--policies", path), 1, "retention.toml:1: there is no database at "+filepath.Join(dir, "app.db"))
	if _, err := os.Stat(filepath.Join(dir, "app.db")); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the missing database was made: %v", err)
	}
	db := application(t, dir, 3)
	refused(t, u.Try("cleanup", "--policies", path, "--keep", "sessions=90d"), 2, "--keep policy.sessions=90d")
	u.Run("cleanup", "--policies", path, "--keep", "policy.sessions=90d")
	u.Run("cleanup", "--policies", path, "--job", "housekeeping")
	u.Run("cleanup", "--policies", path, "--dry-run")
	if n := left(t, db); n != 4 {
		t.Fatalf("%d rows are left of 4 that should be", n)
	}

	out := u.Try("cleanup", "--policies", path, "--json")
	refused(t, out, 0, `CREATE INDEX "sessions_at" ON "sessions" ("at");`)
	var result cleanup.Result
	testkit.Check(t, json.Unmarshal([]byte(out.Stdout), &result))
	if len(result.Jobs) != 1 || result.Count("rows_deleted") != 3 || left(t, db) != 1 {
		t.Errorf("%d rows are left after %s", left(t, db), out.Stdout)
	}
	if testkit.Int(t, db, "SELECT journal_mode = 'delete' FROM pragma_journal_mode") != 1 {
		t.Error("the journal mode changed")
	}
}

func TestTheExampleOnRealServers(t *testing.T) {
	sqld, s3 := testkit.Sqld(t), testkit.S3Server(t)
	db, bucket := testkit.LibSQL(t, sqld.URL()), testkit.Bucket(t, s3.URL())
	testkit.Exec(t, db, "CREATE TABLE exports (id INTEGER PRIMARY KEY, finished_at DATETIME, status, s3_key)")
	testkit.Exec(t, db, "CREATE TABLE export_rows (export_id REFERENCES exports)")
	testkit.Exec(t, db, `INSERT INTO exports VALUES (1, '2020-01-01', 'done', 'exports/a b+é'), (2, '2020-01-01', 'running', 'exports/2'), (3, '2020-01-01', 'échoué', 'other/3')`)
	testkit.Exec(t, db, "INSERT INTO export_rows VALUES (1), (2)")
	for _, key := range []string{"exports/a b+é", "exports/2", "other/3"} {
		testkit.Check(t, bucket.Put(t.Context(), key, []byte("x"), ""))
	}
	text, err := os.ReadFile("testdata/exports.toml")
	testkit.Check(t, err)
	u := testkit.NewUser(t, servers.S3Env(s3.URL())...)
	out := u.Run("cleanup", "--policies", write(t, u.Dir, strings.Replace(string(text), "file:app.db", sqld.URL(), 1)))
	if want := "1 child row deleted, 1 object deleted, 1 object outside prefix kept, 3 rows archived, 2 rows deleted"; !strings.Contains(out, want) {
		t.Errorf("want %q in:\n%s", want, out)
	}
	page, err := bucket.List(t.Context(), objects.ListParams{})
	testkit.Check(t, err)
	var archives, others []string
	for _, o := range page.Objects {
		if strings.Contains(o.Key, "/archives/policies/old-exports/") {
			archives = append(archives, o.Key)
		} else {
			others = append(others, o.Key)
		}
	}
	if len(archives) != 2 || strings.Join(others, " ") != "exports/2 other/3" {
		t.Errorf("the bucket holds %s and %s", archives, others)
	}
}

func TestAKilledCommandLeavesATrueAudit(t *testing.T) {
	const expired = 5000
	u := testkit.NewUser(t)
	db, path := application(t, u.Dir, expired), write(t, u.Dir, sessions)
	cmd := u.Command("cleanup", "--policies", path, "--batch-size", "1")
	testkit.Check(t, cmd.Start())
	await(t, "the first deletes", func() bool { return left(t, db) < expired })
	testkit.Check(t, cmd.Process.Kill())
	_ = cmd.Wait()

	// Both leases would otherwise last for half an hour.
	own, err := sqlite.Open(sqlite.Config{Path: filepath.Join(u.Home, "tidemark.db"), MustExist: true})
	testkit.Check(t, err)
	defer func() { testkit.Check(t, own.Close()) }()
	testkit.Exec(t, own, "UPDATE cleanup_lock SET locked_at = '2020-01-01T00:00:00Z'")
	testkit.Exec(t, db, "UPDATE _tidemark_lock SET locked_at = '2020-01-01T00:00:00Z'")
	u.Run("cleanup", "--policies", path)

	var records []cleanup.Record
	testkit.Check(t, json.Unmarshal([]byte(u.Run("cleanup", "history", "--json")), &records))
	if len(records) != 2 || records[1].Count("rows_deleted") == 0 || records[0].Count("rows_deleted")+records[1].Count("rows_deleted") != expired || left(t, db) != 1 {
		t.Errorf("%d rows are left, and the audit is %+v", left(t, db), records)
	}
}

func TestServeRunsThePolicies(t *testing.T) {
	dir := t.TempDir()
	db := application(t, dir, 3)
	testkit.NewUser(t, "TIDEMARK_POLICIES="+write(t, dir, sessions)).Serve()
	await(t, "the schedule", func() bool { return left(t, db) == 1 })
}

func TestTheTokenComesFromItsVariableAndCountsReachTheTotals(t *testing.T) {
	sqld := testkit.Sqld(t)
	testkit.Exec(t, testkit.LibSQL(t, sqld.URL()), "CREATE TABLE sessions AS SELECT 1700000000 AS at")
	target, err := url.Parse(sqld.URL())
	testkit.Check(t, err)
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer right" {
			http.Error(w, "no", http.StatusUnauthorized)
			return
		}
		httputil.NewSingleHostReverseProxy(target).ServeHTTP(w, r)
	}))
	defer gate.Close()
	path := write(t, t.TempDir(), "token_env = 'APP_TOKEN'\n"+strings.Replace(sessions, "file:app.db", gate.URL, 1))
	request := cleanup.Request{Jobs: []string{"sessions"}}

	result, err := apptest.Start(t, "TIDEMARK_POLICIES="+path, "TIDEMARK_DB_TOKEN=right").Client.RunCleanup(t.Context(), request)
	if err != nil || len(result.Errors) != 1 || !strings.Contains(result.Errors[0], "APP_TOKEN is not set") {
		t.Errorf("without the token: %q, %v", result.Errors, err)
	}
	s := apptest.Start(t, "TIDEMARK_POLICIES="+path, "APP_TOKEN=right")
	_, err = s.Client.RunCleanup(t.Context(), request)
	testkit.Check(t, err)
	totals, err := s.Cleanup.Totals(t.Context())
	if err != nil || !slices.Contains(totals, cleanup.Total{Job: "sessions", Name: "rows_deleted", Value: 1}) {
		t.Errorf("totals: %v, %v", totals, err)
	}
}

func TestABrokenFileFailsOnlyItsOwnJob(t *testing.T) {
	path := write(t, t.TempDir(), strings.Replace(sessions, "keep", "kepe", 1))
	s := apptest.Start(t, "TIDEMARK_POLICIES="+path, "TIDEMARK_KEEP=policy.sessions=1d,audit=9d")
	result, err := s.Client.RunCleanup(t.Context(), cleanup.Request{})
	testkit.Check(t, err)
	if len(result.Errors) != 1 || !strings.Contains(result.Errors[0], `retention.toml:7: there is no key "kepe"`) {
		t.Errorf("errors: %q", result.Errors)
	}
	for _, job := range result.Jobs {
		if (job.State == cleanup.Failed) != (job.Name == "policies") {
			t.Errorf("%s is %s", job.Name, job.State)
		}
	}
	if result, err = s.Client.RunCleanup(t.Context(), cleanup.Request{DryRun: true}); err != nil || len(result.Errors) != 1 {
		t.Errorf("dry run: %q, %v", result.Errors, err)
	}
}

func TestNoPolicyCanClashWithABuiltInName(t *testing.T) {
	jobs, err := apptest.Start(t).Cleanup.Jobs(t.Context())
	testkit.Check(t, err)
	for _, job := range jobs {
		if _, err := policy.Load(write(t, t.TempDir(), strings.Replace(sessions, "sessions", job.Name, 1))); err == nil {
			t.Errorf("add %q to builtinJobs", job.Name)
		}
		for name := range job.Keep {
			if policy.KeepName(name) == name {
				t.Errorf("add %q to builtinRetentions", name)
			}
		}
	}
}

func TestOnlyAnAdminSeesAPolicysPeriod(t *testing.T) {
	s := apptest.Start(t, "TIDEMARK_POLICIES="+write(t, t.TempDir(), sessions))
	isPolicy := func(p cleanup.Period) bool { return p.Name == "policy.sessions" }
	testkit.Equal(t, "an admin sees it", slices.ContainsFunc(testkit.Must(s.Client.CleanupPeriods(t.Context())), isPolicy), true)
	testkit.Equal(t, "an owner sees it", slices.ContainsFunc(testkit.Must(s.ClientOf("other").CleanupPeriods(t.Context())), isPolicy), false)
}
