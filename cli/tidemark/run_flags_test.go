//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/runs"
)

func TestWrongRunFlagsAreNamedAndRunNothing(t *testing.T) {
	u := testkit.NewUser(t)
	for flags, message := range map[string]string{
		"--timeout=30": "no unit", "--timeout=0s": "is zero", "--timeout=": "--timeout", "--ok-exit=256": "0 to 255", "--ok-exit=-1": "0 to 255",
		"--ok-exit=x": "--ok-exit", "--grace=1h": "needs --expect", "--expect=": "not a schedule", "--expect=nightly": "@daily",
		"--expect=0 3 * *": "five fields", "--expect=CRON_TZ=Mars @daily": "no time zone", "--expect=1h|--grace=forever": "runs forget",
	} {
		requireFailure(t, u, exitUsage, message, append(strings.Split("run|job|"+flags, "|"), "--", "touch", "ran")...)
	}
	testkit.Equal(t, "files", fileNames(u.Dir), nil)
}

func TestOKExit(t *testing.T) {
	u := testkit.NewUser(t)
	for _, c := range []struct {
		script         string
		status         runs.Status
		code, recorded int
	}{
		{"exit 0", runs.Completed, 0, 0}, {"exit 24", runs.Completed, 0, 24}, {"exit 23", runs.Failed, 23, 23},
		{"exit 137", runs.Completed, 0, 137}, {"kill -9 $$", runs.Failed, 137, 137},
	} {
		testkit.Equal(t, c.script, u.Try("run", c.script, "--ok-exit", "24", "--ok-exit", "137", "--", "sh", "-c", c.script).Code, c.code)
		wantRun(t, u, c.script, c.status, c.recorded)
	}
	testkit.Equal(t, "a missing program", u.Try("run", "missing", "--ok-exit", "127", "--", "no-such-program").Code, 127)
}

// Try returns only once every process has closed the output, so a survivor would hang these.
func TestTimeoutEndsTheWholeGroup(t *testing.T) {
	t.Parallel()
	u := testkit.NewUser(t)
	for name, c := range map[string]struct{ script, stdout string }{
		"polite":   {"trap 'echo tidied; exit 0' TERM; sleep 6000 & wait", "tidied\n"},
		"stubborn": {"(trap '' TERM; echo started; sleep 6000) & wait", "started\n"},
		"stopped":  {"trap 'echo woken; exit 1' TERM; kill -STOP $$", "woken\n"},
	} {
		out := u.Try("run", name, "--timeout", "1s", "--ok-exit", "124", "--quiet", "--", "sh", "-c", c.script)
		testkit.Equal(t, name, out, testkit.Output{Stdout: c.stdout, Stderr: "tidemark: timed out after 1s\n", Code: 124})
		wantRun(t, u, name, runs.Failed, 124)
	}
	testkit.Equal(t, "in time", u.Try("run", "in-time", "--timeout", "1h", "--", "echo", "done"), testkit.Output{Stdout: "done\n"})

	cmd, stdout := startScript(t, u, "signalled", "sleep 6000 & echo ready; wait", "--timeout", "1h")
	testkit.Check(t, cmd.Process.Signal(syscall.SIGTERM))
	testkit.Must(io.ReadAll(stdout))
	_ = cmd.Wait()
	wantRun(t, u, "signalled", runs.Canceled, 143)
}

func TestTimeoutLeavesTheTerminalWorking(t *testing.T) {
	u := testkit.NewUser(t)
	shell := exec.CommandContext(t.Context(), "sh", "-c", `
		tidemark run ask --timeout 1m -- sh -c 'echo ready; read a; echo "command read $a"'
		tidemark run ctrl-c --timeout 1m -- sh -c 'echo waiting; exec sleep 600'
		tidemark run missing --timeout 1m -- ./missing
		echo asking; read b; echo "shell read $b"`)
	shell.Dir, shell.Env = u.Dir, u.Env
	terminal := testkit.Must(pty.Start(shell))
	defer func() { _ = terminal.Close() }()
	screen := bufio.NewReader(terminal)
	for _, step := range [][2]string{{"ready", "\x1aone\n"}, {"command read one", ""}, {"waiting", "\x03"}, {"asking", "two\n"}, {"shell read two", ""}} {
		for line := ""; !strings.Contains(line, step[0]); {
			line = testkit.Must(screen.ReadString('\n'))
		}
		testkit.Must(terminal.WriteString(step[1]))
	}
	testkit.Check(t, shell.Wait())
	wantRun(t, u, "ask", runs.Completed, 0)
	wantRun(t, u, "ctrl-c", runs.Canceled, 130)
}

