package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/jobrun"
	"tidemark/internal/human"
	"tidemark/internal/settings"
	"tidemark/shared/client"
	"tidemark/shared/runs"
)

func runCommands(e *env) []*cobra.Command {
	return []*cobra.Command{newRunCommand(e), newRunsCommand(e)}
}

func newRunCommand(e *env) *cobra.Command {
	var flags runFlags
	cmd := &cobra.Command{
		Use:   "run NAME [flags] -- COMMAND...",
		Short: "Run a command, and record how it went",
		Long: `Run a command as it would run by itself: its input, output, signals and exit
code pass through. Its status, duration and last 8 KiB of output are recorded
under NAME, for "tidemark runs". Output that cannot be passed on fails the run.

The command never waits for the server. If the server is away, the record is
saved here and sent by a later "tidemark run" or "tidemark runs".`,
		Example: `  tidemark run backup -- restic backup ~/notes
  tidemark run report -- sh -c 'make report | mail -s Report me'
  tidemark run mirror --expect '0 3 * * *' --timeout 2h --no-overlap --quiet --ok-exit 24 -- rsync -a notes/ /mnt/notes`,
		Annotations: map[string]string{ownSignals: "yes"},
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return usagef("give one name, then --, then the command, as in `tidemark run backup -- make backup`")
			}
			return runs.CheckName(args[0])
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			options, err := flags.parse(cmd, args[0])
			if err != nil {
				return err
			}
			return runWrapped(cmd.Context(), e, args[0], args[1:], options)
		},
	}
	flags.addTo(cmd)
	return cmd
}

func runWrapped(ctx context.Context, e *env, name string, argv []string, options jobrun.Options) error {
	code := jobrun.Run(ctx, jobrun.Config{
		Options: options, Name: name, Argv: argv, Stdin: e.stdin, Stdout: e.stdout, Stderr: e.stderr,
		Connect: e.reportClient, Settings: e.settings,
		Environment:   func() (*settings.Settings, error) { return settings.LoadEnvironment(e.lookup) },
		OnFault:       func(fault string) { e.notef("tidemark: %s", human.Escape(fault)) },
		OnReportError: func(err error) { e.warnf("%v", err) },
	})
	if code != 0 {
		// Other commands start one only when they succeed, but it is what reports this failure.
		e.cleanUpIfDue(ctx)
		return exitStatus(code)
	}
	return nil
}

// reportClient gives up on a server that is down sooner than other commands do.
func (e *env) reportClient(ctx context.Context) (*client.Client, error) {
	s, err := e.settings()
	if err != nil || s.Get(settings.URL) == "" {
		return e.client(ctx)
	}
	return e.serverClient(client.Config{
		URL: s.Get(settings.URL), Token: s.Get(settings.Token),
		Backoff: func(attempt int) (time.Duration, bool) { return 100 * time.Millisecond << attempt, attempt < 2 },
	})
}
