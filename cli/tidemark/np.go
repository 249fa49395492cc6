package main

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/plans"
	"tidemark/shared/tasks"
)

// np holds the flags that all of np's commands share.
type np struct {
	*env
	dir, session string
	asJSON       bool
	// here is nil until the directory has been looked up, which --session spares.
	here *plans.Lookup
}

func taskCommands(e *env) []*cobra.Command {
	n := &np{env: e}
	cmd := parent(&cobra.Command{
		Use:   "np",
		Short: "Keep a goal and a task list for a directory",
		Long: `Keep a goal and a task list for a directory, to pick up after an interruption.
A command acts on the nearest active session at or above the working directory. In a
git worktree that includes the sessions of the main work tree.
Most have a short name: s, r, a, ls, m, e, g s, g u, t a, t u and t ls.`,
		Example: `  np s
  np g s -t "Ship the importer"
  np t a -t "Parse the header" -d "Both byte orders" -t "Write the docs"
  np t u 4f1c9a -s in_progress
  np r`,
	}, n.startCommand(), n.resumeCommand(), n.archiveCommand(), n.unarchiveCommand(), n.attachCommand(), n.detachCommand(), n.listCommand(),
		n.goalCommand(), n.taskCommand(), n.eventsCommand(), n.monitorCommand(), n.completionCommand(), n.completeCommand())
	flags := cmd.PersistentFlags()
	flags.StringVarP(&n.dir, "dir", "C", "", "act as if run in `DIR`")
	flags.StringVar(&n.session, "session", "", "act on the session with this `ID`, wherever it is")
	flags.BoolVar(&n.asJSON, "json", false, "print the result as JSON")
	_ = cmd.RegisterFlagCompletionFunc("session", n.completeSessionFlag) // The flag exists.
	return []*cobra.Command{cmd}
}

// commandLine is this command as its events record it.
func commandLine() string {
	args := os.Args[1:]
	if len(args) > 0 && args[0] == "np" {
		args = args[1:]
	}
	words := slices.Insert(slices.Clone(args), 0, "np")
	for i, word := range words {
		if word == "" || strings.ContainsAny(word, " \t\n\"'\\$`|&;<>()*?#") {
			words[i] = strconv.Quote(word)
		}
	}
	return strings.Join(words, " ")
}

// editFlags are the flags that reword a goal or a task.
type editFlags struct {
	title, description onceFlag
	reason             string
}

func (f *editFlags) addWording(cmd *cobra.Command) {
	cmd.Flags().VarP(&f.title, "title", "t", "a one-line `TITLE`")
	cmd.Flags().VarP(&f.description, "description", "d", "a longer `DESCRIPTION`")
}

func (f *editFlags) add(cmd *cobra.Command) {
	f.addWording(cmd)
	cmd.Flags().StringVarP(&f.reason, "reason", "r", "", "the `REASON` for the change, kept in the event log")
}

func (f *editFlags) edit() tasks.Edit {
	return tasks.Edit{Title: f.title.value, Description: f.description.value, Reason: f.reason, Cmd: commandLine()}
}
