//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
	"tidemark/shared/runs"
)

func openFile(t *testing.T, path string, flag int) *os.File {
	t.Helper()
	file := testkit.Must(os.OpenFile(path, flag, 0o600))
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func newPipe(t *testing.T) (r, w *os.File) {
	t.Helper()
	r, w, err := os.Pipe()
	testkit.Check(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

// runInto runs a script under the given flags and name, and returns the exit code.
func runInto(u *testkit.User, stdout, stderr io.Writer, flags, script string) int {
	cmd := u.Command(append(strings.Fields("run "+flags), "--", "sh", "-c", script)...)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	_ = cmd.Run()
	return cmd.ProcessState.ExitCode()
}

func TestLostOutputFailsTheRun(t *testing.T) {
	u := testkit.NewUser(t)
	full := openFile(t, "/dev/full", os.O_WRONLY)
	reader, unread := newPipe(t)
	testkit.Check(t, reader.Close())
	terminal, hungUp, err := pty.Open()
	testkit.Check(t, err)
	defer func() { _ = hungUp.Close() }()
	testkit.Check(t, terminal.Close())

	for _, c := range []struct {
		flags, script  string
		stdout, stderr io.Writer
		code           int
		message        string
	}{
		{"dump", "head -c 5000000 /dev/zero", full, nil, 1, "output to stdout was lost: no space left"},
		{"byte", "echo", full, nil, 1, "no space left"},
		{"stderr", "echo >&2", nil, full, 1, "output to stderr was lost"},
		{"both", "echo", full, full, 1, "stdout and stderr"},
		{"pipe", "echo", unread, nil, 141, "broken pipe"},
		{"terminal", "echo", hungUp, nil, 1, "input/output error"},
		{"read-only", "echo", openFile(t, os.DevNull, os.O_RDONLY), io.Discard, 1, "bad file descriptor"},
		{"own-code", "echo; exit 7", full, nil, 7, "no space left on device; exit status 7"},
		{"ok-exit --ok-exit 1,24", "echo; exit 24", full, nil, 1, "no space left"},
		{"ok-pipe --ok-exit 141", "yes; exit 141", unread, nil, 141, "broken pipe"},
		{"endless", "exec yes", full, nil, 141, "no space left"},
		{"quiet --quiet", "echo; exit 7", full, nil, 7, "no space left"},
	} {
		name := strings.Fields(c.flags)[0]
		testkit.Equal(t, name+"'s exit code", runInto(u, c.stdout, c.stderr, c.flags, c.script), c.code)
		wantRun(t, u, name, runs.Failed, c.code)
		if got := listRuns(t, u, "--name", name)[0].ErrorMessage; !strings.Contains(got, c.message) {
			t.Errorf("%s: the error is %q, want %q in it", name, got, c.message)
		}
	}

	var stderr strings.Builder
	runInto(u, full, &stderr, "log", "echo one; sleep 0.1; echo two; echo finished >&2")
	testkit.Equal(t, "stderr of a job whose log is full", stderr.String(), "finished\ntidemark: output to stdout was lost: no space left on device\n")
	testkit.Equal(t, "exit code with nothing to write", runInto(u, full, full, "silent", "true"), 0)
}

func TestAPipeThatTurnsNonBlockingLosesNothing(t *testing.T) {
	u := testkit.NewUser(t)
	r, w := newPipe(t)
	cmd := u.Command("run", "dump", "--", "sh", "-c", "echo; read line; head -c 5000000 /dev/zero")
	cmd.Stdout = w
	input := testkit.Must(cmd.StdinPipe())
	testkit.Check(t, cmd.Start())
	testkit.Must(r.Read(make([]byte, 1)))
	testkit.Check(t, errors.Join(syscall.SetNonblock(int(w.Fd()), true), w.Close(), input.Close()))
	testkit.Equal(t, "bytes", testkit.Must(io.Copy(io.Discard, iotest.HalfReader(r))), 5_000_000)
	testkit.Check(t, cmd.Wait())
}

// overfill is more than one pipe holds and less than two do, so the command can end.
const overfill = "head -c 100000 /dev/zero"

func TestOutputThatNobodyReadsIsNoSuccess(t *testing.T) {
	t.Parallel()
	u := testkit.NewUser(t)
	_, blocked := newPipe(t)
	testkit.Equal(t, "exit code", runInto(u, blocked, blocked, "timeout --timeout 1s", overfill), 124)
	wantRun(t, u, "timeout", runs.Failed, 124)

	_, blocked = newPipe(t)
	cmd := u.Command("run", "stopped", "--", "sh", "-c", overfill+"; (while kill -0 $$ 2>/dev/null; do sleep 0.01; done; sleep 0.2; echo ended >&2) &")
	cmd.Stdout = blocked
	stderr := testkit.Must(cmd.StderrPipe())
	testkit.Check(t, cmd.Start())
	testkit.Must(bufio.NewReader(stderr).ReadString('\n'))
	testkit.Check(t, cmd.Process.Signal(syscall.SIGTERM))
	_ = cmd.Wait()
	wantRun(t, u, "stopped", runs.Canceled, 143)
}

func TestQuietShowsAllOutputOfAFailureAndNoneOfASuccess(t *testing.T) {
	scratch := t.TempDir()
	u := testkit.NewUser(t, "TMPDIR="+scratch)
	const script = "seq 500000; echo warning >&2; echo last; exit $0"
	loud := u.Try("run", "loud", "--", "sh", "-c", script, "5")
	if quiet := u.Try("run", "failure", "--quiet", "--", "sh", "-c", script, "5"); quiet != loud || len(loud.Stdout) < 3<<20 {
		t.Errorf("got %d and %d bytes with exit code %d", len(quiet.Stdout), len(quiet.Stderr), quiet.Code)
	}
	testkit.Equal(t, "a success", u.Try("run", "success", "--quiet", "--ok-exit", "5", "--", "sh", "-c", script, "5"), testkit.Output{})
	if tail := wantRun(t, u, "success", runs.Completed, 5); !strings.Contains(tail, "last\n") {
		t.Errorf("the recorded output is %q", tail)
	}
	testkit.Equal(t, "temporary files", fileNames(scratch), nil)

	var both bytes.Buffer
	runInto(u, &both, &both, "order --quiet", "echo 1; echo 2 >&2; echo 3; false")
	testkit.Equal(t, "output to one place", both.String(), "1\n2\n3\n")

	u.Env = append(u.Env, "TMPDIR="+filepath.Join(scratch, "missing"))
	if out := u.Try("run", "no-room", "--quiet", "--", "sh", "-c", script, "5"); out != loud {
		t.Errorf("with no room to hold it: %d and %d bytes with exit code %d", len(out.Stdout), len(out.Stderr), out.Code)
	}
}

type byteCounter int64

func (c *byteCounter) Write(p []byte) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}

func TestQuietHoldsLittleInMemory(t *testing.T) {
	u := testkit.NewUser(t)
	// The command's parent is the wrapper, whose peak it reads once all is written.
	cmd := u.Command("run", "large", "--quiet", "--", "sh", "-c", `head -c 300000000 /dev/zero; awk '/VmHWM/ { print ($2 < 150000 ? "small" : $0) }' /proc/$PPID/status >&2; false`)
	var passedOn byteCounter
	var peak strings.Builder
	cmd.Stdout, cmd.Stderr = &passedOn, &peak
	_ = cmd.Run()
	testkit.Equal(t, "bytes", passedOn, 300_000_000)
	testkit.Equal(t, "memory", peak.String(), "small\n")
}

func TestARecoveryKeyIsNotRecorded(t *testing.T) {
	u := testkit.NewUser(t, "TIDEMARK_PASSPHRASE=five words picked by dice")
	key := regexp.MustCompile(`TIDEMARK-\S+`).FindString(u.Run("run", "first", "--", "tidemark", "sync", ".", "--encrypt"))
	u.Run("run", "cut", "--", "sh", "-c", fmt.Sprintf("printf '%s%%8150s' ''", key))
	for _, name := range []string{"first", "cut"} {
		if tail := wantRun(t, u, name, runs.Completed, 0); strings.Contains(tail, key[len(key)-9:]) || !strings.Contains(tail, "(a recovery key)") {
			t.Errorf("%s has recorded %.200q", name, tail)
		}
	}
}
