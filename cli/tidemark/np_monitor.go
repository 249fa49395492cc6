package main

import (
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"tidemark/cli/tui"
	"tidemark/internal/settings"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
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
		RunE: n.run(n.monitor),
	}
}

func (n *np) monitor(ctx context.Context, c *client.Client, target tasks.Target) error {
	if out, ok := n.stdout.(*os.File); n.asJSON || !ok || !term.IsTerminal(int(out.Fd())) {
		return usagef("the live view needs a terminal; from a program, run `np r --json` and `np e --after N --json`")
	}
	s, err := n.settings()
	if err != nil {
		return err
	}
	config := tui.Config{Client: c, Target: target, Poll: embeddedPoll}
	if s.Get(settings.URL) != "" {
		// The view retries by itself, and says so meanwhile.
		never := func(int) (time.Duration, bool) { return 0, false }
		config.Poll = serverPoll
		if config.Client, err = client.New(client.Config{URL: c.URL(), Token: s.Get(settings.Token), Backoff: never}); err != nil {
			return err
		}
	}
	return tui.Run(ctx, config)
}
