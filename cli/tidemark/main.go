// Command tidemark keeps directory history, files, task plans and job runs, on
// this machine or on a server, and cleans up after itself.
package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/shared/database/libsql"
)

func main() {
	libsql.UseTransport()
	e := &env{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	args := os.Args[1:]
	if strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe") == "np" && !slices.Equal(args, []string{"--version"}) {
		args = append([]string{"np"}, args...)
	}
	os.Exit(execute(context.Background(), e, args))
}

func execute(ctx context.Context, e *env, args []string) int {
	root := newRootCommand(e, args)
	root.SetArgs(args)
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		// Cobra checks these only after this hook, and they are usage errors too.
		if err := cmd.ValidateRequiredFlags(); err != nil {
			return err
		}
		if err := cmd.ValidateFlagGroups(); err != nil {
			return err
		}
		started = true
		e.dryRun, _ = cmd.Flags().GetBool("dry-run")
		e.asJSON, _ = cmd.Flags().GetBool("json")
		if cmd.Annotations[ownSignals] == "" {
			cmd.SetContext(e.interruptible(cmd.Context()))
		}
		return nil
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !started {
		err = usageError{err}
	}
	if err == nil && started && !e.dryRun && cmd.Annotations[noAutoCleanup] == "" {
		e.cleanUpIfDue(ctx)
	}
	e.close()
	return e.report(cmd, err)
}

// Annotations that a command can set, to any value.
const (
	// ownSignals leaves SIGINT and SIGTERM to the command. Otherwise the first
	// one cancels its context and the second ends the process.
	ownSignals = "own-signals"
	// noAutoCleanup keeps the command from starting a cleanup in the background.
	noAutoCleanup = "no-auto-cleanup"
)

func newRootCommand(e *env, args []string) *cobra.Command {
	root := &cobra.Command{
		Use:   "tidemark",
		Short: "Keep your working state, and clean up after it",
		Long: `Tidemark keeps directory history, files, task plans and job runs, and deletes
what has expired. It works on this machine alone until TIDEMARK_URL or
"tidemark login" names a server.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 stopped by a safety check.`,
		Example: `  tidemark sync ~/notes
  eval "$(tidemark init bash)"
  tidemark cleanup --dry-run`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(e.stdin)
	root.SetOut(e.stdout)
	root.SetErr(e.stderr)
	// bd runs between a keystroke and a prompt, and needs no other command built.
	if len(args) > 0 && args[0] == "bd" {
		root.AddCommand(historyCommands(e)...)
		return root
	}
	addVersionFlag(root)
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Files:", syncCommands(e)},
		{"Directories, tasks and jobs:", slices.Concat(historyCommands(e), taskCommands(e), runCommands(e))},
		{"Running a server:", []*cobra.Command{newServeCommand(e), newTokenCommand(e), newOwnerCommand(e), newCleanupCommand(e), newKeepCommand(e), newPolicyCommand(e), newMigrateCommand(e), newBackupCommand(e), newRecoverCommand(e), newVacuumCommand(e)}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	root.AddCommand(newLoginCommand(e), newLogoutCommand(e), newDoctorCommand(e), newVersionCommand(e), newCompletionCommand(e))
	return root
}

// parent makes cmd a command that only holds others. Without it, cobra answers a
// misspelt subcommand with the help text and exit code 0.
func parent(cmd *cobra.Command, children ...*cobra.Command) *cobra.Command {
	cmd.Args = noSubcommand
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(children...)
	return cmd
}
