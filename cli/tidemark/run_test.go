//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"tidemark/cli/internal/jobrun"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/runs"
)

func listRuns(t *testing.T, u *testkit.User, args ...string) []runs.Run {
	t.Helper()
	var page runs.Page
	testkit.Check(t, json.Unmarshal([]byte(u.Run(append([]string{"runs", "--json"}, args...)...)), &page))
	return page.Runs
}

// wantRun checks the one run of a name, and returns the tail of its output.
func wantRun(t *testing.T, u *testkit.User, name string, status runs.Status, code int) string {
	t.Helper()
	list := listRuns(t, u, "--name", name)
	if len(list) != 1 {
		t.Fatalf("runs named %s = %+v, want one", name, list)
	}
	var output jobrun.Output
	testkit.Check(t, json.Unmarshal(list[0].Output, &output))
	if list[0].Status != status || output.ExitCode != code || list[0].DurationMS == nil {
		t.Errorf("%s: status %s with exit code %d, want %s with %d", name, list[0].Status, output.ExitCode, status, code)
	}
	return output.Tail
}

// startScript returns once the script has printed its first line.
func startScript(t *testing.T, u *testkit.User, name, script string, flags ...string) (*exec.Cmd, io.ReadCloser) {
	t.Helper()
	cmd := u.Command(slices.Concat([]string{"run", name}, flags, []string{"--", "sh", "-c", script})...)
	stdout, err := cmd.StdoutPipe()
	testkit.Check(t, err)
	testkit.Check(t, cmd.Start())
	_, err = bufio.NewReader(stdout).ReadString('\n')
	testkit.Check(t, err)
	return cmd, stdout
}

func TestRunPassesOnStreamsAndExitCode(t *testing.T) {
	u := testkit.NewUser(t)
	cmd := u.Command("run", "ok", "--", "cat")
	cmd.Stdin = strings.NewReader("raw \xff\x00 bytes")
	if out, err := cmd.Output(); err != nil || string(out) != "raw \xff\x00 bytes" {
		t.Errorf("cat gave %q, %v", out, err)
	}
	if tail := wantRun(t, u, "ok", runs.Completed, 0); tail != "raw \uFFFD\x00 bytes" {
		t.Errorf("tail = %q", tail)
	}

	if out := u.Try("run", "bad", "--", "sh", "-c", "echo out; echo err >&2; exit 7", "--json"); out != (testkit.Output{Stdout: "out\n", Stderr: "err\n", Code: 7}) {
		t.Errorf("got %+v", out)
	}
	wantRun(t, u, "bad", runs.Failed, 7)
	if shown := u.Run("runs", "show", "2"); !strings.Contains(shown, "exit status 7") || !strings.Contains(shown, "\nerr\n") {
		t.Errorf("runs show printed\n%s", shown)
	}

	const tailSize = 8 << 10
	long := u.Run("run", "long", "--", "seq", "200000")
	if tail := wantRun(t, u, "long", runs.Completed, 0); len(long) != 1288895 || tail != long[len(long)-tailSize:] {
		t.Errorf("passed on %d bytes, and kept %d", len(long), len(tail))
	}

	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "plain"), []byte("exit 9"), 0o600))
	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "script"), []byte("exit $1"), 0o700))
	for program, code := range map[string]int{"no-such-program": 127, "./plain": 126, "./script": 9} {
		if out := u.Try("run", program, "--", program, "9"); out.Code != code {
			t.Errorf("%s: got %+v, want exit code %d", program, out, code)
		}
		wantRun(t, u, program, runs.Failed, code)
	}
	for _, args := range [][]string{{"run", "x", "true"}, {"run", "x", "--"}, {"run", "--", "true"}, {"run", " ", "--", "true"},
		{"runs", "--status", "done"}, {"runs", "--since", "7"}, {"runs", "show", "x"}} {
		if out := u.Try(args...); out.Code != exitUsage {
			t.Errorf("%q: got %+v, want a usage error", args, out)
		}
	}
}