func TestNoOverlap(t *testing.T) {
	u := testkit.NewUser(t)
	try := func(name string) testkit.Output { return u.Try("run", name, "--no-overlap", "--", "echo", "ran") }
	// start leaves a process that ends when its input is closed.
	start := func(name, script string) (*exec.Cmd, *os.File) {
		input, release, err := os.Pipe()
		testkit.Check(t, err)
		t.Cleanup(func() { _, _ = input.Close(), release.Close() })
		cmd := u.Command("run", name, "--no-overlap", "--", "sh", "-c", script)
		cmd.Stdin = input
		stdout := testkit.Must(cmd.StdoutPipe())
		testkit.Check(t, cmd.Start())
		testkit.Must(bufio.NewReader(stdout).ReadString('\n'))
		return cmd, release
	}

	first, release := start("../a/job", "echo ready; read line")
	if out := try("../a/job"); out.Code != exitSafety || out.Stdout != "" || !strings.Contains(out.Stderr, "still going") {
		t.Errorf("beside the first: %+v", out)
	}
	testkit.Equal(t, "skipped runs", len(listRuns(t, u, "--status", "skipped")), 1)
	testkit.Equal(t, "another name", try("other"), testkit.Output{Stdout: "ran\n"})

	testkit.Check(t, first.Process.Kill())
	_ = first.Wait()
	testkit.Equal(t, "beside a command whose wrapper was killed", try("../a/job").Code, exitSafety)
	testkit.Check(t, release.Close())
	for try("../a/job").Code == exitSafety {
		time.Sleep(10 * time.Millisecond)
	}

	daemon, _ := start("daemon", "exec 3<&0; read line <&3 & echo ready")
	testkit.Check(t, daemon.Wait())
	testkit.Equal(t, "beside what a run left in the background", try("daemon"), testkit.Output{Stdout: "ran\n"})

	locks := filepath.Join(u.Home, "run-locks")
	testkit.Check(t, os.RemoveAll(locks))
	testkit.Check(t, os.WriteFile(locks, nil, 0o600))
	if out := try("unlockable"); out.Code != 126 || out.Stdout != "" || !strings.Contains(out.Stderr, "cannot take its lock") {
		t.Errorf("with no lock to be had: %+v", out)
	}
}

func listExpected(t *testing.T, u *testkit.User) []runs.Expectation {
	t.Helper()
	var list runs.ExpectationList
	testkit.Check(t, json.Unmarshal([]byte(u.Run("runs", "expected", "--json")), &list))
	return list.Expectations
}

func TestExpectTakesTheZoneOfTheDevice(t *testing.T) {
	_, server := testkit.NewUser(t).Serve()
	for _, c := range []struct{ variable, expect, want string }{
		{"TZ=Asia/Tokyo", "0 3 * * *", "CRON_TZ=Asia/Tokyo 0 3 * * *"},
		{"TZ=:America/New_York", "@daily", "CRON_TZ=America/New_York @daily"},
		{"TZ=UTC", "@daily", "CRON_TZ=UTC @daily"},
		{"CRON_TZ=Europe/Paris", "@daily", "CRON_TZ=Europe/Paris @daily"},
		{"TZ=Asia/Tokyo", "TZ=Europe/Berlin  0 3 * * *", "CRON_TZ=Europe/Berlin 0 3 * * *"},
		{"TZ=CET-1CEST", "24 hours", "1d"},
	} {
		u := testkit.NewUser(t, append(server, c.variable)...)
		u.Run("run", "job", "--expect", c.expect, "--", "true")
		testkit.Equal(t, c.variable, listExpected(t, u)[0].Schedule, c.want)
	}
}

