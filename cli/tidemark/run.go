package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/shared/runs"
)

func runCommands(e *env) []*cobra.Command {
	return []*cobra.Command{newRunCommand(e), newRunsCommand(e)}
}

func newRunCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "run NAME -- COMMAND...",
		Short: "Run a command, and record how it went",
		Long: `Run a command as it would run by itself: its input, output, signals and exit
code pass through. Its status, duration and last 8 KiB of output are recorded
under NAME, for "tidemark runs".

The command never waits for the server. If the server is away, the record is
saved here and sent by a later "tidemark run" or "tidemark runs".`,
		Example: `  tidemark run backup -- restic backup ~/notes
  tidemark run report -- sh -c 'make report | mail -s Report me'`,
		Annotations: map[string]string{ownSignals: "yes"},
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return usagef("give one name, then --, then the command, as in `tidemark run backup -- make backup`")
			}
			return runs.CheckName(args[0])
		},
		RunE: func(cmd *cobra.Command, args []string) error { return runWrapped(cmd.Context(), e, args[0], args[1:]) },
	}
}

// commandInput leaves out the arguments, which often hold secrets.
type commandInput struct {
	Program string `json:"program"`
	Host    string `json:"host"`
}

type commandOutput struct {
	ExitCode int    `json:"exit_code"`
	Tail     string `json:"tail"`
}

func runWrapped(ctx context.Context, e *env, name string, argv []string) error {
	signals, release := catchSignals()
	defer release()

	host, _ := os.Hostname()
	began := time.Now()
	// Structs of strings and numbers always encode.
	input, _ := json.Marshal(commandInput{Program: fmt.Sprintf("%.200s", filepath.Base(argv[0])), Host: host})
	report := newRunReport(runs.StartRequest{Name: name, Input: input, StartedAt: &began})

	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	ended, sent := make(chan runs.FinishRequest, 1), make(chan error, 1)
	go func() { sent <- e.reportRun(ctx, report, ended) }()

	outcome := runChild(e, argv, signals)
	output, _ := json.Marshal(commandOutput{ExitCode: outcome.code, Tail: outcome.tail})
	ended <- runs.FinishRequest{
		Status: outcome.status, Output: output, DurationMS: new(outcome.ended.Sub(began).Milliseconds()),
		ErrorMessage: strings.ToValidUTF8(fmt.Sprintf("%.1000s", outcome.message), "?"),
	}

	patience := time.AfterFunc(reportPatience, giveUp)
	defer patience.Stop()
	for {
		select {
		case signal := <-signals:
			if asksToStop(signal) {
				giveUp()
			}
		case err := <-sent:
			if err != nil {
				e.warnf("%v", err)
			}
			if outcome.code != 0 {
				return exitStatus(outcome.code)
			}
			return nil
		}
	}
}
