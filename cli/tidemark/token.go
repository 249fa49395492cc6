package main

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/wiring/backend"
)

func newTokenCommand(e *env) *cobra.Command {
	return parent(&cobra.Command{
		Use:   "token",
		Short: "Create, list and revoke tokens",
		Long: `Manage bearer tokens. On the server's machine, or with TIDEMARK_DB_URL set, these
commands open the database itself. On a device that is logged in elsewhere they ask
that server, and need an admin token.`,
		Example: "  tidemark token create local --admin --label laptop",
	}, newTokenCreateCommand(e), newTokenListCommand(e), newTokenRevokeCommand(e))
}

// tokenKeeper is a server's client, or a database.
type tokenKeeper interface {
	ListTokens(ctx context.Context) ([]api.Token, error)
	RevokeToken(ctx context.Context, idOrSecret string) error
}

type storedTokens struct {
	*api.Tokens
	db     database.DB
	config backend.Config
}

func (t storedTokens) ListTokens(ctx context.Context) ([]api.Token, error) { return t.List(ctx) }

func (t storedTokens) RevokeToken(ctx context.Context, id string) error { return t.Revoke(ctx, id) }

func (e *env) openTokens(ctx context.Context) (storedTokens, error) {
	config, err := e.backendConfig()
	if err != nil {
		return storedTokens{}, err
	}
	db, err := backend.OpenDB(ctx, config)
	if err != nil {
		return storedTokens{}, err
	}
	e.closeLater(db)
	return storedTokens{Tokens: api.NewTokens(db, time.Now), db: db, config: config}, nil
}

func withTokens(ctx context.Context, e *env, use func(tokenKeeper) error) error {
	place, err := e.findAdminPlace(ctx)
	if err != nil {
		return err
	} else if place.server != nil {
		return place.explain(use(place.server))
	}
	tokens, err := e.openTokens(ctx)
	if err != nil {
		return err
	}
	return use(tokens)
}

func newTokenListCommand(e *env) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "list", Short: "List tokens, without their secrets", Example: "  tidemark token list", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withTokens(cmd.Context(), e, func(tokens tokenKeeper) error {
				list, err := tokens.ListTokens(cmd.Context())
				if err != nil {
					return err
				} else if asJSON {
					return e.printJSON(list)
				}
				rows := make([][]string, len(list))
				for i, t := range list {
					rows[i] = []string{t.ID, t.Owner, strconv.FormatBool(t.Admin), human.Time(t.CreatedAt), timeOrDash(t.RevokedAt), timeOrDash(t.LastUsedAt), cmp.Or(t.Label, "-")}
				}
				return e.printTable([]string{"ID", "OWNER", "ADMIN", "CREATED", "REVOKED", "LAST USED", "LABEL"}, rows)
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
			return withTokens(cmd.Context(), e, func(tokens tokenKeeper) error {
				err := tokens.RevokeToken(cmd.Context(), args[0])
				if err == nil {
					e.notef("Revoked. A running server can accept it for up to 30 more seconds.")
				}
				return err
			})
		},
	}
}
