package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/client"
	"tidemark/shared/owners"
)

type ownerRemoveOptions struct {
	owners.RemoveRequest
	yes, asJSON bool
}

func newOwnerRemoveCommand(e *env) *cobra.Command {
	var opts ownerRemoveOptions
	cmd := &cobra.Command{
		Use:   "remove OWNER",
		Short: "Delete an owner with their tokens and all their data, for good",
		Long: `Delete an owner's tokens, drives with all versions, plans, runs, canvases and directory
history, and their database if they have one. This cannot be undone. Their devices stop,
and keep their files. If it is interrupted, run it again.`,
		Example:     "  tidemark owner remove alice --dry-run",
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Owner = args[0]
			return withOwners(cmd.Context(), e, func(c *client.Client) error { return runOwnerRemove(cmd.Context(), e, c, opts) })
		},
	}
	cmd.Flags().BoolVarP(&opts.yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&opts.DryRun, "dry-run", false, "say what would go, and change nothing")
	cmd.Flags().BoolVar(&opts.AllowMissing, "allow-missing", false, "go on even though the store has none of the deployment's objects")
	addJSONFlag(cmd, &opts.asJSON)
	return cmd
}

func runOwnerRemove(ctx context.Context, e *env, c *client.Client, opts ownerRemoveOptions) error {
	if !opts.yes && !opts.DryRun {
		if err := confirmRemoval(ctx, e, c, opts.RemoveRequest); err != nil {
			return err
		}
	}
	told := false
	result, err := c.RemoveOwner(ctx, opts.RemoveRequest, func(step owners.Removal) {
		if step.Waiting != "" && !told {
			e.notef("waiting, since %s", human.Escape(step.Waiting))
			told = true
		}
	})
	switch {
	case err != nil:
		return err
	case opts.asJSON:
		return e.printJSON(result)
	case opts.DryRun:
		e.printf("would remove %s", describeRemoval(result))
	default:
		e.printf("removed %s", describeRemoval(result))
	}
	e.notef("Out of reach:")
	for _, place := range result.OutOfReach {
		e.notef("  %s", human.Escape(place))
	}
	return nil
}

func confirmRemoval(ctx context.Context, e *env, c *client.Client, req owners.RemoveRequest) error {
	req.DryRun = true
	preview, err := c.RemoveOwner(ctx, req, nil)
	switch {
	case err != nil:
		return err
	case !e.hasTerminal():
		return safetyError{errors.New("a removal cannot be undone, and there is no terminal to ask on; nothing was changed. Add --yes, or see what would go with --dry-run")}
	case !e.confirm(ctx, fmt.Sprintf("Remove %s, for good?", describeRemoval(preview))):
		return safetyError{errors.New("nothing was removed")}
	}
	return nil
}

func describeRemoval(r owners.Removal) string {
	if r.Had == nil || *r.Had == (owners.Holdings{}) {
		return human.Escape(r.Owner) + " with all their data"
	}
	return human.Escape(r.Owner) + " with " + describeHoldings(*r.Had)
}

// describeHoldings leaves out what there is none of.
func describeHoldings(h owners.Holdings) string {
	var parts []string
	for _, kind := range []struct {
		n    int64
		noun string
	}{{h.Drives, "drive"}, {h.Plans, "plan"}, {h.Runs, "run"}, {h.Canvases, "canvas"}} {
		if kind.n > 0 {
			parts = append(parts, counted(kind.n, kind.noun))
		}
	}
	return strings.Join(parts, ", ")
}