func TestListingMistakesNameTheFlag(t *testing.T) {
	u := testkit.NewUser(t)
	for args, hint := range map[string]string{
		"runs --kind job": "--kind", "runs --status stuck": "--stuck", "runs --flow 1 --kind task": "--flow", "runs show job/1": "flow/3",
		"np ls --limit 0": "--limit", "np ls --limit 201": "--limit", "np e --after -1": "--after",
	} {
		if out := u.Try(strings.Fields(args)...); out.Code != exitUsage || !strings.Contains(out.Stderr, hint) {
			t.Errorf("%s: got %+v, want a usage error with %s", args, out, hint)
		}
	}
	u.Run("runs", "--status", "cancelled")
}

func TestRunPassesOnSignals(t *testing.T) {
	u := testkit.NewUser(t)
	for _, c := range []struct {
		signal syscall.Signal
		script string
		status runs.Status
		code   int
	}{
		{syscall.SIGTERM, "echo ready; exec sleep 600", runs.Canceled, 143},
		{syscall.SIGUSR1, "trap 'exit 0' USR1; echo ready; while :; do sleep 0.05; done", runs.Completed, 0},
	} {
		cmd, _ := startScript(t, u, c.signal.String(), c.script)
		testkit.Check(t, cmd.Process.Signal(c.signal))
		if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != c.code {
			t.Errorf("%s: %s, want exit code %d", c.signal, cmd.ProcessState, c.code)
		}
		wantRun(t, u, c.signal.String(), c.status, c.code)
	}

	cmd, stdout := startScript(t, u, "reader-left", "exec yes")
	testkit.Check(t, stdout.Close())
	_ = cmd.Wait()
	wantRun(t, u, "reader-left", runs.Failed, 141)

	cmd = u.Command("run", "ctrl-c", "--", "sh", "-c", "echo ready; exec sleep 600")
	terminal, err := pty.Start(cmd)
	testkit.Check(t, err)
	defer func() { _ = terminal.Close() }()
	_, err = bufio.NewReader(terminal).ReadString('\n')
	testkit.Check(t, err)
	_, err = terminal.WriteString("\x03")
	testkit.Check(t, err)
	_ = cmd.Wait()
	wantRun(t, u, "ctrl-c", runs.Canceled, 130)
}

func TestRunLeavesBackgroundProcessesWorking(t *testing.T) {
	u := testkit.NewUser(t)
	cmd := u.Command("run", "daemon", "--", "sh", "-c", "exec 3<&0; (read line <&3; echo late) & echo early")
	input, release, err := os.Pipe()
	testkit.Check(t, err)
	output, sink, err := os.Pipe()
	testkit.Check(t, err)
	cmd.Stdin, cmd.Stdout = input, sink
	testkit.Check(t, cmd.Run())
	for _, f := range []*os.File{input, sink, release} {
		testkit.Check(t, f.Close())
	}
	if all, err := io.ReadAll(output); err != nil || string(all) != "early\nlate\n" {
		t.Errorf("output = %q, %v", all, err)
	}
	wantRun(t, u, "daemon", runs.Completed, 0)
}

func TestRunWorksWhileTheServerIsAway(t *testing.T) {
	server, env := testkit.NewUser(t).Serve()
	u := testkit.NewUser(t, env...)
	server.Kill()
	out := u.Try("run", "down", "--", "sh", "-c", "echo done; exit 4")
	if out.Stdout != "done\n" || out.Code != 4 || !strings.Contains(out.Stderr, "saved here") {
		t.Errorf("with the server down: %+v", out)
	}

	// This one takes connections and never answers.
	silent, err := net.Listen("tcp", server.Addr)
	testkit.Check(t, err)
	if out := u.Try("run", "silent", "--", "echo", "done"); out.Stdout != "done\n" || out.Code != 0 {
		t.Errorf("with a silent server: %+v", out)
	}
	testkit.Check(t, silent.Close())

	testkit.Check(t, server.Restart(t.Context()))
	wantRun(t, u, "down", runs.Failed, 4)
	wantRun(t, u, "silent", runs.Completed, 0)
	if left, _ := filepath.Glob(filepath.Join(u.Home, "unsent-runs", "*", "*")); len(left) > 0 {
		t.Errorf("still waiting: %q", left)
	}

	testkit.Check(t, os.WriteFile(filepath.Join(u.Home, "settings"), []byte("nonsense"), 0o600))
	if out := u.Try("run", "misconfigured", "--", "echo", "done"); out.Stdout != "done\n" || out.Code != 0 || !strings.Contains(out.Stderr, "saved here") {
		t.Errorf("with broken settings: %+v", out)
	}
}

