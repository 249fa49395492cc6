package main

import (
	"context"

	"github.com/spf13/cobra"

	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

func (n *np) goalCommand() *cobra.Command {
	return parent(&cobra.Command{
		Use: "goal", Aliases: []string{"g"}, Short: "Set or update the session's goal", Example: `  np g s -t "Ship the importer"`,
	}, n.goalSetCommand(), n.goalUpdateCommand())
}

func (n *np) goalSetCommand() *cobra.Command {
	var flags editFlags
	cmd := &cobra.Command{
		Use: "set -t TITLE [-d DESCRIPTION]", Aliases: []string{"s"}, Short: "Give the session its goal", Args: textInFlags,
		Example: `  np g s -t "Ship the importer" -d "CSV first, then JSON"`,
		RunE: n.editing(func(ctx context.Context, c *client.Client, target tasks.Target) (tasks.Change, error) {
			return c.SetGoal(ctx, tasks.SetGoalRequest{
				Target: target, Title: flags.title.String(), Description: flags.description.String(), Cmd: commandLine(),
			})
		}),
	}
	flags.addWording(cmd)
	return cmd
}

func (n *np) goalUpdateCommand() *cobra.Command {
	var flags editFlags
	cmd := &cobra.Command{
		Use: "update [-t TITLE] [-d DESCRIPTION] -r REASON", Aliases: []string{"u"}, Short: "Change the goal, with a reason", Args: textInFlags,
		Example: `  np g u -d "CSV only" -r "JSON moved to the next release"`,
		RunE: n.editing(func(ctx context.Context, c *client.Client, target tasks.Target) (tasks.Change, error) {
			return c.UpdateGoal(ctx, tasks.UpdateGoalRequest{Target: target, Edit: flags.edit()})
		}),
	}
	flags.add(cmd)
	return cmd
}
