//go:build unix

package policy_test

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/objects"
)

func says(t *testing.T, output string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Errorf("want %q in:\n%s", part, output)
		}
	}
}

// atTerminal runs a command, answers its question if it asks one, and returns all that it printed.
func atTerminal(u *testkit.User, answer string, args ...string) (output string, code int) {
	cmd := u.Command(args...)
	terminal := testkit.Must(pty.Start(cmd))
	defer func() { _ = terminal.Close() }()
	for screen := bufio.NewReader(terminal); ; {
		text, err := screen.ReadString(']')
		output += text
		if err != nil {
			break
		} else if strings.HasSuffix(text, "[y/N]") {
			testkit.Must(io.WriteString(terminal, answer))
		}
	}
	_ = cmd.Wait() // Its code is returned.
	return output, cmd.ProcessState.ExitCode()
}

func TestATerminalIsAskedAboutANewOrChangedPolicy(t *testing.T) {
	u := testkit.NewUser(t)
	db, path := application(t, u.Dir, 3), write(t, u.Dir, sessions)
	check := func(what, answer string, asks bool, wantCode int, wantLeft int64, more ...string) string {
		t.Helper()
		output, code := atTerminal(u, answer, append([]string{"cleanup", "--policies", path}, more...)...)
		if strings.Contains(output, "[y/N]") != asks || code != wantCode || left(t, db) != wantLeft {
			t.Errorf("%s: exit %d with %d rows left after:\n%s", what, code, left(t, db), output)
		}
		return output
	}
	check("a dry run", "", false, 0, 4, "--dry-run")
	says(t, check("no answer", "\n", true, 3, 4), "sessions: 3 of 4 rows would be deleted", "older than 30 days, so from before 2")
	check("the end of input", "\x04", true, 3, 4)
	says(t, check("yes", "y\n", true, 0, 1), "sessions: 3 of 4 rows deleted")
	check("again", "", false, 0, 1)
	check("another period", "n\n", true, 3, 1, "--keep", "policy.sessions=1h")
	write(t, u.Dir, strings.Replace(sessions, "30 days", "6m", 1))
	says(t, check("changed", "n\n", true, 3, 1), "takes every row", "6 minutes")
	check("with --yes", "", false, 0, 0, "--yes")
}

func TestAMisspeltBucket(t *testing.T) {
	s3 := testkit.S3Server(t)
	u, bucket := testkit.NewUser(t, servers.S3Env(s3.URL())...), testkit.Bucket(t, s3.URL())
	db := application(t, u.Dir, 2)
	testkit.Exec(t, db, "ALTER TABLE sessions ADD key")
	testkit.Exec(t, db, "UPDATE sessions SET key = ? || rowid", s3.URL()+"/tidemark/up/file%20")
	for _, key := range []string{"up/file 1", "up/file 2", "up/file 3", "up/stuck"} {
		testkit.Check(t, bucket.Put(t.Context(), key, []byte("x"), ""))
	}
	policy := sessions + "object_column = 'key'\nprefix = 'up/'\nbucket = "
	path := write(t, u.Dir, policy+"'tidemrak'")
	refused(t, u.Try("cleanup", "--policies", path, "--dry-run"), 1, `bucket "tidemrak" does not exist`)
	refused(t, u.Try("cleanup", "--policies", path), 1, `bucket "tidemrak" does not exist`)
	out := u.Try("doctor", "--policies", path)
	says(t, out.Stdout, `bucket "tidemrak" does not exist`)
	testkit.Equal(t, "the doctor's exit code, and the rows", []int64{int64(out.Code), left(t, db)}, []int64{1, 3})

	write(t, u.Dir, policy+"'tidemark'")
	says(t, u.Try("doctor", "--policies", path).Stdout, "fits its database and buckets")
	u.Run("cleanup", "--policies", path)
	// An earlier release queued keys without a look at the bucket.
	testkit.Exec(t, db, "INSERT INTO _tidemark_outbox (job, object_key, size) VALUES ('sessions', 'tidemrak/up/stuck', 0)")
	refused(t, u.Try("cleanup", "--policies", path), 0, `they are deleted from "tidemark" instead`)
	page := testkit.Must(bucket.List(t.Context(), objects.ListParams{Prefix: "up/"}))
	if len(page.Objects) != 1 || page.Objects[0].Key != "up/file 1" {
		t.Errorf("the bucket holds %+v", page.Objects)
	}
}

