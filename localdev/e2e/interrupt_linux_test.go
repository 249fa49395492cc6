package e2e

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"tidemark/internal/testkit"
)

// marked counts the processes whose environment has the given text.
func marked(text string) (count int) {
	files, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, file := range files {
		if environ, _ := os.ReadFile(file); bytes.Contains(environ, []byte(text)) {
			count++
		}
	}
	return count
}

func TestRunLambdaLeavesNothingRunning(t *testing.T) {
	if *onARM64 {
		t.Skip("`make run-lambda` builds the functions for this machine")
	}
	for name, stop := range map[string]func(pid int) error{
		"Ctrl-C":  func(pid int) error { return syscall.Kill(-pid, syscall.SIGINT) },
		"SIGKILL": func(pid int) error { return syscall.Kill(pid, syscall.SIGKILL) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			cmd := exec.CommandContext(t.Context(), filepath.Join(built(t), "run"), "-listen", "127.0.0.1:0", "-dir", dir)
			// This setting reaches the servers, the emulators and the functions.
			mark := "TIDEMARK_POLICY_DB_TOKEN=" + dir
			cmd.Env, cmd.SysProcAttr = append(os.Environ(), mark), &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
			stdout, err := cmd.StdoutPipe()
			testkit.Check(t, err)
			testkit.Check(t, cmd.Start())
			line, err := bufio.NewReader(stdout).ReadString('\n')
			testkit.Check(t, err)

			testkit.NewUser(t, strings.Fields(line)[1:]...).Run("cleanup")
			// The harness, two servers, and an emulator and a function each for migrate and cleanup.
			if count := marked(mark); count < 7 {
				t.Errorf("only %d processes carry the mark", count)
			}
			testkit.Check(t, stop(cmd.Process.Pid))
			if err := cmd.Wait(); err != nil && name != "SIGKILL" {
				t.Error(err)
			}
			eventually(t, "every process has gone", func() bool { return marked(mark) == 0 })
		})
	}
}
