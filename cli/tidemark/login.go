package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"tidemark/cli/internal/served"
	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/client"
	"tidemark/shared/owners"
)

func newLoginCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use:   "login URL",
		Short: "Use a server from now on",
		Long: `Check a token against a server, and save both in a file that only you can read.
The token comes from TIDEMARK_TOKEN if that is set, and else from standard input.`,
		Example: `  tidemark login https://tidemark.example.com
  tidemark token create local | tidemark login http://127.0.0.1:8787`,
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{ownSignals: "yes"},
		RunE:        func(cmd *cobra.Command, args []string) error { return runLogin(cmd.Context(), e, args[0]) },
	}
}

func runLogin(ctx context.Context, e *env, url string) error {
	s, err := e.settings()
	if err != nil {
		return err
	}
	if _, err := client.New(client.Config{URL: url}); err != nil {
		return usageError{err}
	}
	token, err := readToken(ctx, e)
	if err != nil {
		return fmt.Errorf("read token: %w", err)
	} else if token == "" {
		return usagef("no token was given; `tidemark token create OWNER` on the server makes one")
	}
	c, err := e.serverClient(client.Config{URL: url, Token: token, Backoff: briefly})
	if err != nil {
		return err
	}
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	if err := s.SaveLogin(c.URL(), token); err != nil {
		return err
	}
	e.printf("Logged in to %s as %s.", c.URL(), human.Escape(status.Owner))
	noteWhatStaysBehind(ctx, e, c.URL(), status.Owner)
	if set, ok := os.LookupEnv(settings.URL); ok && strings.TrimRight(set, "/") != c.URL() {
		e.warnf("%s is set, and goes before this login until you unset it", settings.URL)
	}
	return nil
}

// noteWhatStaysBehind speaks of what was stored here with no server, if the login does not reach it.
func noteWhatStaysBehind(ctx context.Context, e *env, url, owner string) {
	db := e.localDatabase()
	if db == nil {
		return
	}
	had, err := owners.Count(ctx, db, localOwner)
	if err != nil || had == (owners.Holdings{}) {
		return
	}
	servedFromHere, _ := served.From(ctx, db, client.Config{URL: url, Backoff: briefly})
	if servedFromHere && owner == localOwner {
		return
	}
	e.notef("What you stored here with no server stays behind: %s. None of it is deleted.", describeHoldings(had))
	if servedFromHere {
		e.notef("It belongs to the owner %q. To go on with it, log in with a token from `tidemark token create %[1]s`.", localOwner)
		return
	}
	e.notef("Put `%s=` before a command to reach it, or run `tidemark logout`.", settings.URL)
	if had.Drives > 0 {
		e.notef("`tidemark sync DIR --reset` sends a folder's present files to the server, without their old versions.")
	}
}

func readToken(ctx context.Context, e *env) (string, error) {
	if token := strings.TrimSpace(os.Getenv(settings.Token)); token != "" {
		return token, nil
	}
	if f, ok := e.stdin.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		token, err := e.readSecret(ctx, "Token: ")
		return strings.TrimSpace(token), err
	}
	data, err := io.ReadAll(io.LimitReader(e.stdin, 4096))
	if err == nil {
		data, err = human.DecodeText(data)
	}
	return strings.TrimSpace(string(data)), err
}

func newLogoutCommand(e *env) *cobra.Command {
	return &cobra.Command{
		Use: "logout", Short: "Forget the saved server and token", Example: "  tidemark logout", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			s, err := e.settings()
			if err != nil {
				return err
			}
			if err := os.Remove(s.CredentialsPath()); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			e.printf("Logged out. The token stays valid until it is revoked.")
			return nil
		},
	}
}
