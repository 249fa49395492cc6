package main

import (
	"context"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// np holds the flags that all of np's commands share.
type np struct {
	*env
	dir, session string
	asJSON       bool
}

func taskCommands(e *env) []*cobra.Command {
	n := &np{env: e}
	cmd := parent(&cobra.Command{
		Use:   "np",
		Short: "Keep a goal and a task list for a directory",
		Long: `Keep a goal and a task list for a directory, to pick up after an interruption.
A command acts on the nearest active session at or above the working directory.
Each has a short name: s, r, a, ls, m, e, g s, g u, t a, t u and t ls.`,
		Example: `  np s
  np g s -t "Ship the importer"
  np t a -t "Parse the header" -d "Both byte orders" -t "Write the docs"
  np t u 4f1c9a -s in_progress
  np r`,
	}, n.startCommand(), n.resumeCommand(), n.archiveCommand(), n.listCommand(), n.goalCommand(), n.taskCommand(), n.eventsCommand(), n.monitorCommand())
	flags := cmd.PersistentFlags()
	flags.StringVarP(&n.dir, "dir", "C", "", "act as if run in `DIR`")
	flags.StringVar(&n.session, "session", "", "act on the session with this `ID`, wherever it is")
	flags.BoolVar(&n.asJSON, "json", false, "print the result as JSON")
	return []*cobra.Command{cmd}
}

func (n *np) target() (tasks.Target, error) {
	if n.session != "" && n.dir != "" {
		return tasks.Target{}, usagef("give --dir or --session, not both")
	} else if n.session != "" {
		return tasks.Target{Session: n.session}, nil
	}
	dir, err := settings.Path(n.dir)
	if err != nil {
		return tasks.Target{}, err
	}
	return tasks.InDir(dir)
}

// run makes a command's RunE from its call on the chosen session.
func (n *np) run(call func(context.Context, *client.Client, tasks.Target) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		// An unset variable in a script must not fall back to the session here.
		for _, name := range []string{"dir", "session"} {
			if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
				return usagef("--%s is empty; give it a value or leave it out", name)
			}
		}
		target, err := n.target()
		if err != nil {
			return err
		}
		c, err := n.client(cmd.Context())
		if err != nil {
			return err
		}
		if err = call(cmd.Context(), c, target); api.HasCode(err, tasks.CodeReasonRequired) {
			return usageError{err}
		}
		return err
	}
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
