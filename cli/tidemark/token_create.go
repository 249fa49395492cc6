package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"tidemark/shared/api"
	"tidemark/shared/client"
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
		return createInDatabase(ctx, e, req, place)
	}
	made, err := place.server.CreateToken(ctx, req)
	if err == nil {
		e.printf("%s", made.Secret)
	} else if api.HasCode(err, api.CodeUnauthorized) && e.localDatabase() != nil {
		// The server may be this machine's, with a new database in which the login is unknown.
		if createInDatabase(ctx, e, req, adminPlace{doubtedURL: place.server.URL()}) == nil {
			return nil
		}
	}
	return place.explain(err)
}

func createInDatabase(ctx context.Context, e *env, req api.TokenRequest, place adminPlace) error {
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
	if place.doubtedURL != "" {
		if err := requireAccepted(ctx, e, place, made.Secret); err != nil {
			return errors.Join(err, tokens.Revoke(ctx, made.ID))
		}
	}
	e.printf("%s", made.Secret)
	if err := directory.Prepare(ctx, req.Owner); err != nil {
		return fmt.Errorf("the token is good, but the owner has no database yet, and their first request tries again: %w", err)
	}
	return nil
}

// requireAccepted lets a server pass that does not answer, since the first token is made before that starts.
func requireAccepted(ctx context.Context, e *env, place adminPlace, secret string) error {
	server, err := client.New(client.Config{URL: place.doubtedURL, Token: secret, Backoff: briefly})
	if err == nil {
		_, err = server.Status(ctx)
	}
	if api.HasCode(err, api.CodeUnauthorized) {
		return fmt.Errorf("%s does not use this machine's database, so no token was made; log in there with an admin token, or run this on the server's machine", place.doubtedURL)
	} else if err != nil {
		place.warnOfDoubt(e)
	}
	return nil
}