func TestAZoneWithNoNameDoesNotStopTheJob(t *testing.T) {
	for _, variable := range []string{"TZ=UTC0", "TZ=CET-1CEST", "CRON_TZ=Mars"} {
		u := testkit.NewUser(t, variable)
		out := u.Try("run", "job", "--expect", "0 3 * * *", "--", "echo", "ran")
		if out.Code != 0 || out.Stdout != "ran\n" || !strings.Contains(out.Stderr, "--expect was ignored") || !strings.Contains(out.Stderr, "CRON_TZ") {
			t.Errorf("%s: got %+v", variable, out)
		}
		wantRun(t, u, "job", runs.Completed, 0)
		testkit.Equal(t, "expectations", listExpected(t, u), []runs.Expectation{})
		requireFailure(t, u, exitUsage, "not supported", "run", "job", "--expect", "0~30 3 * * *", "--", "true")
	}
}

func TestAnExpectationWaitsForTheServerAndCanBeForgotten(t *testing.T) {
	server, env := testkit.NewUser(t).Serve()
	u := testkit.NewUser(t, env...)
	server.Kill()
	u.Run("run", "a/b & c", "--expect", "30d", "--grace", "2h", "--timeout", "1h", "--", "true")
	testkit.Check(t, server.Restart(t.Context()))
	if jobs := listExpected(t, u); len(jobs) != 1 || jobs[0].LastSuccessAt == nil || jobs[0].Timeout.String() != "1h" {
		t.Errorf("got %+v", jobs)
	}
	if table := u.Run("runs", "expected"); !strings.Contains(table, "a/b & c  ok     30d       2h") {
		t.Errorf("runs expected printed\n%s", table)
	}
	testkit.Equal(t, "runs forget", u.Run("runs", "forget", "a/b & c", "--json"), "{\n  \"forgotten\": \"a/b & c\"\n}\n")
	testkit.Equal(t, "expectations", listExpected(t, u), []runs.Expectation{})
	requireFailure(t, u, exitFailed, "runs expected", "runs", "forget", "a/b & c")
}

func TestAFailureIsReportedWithNoServer(t *testing.T) {
	hook := hooktest.Start(t)
	u := testkit.NewUser(t, "TIDEMARK_AUTO_CLEANUP=on")
	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "settings"), []byte("TIDEMARK_NOTIFY_URL="+hook.URL), 0o600))
	u.Run("migrate")
	db := embeddedDatabaseOf(t, u)
	testkit.Exec(t, db, "UPDATE meta SET value = 0 WHERE key = 'created_at'")

	hook.Answer(func(hooktest.Alert) int { return http.StatusServiceUnavailable })
	u.Try("run", "backup", "--expect", "1d", "--", "false")
	for testkit.Int(t, db, "SELECT count(last_error) AND NOT EXISTS (SELECT 1 FROM alert_lock) FROM alert_outbox") == 0 {
		time.Sleep(10 * time.Millisecond)
	}
	u.Env = append(u.Env, "TIDEMARK_AUTO_CLEANUP=off")
	requireFailure(t, u, 0, "alerts are not reaching", "runs", "expected")

	hook.Answer(nil)
	u.Run("cleanup", "--dry-run")
	testkit.Equal(t, "alerts of a dry run", hook.Events(), nil)
	u.Run("cleanup")
	testkit.Equal(t, "alerts", hook.Events(), []string{"backup failed started"})

	u.Env = append(u.Env, "TIDEMARK_NOTIFY_URL=127.0.0.1/"+hooktest.Secret)
	if out := u.Try("cleanup"); out.Code != exitFailed || !strings.Contains(out.Stderr, "TIDEMARK_NOTIFY_URL") || strings.Contains(out.Stderr, hooktest.Secret) {
		t.Errorf("with a wrong URL: %+v", out)
	}
}
