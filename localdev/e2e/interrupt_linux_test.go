package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"tidemark/internal/testkit"
)

// parentOf returns 0 for a process that has ended.
func parentOf(pid int) int {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// The name before these fields may hold anything.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) < 2 || fields[0] == "Z" {
		return 0
	}
	parent, _ := strconv.Atoi(fields[1])
	return parent
}

// family returns a process and all that are below it.
func family(root int) (pids []int) {
	for _, entry := range testkit.Must(os.ReadDir("/proc")) {
		pid, _ := strconv.Atoi(entry.Name())
		for above := pid; above != 0; above = parentOf(above) {
			if above == root {
				pids = append(pids, pid)
			}
		}
	}
	return pids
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
			cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
			stdout, err := cmd.StdoutPipe()
			testkit.Check(t, err)
			testkit.Check(t, cmd.Start())
			line, err := bufio.NewReader(stdout).ReadString('\n')
			testkit.Check(t, err)

			testkit.NewUser(t, strings.Fields(line)[1:]...).Run("cleanup")
			// The harness, two servers, and an emulator and a function each for migrate and cleanup.
			started := family(cmd.Process.Pid)
			if len(started) < 7 {
				t.Errorf("only %d processes have started", len(started))
			}
			testkit.Check(t, stop(cmd.Process.Pid))
			if err := cmd.Wait(); err != nil && name != "SIGKILL" {
				t.Error(err)
			}
			eventually(t, "every process has gone", func() bool {
				return !slices.ContainsFunc(started, func(pid int) bool { return parentOf(pid) != 0 })
			})
		})
	}
}
