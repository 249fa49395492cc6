package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

func (n *np) taskCommand() *cobra.Command {
	return parent(&cobra.Command{
		Use: "task", Aliases: []string{"t", "tasks"}, Short: "Add, update and list tasks", Example: `  np t a -t "Parse the header"`,
	}, n.taskAddCommand(), n.taskUpdateCommand(), n.taskListCommand())
}

func (n *np) taskAddCommand() *cobra.Command {
	var flags taskFlags
	cmd := &cobra.Command{
		Use: "add -t TITLE [-d DESCRIPTION]...", Aliases: []string{"a"}, Short: "Add tasks, all or none, in order", Args: textInFlags,
		Long: `Add tasks, all or none, in order. A task that was added before with the same
title and description is left as it is, even if it has been edited since.`,
		Example: `  np t a -t "Parse the header" -d "Both byte orders" -t "Write the docs"`,
		RunE: n.editing(func(ctx context.Context, c *client.Client, target tasks.Target) (tasks.Change, error) {
			list, err := flags.tasks()
			if err != nil {
				return tasks.Change{}, err
			}
			return c.AddTasks(ctx, tasks.AddRequest{Target: target, Tasks: list, Cmd: commandLine()})
		}),
	}
	flags.add(cmd)
	return cmd
}

func (n *np) taskUpdateCommand() *cobra.Command {
	var flags editFlags
	var status, ifStatus statusFlag
	cmd := &cobra.Command{
		Use: "update ID", Aliases: []string{"u"}, Short: "Change a task's status, title or description",
		Long: `Change a task. A new title or description needs a reason, and so do the statuses
failed and cancelled. With --if-status, exactly one of several callers succeeds
and the others exit with 1.`,
		Example: `  np t u 4f1c9a -s in_progress --if-status pending
  np t u 4f1c9a -s completed
  np t u 4f1c9a -s cancelled -r "The library does this"`,
		ValidArgsFunction: firstArgument(n.completeTasks()),
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("give one task's id, as in `np t u ID -s STATUS`, and put text in quotes; `np t ls` lists the ids")
			}
			return nil
		},
	}
	cmd.RunE = n.editing(func(ctx context.Context, c *client.Client, target tasks.Target) (tasks.Change, error) {
		return c.UpdateTask(ctx, tasks.UpdateRequest{
			Target: target, ID: cmd.Flags().Arg(0), Edit: flags.edit(), Status: tasks.Status(status), IfStatus: tasks.Status(ifStatus),
		})
	})
	flags.add(cmd)
	cmd.Flags().VarP(&status, "status", "s", "the new `STATUS`: "+statusNames)
	cmd.Flags().Var(&ifStatus, "if-status", "change nothing unless the task has this `STATUS`")
	_ = cmd.RegisterFlagCompletionFunc("status", completeStatuses) // The flags exist.
	_ = cmd.RegisterFlagCompletionFunc("if-status", completeStatuses)
	return cmd
}

func (n *np) taskListCommand() *cobra.Command {
	var status statusFlag
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List tasks, one to a line", Example: "  np t ls -s pending", Args: cobra.NoArgs,
		RunE: n.reading(func(ctx context.Context, c *client.Client, target tasks.Target) error {
			plan, err := n.readPlan(ctx, c, tasks.PlanQuery{Target: target, Status: tasks.Status(status)})
			if err != nil {
				return err
			} else if n.asJSON {
				return n.printJSON(plan)
			}
			_, err = n.stdout.Write(appendTasks(nil, plan.Tasks, false))
			return err
		}),
	}
	cmd.Flags().VarP(&status, "status", "s", "list only the tasks with this `STATUS`: "+statusNames)
	_ = cmd.RegisterFlagCompletionFunc("status", completeStatuses) // The flag exists.
	return cmd
}
