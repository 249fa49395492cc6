package main

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// completionTimeout is how long a shell waits for a server.
const completionTimeout = 3 * time.Second

// completeCommand answers a shell that asks through the link. Its request arrives
// as `np __complete`, and cobra answers only at the root.
func (n *np) completeCommand() *cobra.Command {
	return &cobra.Command{
		Use: cobra.ShellCompRequestCmd, Aliases: []string{cobra.ShellCompNoDescRequestCmd}, Hidden: true, DisableFlagParsing: true, Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			args = slices.Concat([]string{cmd.CalledAs(), "np"}, args)
			root := newRootCommand(n.env, args)
			root.SetArgs(args)
			return root.ExecuteContext(cmd.Context())
		},
	}
}

// completeFrom completes with what list reads. After a failure there is just nothing to offer.
func (n *np) completeFrom(list func(context.Context, *client.Client) ([]cobra.Completion, error)) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		n.dryRun = true
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		var choices []cobra.Completion
		c, err := n.client(ctx)
		if err == nil {
			c, err = n.impatient(c)
		}
		if err == nil {
			choices, _ = list(ctx, c)
		}
		return startingWith(typed, choices), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}

// completeSessions offers the sessions in a state, or all of them if that is empty.
func (n *np) completeSessions(state tasks.State) cobra.CompletionFunc {
	return n.completeFrom(func(ctx context.Context, c *client.Client) (choices []cobra.Completion, err error) {
		page, err := c.TaskSessions(ctx, tasks.SessionQuery{State: state, Limit: sessionsPage})
		for _, s := range page.Sessions {
			choices = append(choices, described(s.Session.SID, string(s.Session.State)+" in "+s.Session.DirPath+": "+cmp.Or(s.GoalTitle, "no goal")))
		}
		return choices, err
	})
}

// completeSessionFlag offers the sessions that the command can act on.
func (n *np) completeSessionFlag(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	state := tasks.Active
	switch cmd.Name() {
	case "unarchive":
		state = tasks.Archived
	case "resume", "events", "monitor", "list":
		state = ""
	}
	return n.completeSessions(state)(cmd, args, typed)
}

func (n *np) completeTasks() cobra.CompletionFunc {
	return n.completeFrom(func(ctx context.Context, c *client.Client) (choices []cobra.Completion, err error) {
		target, err := n.target(ctx, c, toRead)
		if err != nil {
			return nil, err
		}
		plan, err := n.readPlan(ctx, c, tasks.PlanQuery{Target: target})
		for _, task := range plan.Tasks {
			choices = append(choices, described(task.ID, string(task.Status)+": "+task.Title))
		}
		return choices, err
	})
}

func completeStatuses(_ *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	var choices []cobra.Completion
	for _, status := range tasks.Statuses() {
		choices = append(choices, string(status))
	}
	return startingWith(typed, choices), cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}

// firstArgument completes a command's only argument.
func firstArgument(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

func described(id, description string) cobra.Completion {
	return cobra.CompletionWithDesc(human.Escape(id), human.Escape(description))
}

func startingWith(typed string, choices []cobra.Completion) []cobra.Completion {
	return slices.DeleteFunc(choices, func(choice cobra.Completion) bool {
		return !strings.HasPrefix(strings.ToLower(choice), strings.ToLower(typed))
	})
}
