package jobrun

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"tidemark/shared/runs"
)

// The exit codes that a shell, timeout(1) or another tidemark command would give.
const (
	exitFailed     = 1
	exitSkipped    = 3
	exitTimedOut   = 124
	exitCannotRun  = 126
	exitNoCommand  = 127
	exitSignalBase = 128
)

// outcome is how a run ended.
type outcome struct {
	status runs.Status
	// code is the wrapper's exit code, unless the run completed. Then that is 0.
	code int
	// cause is what the command's own end says, and faults are what the wrapper adds.
	cause  string
	faults []string
	tail   string
	ended  time.Time
	// cutShort means that the wrapper must end even if nobody reads its output.
	cutShort bool
}

// notStarted is the outcome of a command that never ran.
func notStarted(err error) outcome {
	o := outcome{status: runs.Failed, code: exitCannotRun, faults: []string{err.Error()}, ended: time.Now()}
	switch {
	case errors.Is(err, errOverlap):
		o.status, o.code = runs.Skipped, exitSkipped
	case errors.Is(err, errNoLock): // what is missing then is not the command
	case errors.Is(err, errNotAProgram), errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
		o.code = exitNoCommand
	}
	return o
}

// outcomeOf reads the result of Wait. A command that fails after a signal to stop
// counts as cancelled.
func outcomeOf(state *os.ProcessState, err error, stopped bool, okExits []int) outcome {
	o := outcome{status: runs.Completed, ended: time.Now()}
	if err == nil {
		return o
	}
	o.code, o.status, o.cause = exitFailed, runs.Failed, err.Error()
	if state != nil && !state.Success() {
		o.code = state.ExitCode()
		if wait, ok := state.Sys().(syscall.WaitStatus); ok && wait.Signaled() {
			o.code = exitSignalBase + int(wait.Signal())
			stopped = stopped || isStopSignal(wait.Signal())
			o.cause = fmt.Sprintf("ended by signal %d (%s)", wait.Signal(), wait.Signal())
		} else if !stopped && slices.Contains(okExits, o.code) {
			o.status, o.cause = runs.Completed, ""
		}
	}
	if stopped {
		o.status = runs.Canceled
	}
	return o
}

// addFault ends a success with the given status and code. A run that had failed
// already keeps its own.
func (o *outcome) addFault(status runs.Status, code int, fault string) {
	if o.status == runs.Completed {
		o.status, o.code = status, code
	}
	o.faults = append(o.faults, fault)
}

func (o *outcome) addLostOutput(err error) {
	code := exitFailed
	if errors.Is(err, syscall.EPIPE) {
		code = exitSignalBase + int(syscall.SIGPIPE)
	}
	// A command that its reader's leaving has ended, as under `| head`, needs no remark.
	if code != exitFailed && o.code == code && o.status != runs.Completed {
		return
	}
	o.addFault(runs.Failed, code, strings.ReplaceAll(err.Error(), "\n", "; "))
}

func (o *outcome) addInterruption(s os.Signal) {
	number, _ := s.(syscall.Signal)
	o.addFault(runs.Canceled, exitSignalBase+int(number), "stopped before all output was passed on")
	o.cutShort = true
}

// addTimeout outranks whatever the command made of being stopped.
func (o *outcome) addTimeout(fault string) {
	o.status, o.code, o.cutShort = runs.Failed, exitTimedOut, true
	o.faults = append(o.faults, fault)
}

func (o *outcome) exitCode() int {
	if o.status == runs.Completed {
		return 0
	}
	return o.code
}

func (o *outcome) message() string {
	parts := slices.Clone(o.faults)
	if o.cause != "" {
		parts = append(parts, o.cause)
	}
	return strings.Join(parts, "; ")
}
