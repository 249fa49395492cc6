package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/wiring/backend"
)

func newTokenCommand(e *env) *cobra.Command {
	return parent(&cobra.Command{
		Use:   "token",
		Short: "Create, list and revoke tokens",
		Long: `Manage bearer tokens. These commands open the database itself, so run them on
the server's machine, or set TIDEMARK_DB_URL and TIDEMARK_DB_TOKEN.`,
		Example: "  tidemark token create me --admin",
	}, newTokenCreateCommand(e), newTokenListCommand(e), newTokenRevokeCommand(e))
}

func withTokens(ctx context.Context, e *env, use func(*api.Tokens) error) error {
	db, _, err := e.serverDatabase(ctx)
	if err != nil {
		return err
	}
	return use(api.NewTokens(db, time.Now))
}

func newTokenCreateCommand(e *env) *cobra.Command {
	var admin bool
	cmd := &cobra.Command{
		Use:   "create OWNER",
		Short: "Make a token and print it, once",
		Long: `Make a token for an owner. Tokens of one owner see the same data. What was
stored with no server belongs to the owner "local".`,
		Example: "  export TIDEMARK_TOKEN=$(tidemark token create me --admin)",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return runTokenCreate(cmd.Context(), e, api.Principal{Owner: args[0], Admin: admin})
		},
	}
	cmd.Flags().BoolVar(&admin, "admin", false, "also allow cleanup, metrics and the dashboard")
	return cmd
}

func runTokenCreate(ctx context.Context, e *env, p api.Principal) error {
	db, config, err := e.serverDatabase(ctx)
	if err != nil {
		return err
	}
	directory, err := backend.Owners(db, config)
	if err != nil {
		return err
	}
	e.closeLater(directory)
	secret, err := api.NewTokens(db, time.Now).Create(ctx, p)
	if err != nil {
		return err
	}
	e.printf("%s", secret)
	if err := directory.Prepare(ctx, p.Owner); err != nil {
		return fmt.Errorf("the token is good, but the owner has no database yet, and their first request tries again: %w", err)
	}
	return nil
}

func newTokenListCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "list", Short: "List tokens, without their secrets", Example: "  tidemark token list", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withTokens(cmd.Context(), e, func(tokens *api.Tokens) error {
				list, err := tokens.List(cmd.Context())
				if err != nil {
					return err
				} else if asJSON {
					return e.printJSON(list)
				}
				rows := make([][]string, len(list))
				for i, t := range list {
					rows[i] = []string{t.ID, t.Owner, strconv.FormatBool(t.Admin), human.Time(t.CreatedAt), timeOrDash(t.RevokedAt)}
				}
				return e.printTable([]string{"ID", "OWNER", "ADMIN", "CREATED", "REVOKED"}, rows)
			})
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

func newTokenRevokeCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "revoke ID", Short: "End a token, given its id or the token itself", Example: "  tidemark token revoke 3f9a1c27b04e", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTokens(cmd.Context(), e, func(tokens *api.Tokens) error {
				err := tokens.Revoke(cmd.Context(), args[0])
				if err == nil {
					e.notef("Revoked. A running server can accept it for up to 30 more seconds.")
				}
				return err
			})
		},
	}
}