func TestRunsShowsStuckRuns(t *testing.T) {
	s := apptest.Start(t)
	u := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	stuck, err := s.Client.StartRun(t.Context(), runs.StartRequest{Kind: runs.Flow, Name: "import", StartedAt: new(time.Now().AddDate(0, 0, -2))})
	testkit.Check(t, err)
	u.Run("run", "fresh", "--", "true")

	label := fmt.Sprintf("flow/%d", stuck.ID)
	if table := u.Run("runs", "--stuck"); !strings.Contains(table, label+"  import  stuck") || strings.Contains(table, "fresh") {
		t.Errorf("runs --stuck printed\n%s", table)
	}
	if out := u.Try("runs", "-n", "1"); !strings.Contains(out.Stderr, "import has been stuck") {
		t.Errorf("a short list hides the stuck run: %+v", out)
	}
	if recent := listRuns(t, u, "--since", "1d"); len(recent) != 1 || recent[0].Name != "fresh" {
		t.Errorf("runs of the last day = %+v", recent)
	}
	u.Run("runs", "cancel", label)
	if left := listRuns(t, u, "--stuck"); len(left) != 0 {
		t.Errorf("still stuck: %+v", left)
	}
}

func TestAFirstWordThatIsNoProgramIsShownNowhere(t *testing.T) {
	hook := hooktest.Start(t)
	u := testkit.NewUser(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	words := []string{
		"PGPASSWORD=hunter2", "KEY=a/hunter2", "mysqldump -phunter2 db", "/bin/sh -c hunter2", "dump\thunter2 >/dev/null",
		"true;hunter2", "-phunter2", "postgres://me:hunter2@db", "./dump " + strings.Repeat("hunter2", 100),
	}
	for i, word := range words {
		name := fmt.Sprint("job", i)
		out := u.Try("run", name, "--expect", "1h", "--", word, "db")
		if out.Code != 127 || strings.Contains(out.Stderr, "hunter2") || !strings.Contains(out.Stderr, "-- env ") || !strings.Contains(out.Stderr, "sh -c") {
			t.Errorf("%q: got %+v", word, out)
		}
		wantRun(t, u, name, runs.Failed, 127)
	}
	hook.Answer(func(alert hooktest.Alert) int {
		if strings.Contains(fmt.Sprint(alert), "hunter2") {
			t.Errorf("the hook got %+v", alert)
		}
		return http.StatusOK
	})
	u.Run("cleanup")
	testkit.Equal(t, "alerts", len(hook.Events()), len(words))
	if stored := u.Run("runs", "--json"); strings.Contains(stored, "hunter2") {
		t.Errorf("the records are %s", stored)
	}

	testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, "my job=1"), []byte("echo ran"), 0o700))
	testkit.Equal(t, "a program with an odd name", u.Run("run", "odd", "--", "./my job=1"), "ran\n")
	testkit.Check(t, os.Chmod(filepath.Join(u.Dir, "my job=1"), 0o600))
	requireFailure(t, u, 126, "permission denied", "run", "odd", "--", "./my job=1")
	requireFailure(t, u, 127, "no-such-program", "run", "plain", "--", "no-such-program")
}
