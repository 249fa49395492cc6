package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/jobrun"
	"tidemark/internal/human"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

func newRunsShowCommand(e *env) *cobra.Command {
	return oneRunCommand(e, &cobra.Command{
		Use: "show ID", Short: "Show one run, with the last of its output",
		Example: "  tidemark runs show 12\n  tidemark runs show flow/3 --json",
	}, (*client.Client).Run)
}

func newRunsCancelCommand(e *env) *cobra.Command {
	return oneRunCommand(e, &cobra.Command{
		Use: "cancel ID", Short: "Mark a stuck run as canceled, so that it can expire",
		Long:    "Mark a run as canceled, so that it can expire. This changes the record only, and\nstops no process.",
		Example: "  tidemark runs cancel 12",
	}, func(c *client.Client, ctx context.Context, kind runs.Kind, id int64) (runs.Run, error) {
		return c.FinishRun(ctx, kind, id, runs.FinishRequest{Status: runs.Canceled, ErrorMessage: "canceled by hand"})
	})
}

// oneRunCommand makes cmd act on the run that its argument names, and print it.
func oneRunCommand(e *env, cmd *cobra.Command, act func(*client.Client, context.Context, runs.Kind, int64) (runs.Run, error)) *cobra.Command {
	var asJSON bool
	addJSONFlag(cmd, &asJSON)
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		kind, id, err := parseRunLabel(args[0])
		if err != nil {
			return err
		}
		c, err := e.runsClient(cmd.Context())
		if err != nil {
			return err
		}
		run, err := act(c, cmd.Context(), kind, id)
		if err != nil {
			return err
		} else if asJSON {
			return e.printJSON(run)
		}
		printRun(e, run)
		return nil
	}
	return cmd
}

// runLabel is a task run's id, or else KIND/ID.
func runLabel(run runs.Run) string {
	return strings.TrimPrefix(fmt.Sprintf("%s/%d", run.Kind, run.ID), "task/")
}

func parseRunLabel(label string) (runs.Kind, int64, error) {
	kind, number, ok := strings.Cut(label, "/")
	if !ok {
		kind, number = string(runs.Task), label
	}
	id, err := strconv.ParseInt(number, 10, 64)
	if err != nil || !isRunKind(runs.Kind(kind)) {
		return "", 0, usagef("%q is not a run's id; `tidemark runs` shows them, like 12 or flow/3", label)
	}
	return runs.Kind(kind), id, nil
}

func printRun(e *env, run runs.Run) {
	field := func(name, value string) {
		if value != "" {
			e.printf("%-10s%s", name+":", human.Escape(value))
		}
	}
	field("Run", runLabel(run))
	field("Name", run.Name)
	if run.FlowID != 0 {
		field("Flow", runLabel(runs.Run{Kind: runs.Flow, ID: run.FlowID}))
	}
	field("Status", shownStatus(run))
	field("Started", human.Time(run.StartedAt))
	field("Duration", runDuration(run))
	field("Error", run.ErrorMessage)
	field("Input", string(run.Input))
	var output jobrun.Output
	if json.Unmarshal(run.Output, &output) != nil || output.Tail == "" {
		field("Output", string(run.Output))
		return
	}
	tail := strings.NewReplacer("\r\n", "\n", "\t", "    ").Replace(output.Tail)
	e.printf("\n%s", human.EscapeLines(strings.TrimSuffix(tail, "\n")))
}
