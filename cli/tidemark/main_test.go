package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// requireFailure runs the command and checks its exit code and its message.
func requireFailure(t *testing.T, u *testkit.User, code int, message string, args ...string) {
	t.Helper()
	if out := u.Try(args...); out.Code != code || !strings.Contains(out.Stdout+out.Stderr, message) {
		t.Errorf("%q: got %+v, want exit %d and %q", args, out, code, message)
	}
}

func embeddedDatabaseOf(t *testing.T, u *testkit.User) database.DB {
	t.Helper()
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(u.Home, "tidemark.db"), MustExist: true})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, db.Close()) })
	return db
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		if !cmd.Hidden && (cmd.Example == "" || cmd.Short == "") {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for _, child := range cmd.Commands() {
			walk(child)
		}
	}
	walk(newRootCommand(&env{}, nil))
}

func TestWrongUsageExitsWith2(t *testing.T) {
	u := testkit.NewUser(t)
	for line, message := range map[string]string{
		"serv": "serve", "token craete x": `did you mean "create"`, "token create": "1 arg", "token create a/b": "ASCII letters",
		"cleanup histroy": `did you mean "history"`, "cleanup --nope": "unknown flag", "cleanup --keep audit=30": "no unit",
		"cleanup --keep audit=-1d": "negative", "cleanup --keep audti=1d": `did you mean "audit"`, "cleanup --as-of 2030-01-01": "--dry-run",
		"cleanup --name=": "is empty", "cleanup --job=": "is empty", "cleanup --policies=": "is empty", "cleanup --keep=": "is empty",
		"cleanup --batch-size 0": "from 1", "cleanup --job housekeping": `did you mean "housekeeping"`, "completion tcsh": "invalid argument",
	} {
		requireFailure(t, u, exitUsage, message, strings.Fields(line)...)
	}
}

func TestProcessesThatStartTogetherShareOneMigration(t *testing.T) {
	check := func(t *testing.T, u *testkit.User) {
		results := make(chan testkit.Output)
		for range 8 {
			go func() { results <- u.Try("token", "create", "racer") }()
		}
		for range 8 {
			if out := <-results; out.Code != 0 || !strings.HasPrefix(out.Stdout, "tm_") || strings.Count(out.Stdout, "\n") != 1 {
				t.Errorf("got %+v", out)
			}
		}
		var tokens []api.Token
		testkit.Check(t, json.Unmarshal([]byte(u.Run("token", "list", "--json")), &tokens))
		if len(tokens) != 8 {
			t.Errorf("%d tokens, want 8", len(tokens))
		}
	}
	t.Run("sqlite", func(t *testing.T) { check(t, testkit.NewUser(t)) })
	t.Run("sqld", func(t *testing.T) { check(t, testkit.NewUser(t, "TIDEMARK_DB_URL="+testkit.Sqld(t).URL())) })
}

func TestANewerSchemaIsRefused(t *testing.T) {
	u := testkit.NewUser(t)
	u.Run("migrate")
	testkit.Exec(t, embeddedDatabaseOf(t, u), "INSERT INTO schema_migrations VALUES (9999, 1)")
	for _, command := range []string{"cleanup", "migrate", "serve", "doctor"} {
		requireFailure(t, u, exitFailed, "upgrade Tidemark", command)
	}
}

func TestForgettingTheBucketStopsTheCommand(t *testing.T) {
	u := testkit.NewUser(t, servers.S3Env(testkit.S3Server(t).URL())...)
	u.Run("doctor")
	u.Env = append(u.Env, "TIDEMARK_BUCKET=")
	requireFailure(t, u, exitFailed, "set TIDEMARK_BUCKET", "cleanup")
	u.Env = append(u.Env, "TIDEMARK_BUCKET=.")
	u.Run("cleanup")
}

func TestABucketWithoutTheObjectsIsRefused(t *testing.T) {
	u := testkit.NewUser(t)
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "file"), []byte("content"), 0o600))
	u.Run("sync", ".")
	bucket := testkit.S3Server(t)
	u.Env = append(u.Env, servers.S3Env(bucket.URL())...)
	requireFailure(t, u, exitFailed, "copy that folder", "cleanup")
	testkit.Check(t, os.CopyFS(filepath.Join(filepath.Dir(bucket.Log), "s3", servers.Bucket), os.DirFS(filepath.Join(u.Home, "objects"))))
	u.Run("cleanup")
}

func TestAFirstDryRunLeavesNothingBehind(t *testing.T) {
	scratch := t.TempDir()
	u := testkit.NewUser(t, "TIDEMARK_KEEP=versions=90d", "TMPDIR="+scratch)
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "file"), []byte("content"), 0o600))
	if plan := u.Run("sync", ".", "--dry-run"); !strings.Contains(plan, "file") {
		t.Errorf("the plan is %q", plan)
	}
	u.Run("cleanup", "--dry-run")
	for dir, want := range map[string]int{u.Home: 0, scratch: 0, u.Dir: 1} {
		testkit.Equal(t, "entries of "+dir, len(testkit.Must(os.ReadDir(dir))), want)
	}
}

func TestLoginAndDoctor(t *testing.T) {
	operator, device := testkit.NewUser(t), testkit.NewUser(t)
	server, _ := operator.Serve()
	login := func(token string) error {
		cmd := device.Command("login", server.URL()+"/")
		cmd.Stdin = strings.NewReader(token)
		return cmd.Run()
	}
	credentials := filepath.Join(device.Home, "credentials")
	if login("tm_wrong\n") == nil {
		t.Error("a wrong token was accepted")
	}
	testkit.Check(t, login(operator.Run("token", "create", "someone")))
	for _, path := range []string{credentials, filepath.Join(operator.Home, "tidemark.db")} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	if report := device.Run("doctor"); !strings.Contains(report, "owner someone") {
		t.Errorf("doctor said:\n%s", report)
	}
	requireFailure(t, device, exitFailed, "--admin", "cleanup")
	server.Kill()
	requireFailure(t, device, exitFailed, "cannot reach the server", "doctor")
	device.Run("logout")
	device.Run("cleanup")
}

func TestPlainHTTPToAnotherHostDrawsAWarning(t *testing.T) {
	var stderr strings.Builder
	e := &env{stderr: &stderr}
	// Making a client sends nothing.
	if _, err := e.serverClient(client.Config{URL: "http://server.test", Token: "tm_x"}); err != nil || !strings.Contains(stderr.String(), "unencrypted") {
		t.Errorf("got %q, %v", stderr.String(), err)
	}
}

func TestJSONOutputHoldsNothingThatATerminalActsOn(t *testing.T) {
	const text = "é\x1b[2J\u009b\u202e\x7f"
	var stdout bytes.Buffer
	testkit.Check(t, (&env{stdout: &stdout}).printJSON(text))
	var back string
	if err := json.Unmarshal(stdout.Bytes(), &back); err != nil || back != text || stdout.String() != `"é\u001b[2J\u009b\u202e\u007f"`+"\n" {
		t.Errorf("printed %q, which reads back as %q, %v", &stdout, back, err)
	}
}
