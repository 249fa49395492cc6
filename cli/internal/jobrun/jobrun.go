// Package jobrun runs a command as it would run by itself, and records how it
// went. A record that the server cannot take yet is saved, and sent later.
package jobrun

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"tidemark/internal/settings"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

// reportTimeout is the most that a silent server adds to a command's time.
const reportTimeout = 5 * time.Second

// Options change how a command is run and judged. The zero value changes nothing.
type Options struct {
	// Timeout is how long the command may run.
	Timeout time.Duration
	// NoOverlap skips the run while another of its name is going on this machine.
	NoOverlap bool
	// OKExits are the exit codes that count as success, besides 0.
	OKExits []int
	// Quiet holds the output back, and passes it on only if the run does not complete.
	Quiet bool
	// Expect tells the server when runs of this name are due.
	Expect *runs.ExpectRequest
	// Warning goes to OnReportError after the command, when a closed stderr cannot stop it.
	Warning error
}

// Config describes one run. Every field but the options is required.
type Config struct {
	Options
	// Name is what the run is recorded under.
	Name string
	// Argv is the program and its arguments.
	Argv           []string
	Stdin          io.Reader
	Stdout, Stderr io.Writer

	// Connect and Settings are called beside the running command, so that
	// neither their time nor their failure affects it.
	Connect  func(context.Context) (*client.Client, error)
	Settings func() (*settings.Settings, error)
	// Environment gives the settings without their files, so that a mistake in one
	// costs neither the lock of NoOverlap nor the record.
	Environment func() (*settings.Settings, error)

	// OnFault is told what went wrong that the command cannot have said itself, and
	// OnReportError why a run is not recorded yet. They are called while SIGPIPE
	// is caught, so they can write to a closed pipe without ending the process.
	OnFault       func(string)
	OnReportError func(error)
}

// input is a run's recorded input. It leaves out the arguments, which often hold secrets.
type input struct {
	Program string `json:"program"`
	Host    string `json:"host"`
}

// Output is a run's recorded output.
type Output struct {
	ExitCode int    `json:"exit_code"`
	Tail     string `json:"tail"`
}

// Run runs the command, passes signals on to it, and returns its exit code as a
// shell would give it. That is 0 only if the run completed.
func Run(ctx context.Context, config Config) int {
	signals, release := catchSignals()
	defer release()

	var program string
	var unlock func()
	startErr := checkProgram(config.Argv[0])
	if startErr == nil {
		program = filepath.Base(config.Argv[0])
		unlock, startErr = lockName(config)
	}
	began := time.Now()
	report := newRunReport(startRequest(config.Name, program, began), config.Expect)
	ctx, cancelReport := context.WithCancel(ctx)
	defer cancelReport()
	finished, reported := make(chan runs.FinishRequest, 1), make(chan error, 1)
	go func() { reported <- reportRun(ctx, config, report, finished) }()

	var result outcome
	if startErr != nil {
		result = notStarted(startErr)
	} else {
		result = runChild(config, signals)
		unlock()
	}
	finished <- finishRequest(result, began)

	reportErr := awaitReport(reported, signals, cancelReport)
	explain(config, result, reportErr)
	return result.exitCode()
}

func awaitReport(reported <-chan error, signals <-chan os.Signal, cancel func()) error {
	timeout := time.AfterFunc(reportTimeout, cancel)
	defer timeout.Stop()
	for {
		select {
		case signal := <-signals:
			if isStopSignal(signal) {
				cancel()
			}
		case err := <-reported:
			return err
		}
	}
}

// explain says what went wrong. A run that was cut short waits only a moment for
// that, since its stderr may be a pipe that nobody reads.
func explain(config Config, result outcome, reportErr error) {
	said := make(chan struct{})
	go func() {
		defer close(said)
		for _, fault := range result.faults {
			config.OnFault(fault)
		}
		if config.Warning != nil {
			config.OnReportError(config.Warning)
		}
		if reportErr != nil {
			config.OnReportError(reportErr)
		}
	}()
	var impatient <-chan time.Time
	if result.cutShort {
		impatient = time.After(time.Second)
	}
	select {
	case <-said:
	case <-impatient:
	}
}

func startRequest(name, program string, began time.Time) runs.StartRequest {
	host, _ := os.Hostname()
	// Structs of strings and numbers always encode.
	encoded, _ := json.Marshal(input{Program: fmt.Sprintf("%.200s", program), Host: host})
	return runs.StartRequest{Name: name, Input: encoded, StartedAt: &began}
}

func finishRequest(result outcome, began time.Time) runs.FinishRequest {
	encoded, _ := json.Marshal(Output{ExitCode: result.code, Tail: result.tail})
	return runs.FinishRequest{
		Status: result.status, Output: encoded, DurationMS: new(result.ended.Sub(began).Milliseconds()),
		ErrorMessage: strings.ToValidUTF8(fmt.Sprintf("%.1000s", result.message()), "?"),
	}
}
