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

// Config describes one run. Every field is required.
type Config struct {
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

	// OnStartError is told why the command could not be started, and
	// OnReportError why a run is not recorded yet. They are called while SIGPIPE
	// is caught, so they can write to a closed pipe without ending the process.
	OnStartError, OnReportError func(error)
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
// shell would give it.
func Run(ctx context.Context, config Config) int {
	signals, release := catchSignals()
	defer release()

	began := time.Now()
	report := newRunReport(startRequest(config, began))
	ctx, cancelReport := context.WithCancel(ctx)
	defer cancelReport()
	finished, reported := make(chan runs.FinishRequest, 1), make(chan error, 1)
	go func() { reported <- reportRun(ctx, config, report, finished) }()

	outcome := runChild(config, signals)
	finished <- finishRequest(outcome, began)

	timeout := time.AfterFunc(reportTimeout, cancelReport)
	defer timeout.Stop()
	for {
		select {
		case signal := <-signals:
			if isStopSignal(signal) {
				cancelReport()
			}
		case err := <-reported:
			if err != nil {
				config.OnReportError(err)
			}
			return outcome.code
		}
	}
}

func startRequest(config Config, began time.Time) runs.StartRequest {
	host, _ := os.Hostname()
	// Structs of strings and numbers always encode.
	encoded, _ := json.Marshal(input{Program: fmt.Sprintf("%.200s", filepath.Base(config.Argv[0])), Host: host})
	return runs.StartRequest{Name: config.Name, Input: encoded, StartedAt: &began}
}

func finishRequest(outcome childOutcome, began time.Time) runs.FinishRequest {
	encoded, _ := json.Marshal(Output{ExitCode: outcome.code, Tail: outcome.tail})
	return runs.FinishRequest{
		Status: outcome.status, Output: encoded, DurationMS: new(outcome.ended.Sub(began).Milliseconds()),
		ErrorMessage: strings.ToValidUTF8(fmt.Sprintf("%.1000s", outcome.message), "?"),
	}
}
