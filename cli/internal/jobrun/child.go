package jobrun

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"syscall"
	"time"

	"tidemark/shared/runs"
)

// The exit codes that a shell would give.
const (
	exitFailed     = 1
	exitCannotRun  = 126
	exitNoCommand  = 127
	exitSignalBase = 128
)

// childOutcome is how a wrapped command ended.
type childOutcome struct {
	code          int
	status        runs.Status
	message, tail string
	ended         time.Time
}

func runChild(config Config, signals <-chan os.Signal) childOutcome {
	var tail outputTail
	cmd, relays, err := startRelayed(config, &tail)
	if err != nil {
		config.OnStartError(err)
		outcome := childOutcome{code: exitCannotRun, status: runs.Failed, message: err.Error(), ended: time.Now()}
		if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
			outcome.code = exitNoCommand
		}
		return outcome
	}

	exited, stopped := make(chan error, 1), false
	go func() { exited <- cmd.Wait() }()
	for running := true; running; {
		select {
		case s := <-signals:
			stopped = stopped || isStopSignal(s)
			if !terminalDelivers(s) {
				_ = cmd.Process.Signal(s) // fails only if the command has just ended
			}
		case err = <-exited:
			running = false
		}
	}
	outcome := outcomeOf(cmd.ProcessState, err, stopped)
	awaitRelays(relays, signals)
	outcome.tail = tail.String()
	return outcome
}

// startRelayed starts a command with its output passing through this process.
func startRelayed(config Config, tail *outputTail) (*exec.Cmd, []*relay, error) {
	// One pipe keeps the order of lines that are bound for one place.
	targets := []io.Writer{config.Stdout}
	if !sameFile(config.Stdout, config.Stderr) {
		targets = append(targets, config.Stderr)
	}
	var relays []*relay
	var pipes []*os.File
	for _, target := range targets {
		r, w, err := os.Pipe()
		if err != nil {
			return nil, nil, err
		}
		defer func() { _ = w.Close() }()
		relays = append(relays, startRelay(r, target, tail))
		pipes = append(pipes, w)
	}
	start := func(argv []string) (*exec.Cmd, error) {
		cmd := exec.Command(argv[0], argv[1:]...)
		if errors.Is(cmd.Err, exec.ErrDot) {
			cmd.Err = nil // the user's PATH asks for it, and a shell would obey
		}
		cmd.Stdin, cmd.Stdout, cmd.Stderr = config.Stdin, pipes[0], pipes[len(pipes)-1]
		return cmd, cmd.Start()
	}
	cmd, err := start(config.Argv)
	if errors.Is(err, syscall.ENOEXEC) {
		// A script with no #! line goes to sh, as it does from cron or a shell.
		cmd, err = start(append([]string{"/bin/sh", cmd.Path}, config.Argv[1:]...))
	}
	return cmd, relays, err
}

func sameFile(a, b io.Writer) bool {
	var infos []fs.FileInfo
	for _, w := range []io.Writer{a, b} {
		if f, ok := w.(*os.File); ok {
			if info, err := f.Stat(); err == nil {
				infos = append(infos, info)
			}
		}
	}
	return len(infos) == 2 && os.SameFile(infos[0], infos[1])
}

// outcomeOf reads the result of Wait. A command that fails after a signal to stop
// counts as cancelled.
func outcomeOf(state *os.ProcessState, err error, stopped bool) childOutcome {
	outcome := childOutcome{status: runs.Completed, ended: time.Now()}
	if err == nil {
		return outcome
	}
	outcome.code, outcome.status, outcome.message = exitFailed, runs.Failed, err.Error()
	if state != nil {
		outcome.code = state.ExitCode()
		if wait, ok := state.Sys().(syscall.WaitStatus); ok && wait.Signaled() {
			outcome.code = exitSignalBase + int(wait.Signal())
			stopped = stopped || isStopSignal(wait.Signal())
			outcome.message = fmt.Sprintf("ended by signal %d (%s)", wait.Signal(), wait.Signal())
		}
	}
	if stopped {
		outcome.status = runs.Canceled
	}
	return outcome
}