func TestTwoFilesWithOnePolicyNameHaveAScheduleEach(t *testing.T) {
	u := testkit.NewUser(t)
	for _, dir := range []string{t.TempDir(), t.TempDir()} {
		db, path := application(t, dir, 3), write(t, dir, sessions+`every = "1000d"`)
		u.Run("cleanup", "--policies", path, "--due")
		testkit.Equal(t, "rows", left(t, db), 1)
		says(t, u.Run("cleanup", "--policies", path, "--due"), "Nothing is due")
	}
}

func TestServeReadsAnEditedFile(t *testing.T) {
	dir := t.TempDir()
	db, path := application(t, dir, 3), write(t, dir, "not a policy")
	_, env := testkit.NewUser(t, "TIDEMARK_POLICIES="+path).Serve()
	admin := testkit.NewUser(t, env...)
	refused(t, admin.Try("cleanup", "--dry-run"), 1, "not valid TOML")
	write(t, dir, sessions)
	says(t, admin.Run("cleanup", "--job", "sessions"), "sessions: ")
	testkit.Equal(t, "rows", left(t, db), 1)
	write(t, dir, strings.Replace(sessions, `name = "sessions"`, `name = "renamed"`, 1))
	says(t, admin.Run("cleanup", "jobs"), "renamed")
}

func TestAScheduleFromBeforeAnUpgradeStands(t *testing.T) {
	dir := t.TempDir()
	db := application(t, dir, 3)
	s := apptest.Start(t, "TIDEMARK_POLICIES="+write(t, dir, sessions+`every = "1000d"`))
	testkit.Exec(t, s.DB, "INSERT INTO cleanup_job (name, state, last_attempt_at, last_success_at, backlog) VALUES ('sessions', 'done', ?1, ?1, 0)", s.Clock.Now().UnixMilli())
	for _, job := range testkit.Must(s.RunDue(t.Context())).Jobs {
		if job.Name == "sessions" {
			t.Errorf("it ran, and left %d rows", left(t, db))
		}
	}
}

func TestFromANewFileToARestore(t *testing.T) {
	u := testkit.NewUser(t)
	db := application(t, u.Dir, 3)
	refused(t, u.Try("policy", "init", "missing.db"), 1, "there is no database at")
	text := u.Run("policy", "init", "app.db")
	says(t, text, "# sessions: 4 rows", "Older than 30 days: 3")
	path := write(t, u.Dir, text)
	u.Run("cleanup", "--policies", path)
	testkit.Equal(t, "rows under the file as it was made", left(t, db), 4)
	refused(t, u.Try("policy", "restore", path), 1, "no archived row matches")

	write(t, u.Dir, strings.ReplaceAll(text, `keep = "forever"`, `keep = "1mo"`)+"archive = true\n")
	u.Run("cleanup", "--policies", path)
	testkit.Equal(t, "rows once it is edited", left(t, db), 1)
	listed := strings.Fields(u.Run("policy", "archives"))
	_, err := os.Stat(filepath.Join(u.Home, "objects", listed[len(listed)-1]))
	testkit.Check(t, err)
	refused(t, u.Try("policy", "restore", path, "--where", ""), 2, "--where is empty")
	refused(t, u.Try("policy", "restore", path, "--policy", "other"), 1, `no policy "other"`)
	refused(t, u.Try("policy", "restore", path, "--since", "1h"), 0, "Change the policy")
	says(t, u.Run("policy", "restore", path, "--json"), `"already_there": 3`)
	testkit.Equal(t, "rows after a restore", left(t, db), 4)
}
