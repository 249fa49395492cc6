package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/shared/api"
	"tidemark/wiring/backend"
)

func newTokenCreateCommand(e *env) *cobra.Command {
	var req api.TokenRequest
	cmd := &cobra.Command{
		Use:   "create OWNER",
		Short: "Make a token and print it, once",
		Long: `Make a token for an owner. Tokens of one owner see the same data. What was stored
on the server's machine with no server belongs to the owner "local", so use that name
for your own devices.`,
		Example: `  tidemark token create local --admin --label laptop
  tidemark token create alice`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			req.Owner = args[0]
			return runTokenCreate(cmd.Context(), e, req)
		},
	}
	cmd.Flags().BoolVar(&req.Admin, "admin", false, "also allow cleanup, metrics, the dashboard, and the management of tokens and owners")
	cmd.Flags().StringVar(&req.Label, "label", "", "`TEXT` that says what the token is for, such as a device's name")
	return cmd
}

func runTokenCreate(ctx context.Context, e *env, req api.TokenRequest) error {
	place, err := e.findAdminPlace(ctx)
	if err != nil {
		return err
	} else if place.server == nil {
		return createInDatabase(ctx, e, req)
	}
	made, err := place.server.CreateToken(ctx, req)
	if err == nil {
		e.printf("%s", made.Secret)
	}
	return place.explain(err)
}

func createInDatabase(ctx context.Context, e *env, req api.TokenRequest) error {
	tokens, err := e.openTokens(ctx)
	if err != nil {
		return err
	}
	directory, err := backend.Owners(tokens.db, tokens.config)
	if err != nil {
		return err
	}
	e.closeLater(directory)
	made, err := tokens.Issue(ctx, req)
	if err != nil {
		return err
	}
	e.printf("%s", made.Secret)
	if err := directory.Prepare(ctx, req.Owner); err != nil {
		return fmt.Errorf("the token is good, but the owner has no database yet, and their first request tries again: %w", err)
	}
	return nil
}
