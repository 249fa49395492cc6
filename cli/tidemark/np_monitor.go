package main

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"tidemark/cli/tui"
	"tidemark/shared/api"
	"tidemark/shared/client"
)

// How often the live view asks for changes. A server's requests can be billed.
const (
	embeddedPoll = 150 * time.Millisecond
	serverPoll   = time.Second
)

func (n *np) monitorCommand() *cobra.Command {
	return &cobra.Command{
		Use: "monitor", Aliases: []string{"m"}, Short: "Watch a session live", Example: "  np m", Args: cobra.NoArgs,
		Long: `Watch this directory's session as it changes, or pick one from a list. The view
only reads. Its keys are on its last line.`,
		Annotations: map[string]string{noAutoCleanup: "yes"},
		RunE: func(cmd *cobra.Command, args []string) error {
			if out, ok := n.stdout.(*os.File); n.asJSON || !ok || !term.IsTerminal(int(out.Fd())) {
				return usagef("the live view needs a terminal; from a program, run `np r --json` and `np e --after N --json`")
			}
			// An empty stand-in for a missing database would never show the first session.
			n.dryRun = n.hasDatabase()
			return n.run(n.monitor)(cmd, args)
		},
	}
}

func (n *np) hasDatabase() bool {
	config, err := n.backendConfig()
	if err != nil {
		return false
	}
	path, _ := config.FilePath() // Opening it reports the error.
	_, err = os.Stat(path)
	return path == "" || err == nil
}

func (n *np) monitor(ctx context.Context, c *client.Client) error {
	// The view retries by itself, and says so meanwhile.
	c, err := n.impatient(c)
	if err != nil {
		return err
	}
	target, err := n.target(ctx, c, toRead)
	if errors.Is(err, client.ErrUnreachable) || api.HasCode(err, api.CodeUnavailable) {
		target, err = n.dirTarget()
	}
	if err != nil {
		return err
	}
	config := tui.Config{Client: c, Target: target, Poll: serverPoll}
	if n.opened != nil {
		config.Poll = embeddedPoll
	}
	return tui.Run(ctx, config)
}
