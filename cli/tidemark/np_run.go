package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tidemark/cli/internal/plans"
	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

type (
	runFunc = func(*cobra.Command, []string) error
	// sessionCall is a command's work on the session that was chosen for it.
	sessionCall = func(context.Context, *client.Client, tasks.Target) error
)

// run makes a command's RunE. It checks the shared flags, and words the errors.
func (n *np) run(call func(context.Context, *client.Client) error) runFunc {
	return func(cmd *cobra.Command, _ []string) error {
		// An unset variable in a script must not fall back to the session here.
		if cmd.Flag("dir").Changed && n.dir == "" {
			return usagef("--dir is empty; give it a value or leave it out")
		} else if cmd.Flag("session").Changed && strings.TrimSpace(n.session) == "" {
			return usagef("--session is empty; give it a value or leave it out")
		}
		c, err := n.client(cmd.Context())
		if err != nil {
			return err
		}
		err = plans.Reword(call(cmd.Context(), c))
		if _, stopped := errors.AsType[plans.AmbiguousError](err); stopped {
			return safetyError{err}
		} else if api.HasCode(err, tasks.CodeReasonRequired) {
			return usageError{err}
		} else if api.HasCode(err, tasks.CodeNoSession) && n.usesServer() {
			return fmt.Errorf("%w\nThe sessions of %s were searched; `TIDEMARK_URL= np r` reads this machine's own", err, c.URL())
		}
		return err
	}
}

func (n *np) usesServer() bool {
	s, err := n.settings()
	return err == nil && s.Get(settings.URL) != ""
}

// writingNothing keeps a command from making a database, storing settings and
// starting a cleanup, so that it works where the state folder is read-only.
func (n *np) writingNothing(run runFunc) runFunc {
	return func(cmd *cobra.Command, args []string) error {
		n.dryRun = true
		return run(cmd, args)
	}
}

// reading makes the RunE of a command that reads a session.
func (n *np) reading(call sessionCall) runFunc {
	return n.writingNothing(n.onSession(toRead, call))
}

// editing makes the RunE of a command that changes a goal or tasks.
func (n *np) editing(call func(context.Context, *client.Client, tasks.Target) (tasks.Change, error)) runFunc {
	return n.onSession(toEdit, func(ctx context.Context, c *client.Client, target tasks.Target) error {
		change, err := call(ctx, c, target)
		if err != nil {
			return err
		}
		n.nameFolder(change.Session)
		n.remember(ctx, change.Session)
		return n.printChange(change)
	})
}

// chooser picks the session that a command means in a directory.
type chooser = func(context.Context, *plans.Lookup) (tasks.Target, error)

func toRead(_ context.Context, l *plans.Lookup) (tasks.Target, error)      { return l.ToRead() }
func toEdit(_ context.Context, l *plans.Lookup) (tasks.Target, error)      { return l.ToEdit() }
func toArchive(ctx context.Context, l *plans.Lookup) (tasks.Target, error) { return l.ToArchive(ctx) }
func toUnarchive(ctx context.Context, l *plans.Lookup) (tasks.Target, error) {
	return l.ToUnarchive(ctx)
}

// onSession makes the RunE of a command that acts on --session, or else on what choose picks.
func (n *np) onSession(choose chooser, call sessionCall) runFunc {
	return n.run(func(ctx context.Context, c *client.Client) error {
		target, err := n.target(ctx, c, choose)
		if err != nil {
			return err
		} else if n.here == nil {
			return call(ctx, c, target)
		}
		if err := call(ctx, c, target); err != nil {
			return n.here.Explain(ctx, err)
		}
		n.noteOffers()
		return nil
	})
}

func (n *np) target(ctx context.Context, c *client.Client, choose chooser) (tasks.Target, error) {
	if n.session != "" && n.dir != "" {
		return tasks.Target{}, usagef("give --dir or --session, not both")
	} else if n.session != "" {
		return tasks.Target{Session: n.session}, nil
	}
	if err := n.look(ctx, c); err != nil {
		return tasks.Target{}, err
	}
	return choose(ctx, n.here)
}

// look sets n.here.
func (n *np) look(ctx context.Context, c *client.Client) error {
	dir, err := n.dirPath()
	if err == nil {
		n.here, err = plans.Look(ctx, c, dir)
	}
	return err
}

// dirTarget is the directory itself, whether or not it exists.
func (n *np) dirTarget() (tasks.Target, error) {
	dir, err := n.dirPath()
	if err != nil {
		return tasks.Target{}, err
	}
	return tasks.InDir(dir)
}

// dirPath expands --dir up to its first "..". Where that leads depends on symlinks, so it is left to [tasks.InDir].
func (n *np) dirPath() (string, error) {
	climb := strings.Index("/"+n.dir+"/", "/../")
	if climb < 0 {
		return settings.Path(n.dir)
	}
	start, err := settings.Path(n.dir[:climb])
	return start + "/" + n.dir[climb:], err
}

// remember follows a change that is stored, so its failure is only a warning.
func (n *np) remember(ctx context.Context, session tasks.Session) {
	if n.here == nil {
		return
	}
	if err := n.here.Remember(ctx, session); err != nil {
		n.warnf("the change is stored, but the session may not be offered if its folder moves: %v", plans.Reword(err))
	}
}

// impatient returns a client like c that does not try a server again.
func (n *np) impatient(c *client.Client) (*client.Client, error) {
	s, err := n.settings()
	if err != nil || s.Get(settings.URL) == "" {
		return c, err
	}
	never := func(int) (time.Duration, bool) { return 0, false }
	return client.New(client.Config{URL: c.URL(), Token: s.Get(settings.Token), Backoff: never})
}
