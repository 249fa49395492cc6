// Package historystore connects bd to the store that TIDEMARK_HISTORY picks: the
// embedded database, or the server.
package historystore

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"tidemark/cli/internal/dircheck"
	"tidemark/cli/shell"
	"tidemark/internal/settings"
	"tidemark/shared/client"
)

// SpoolVariable names the calling shell's spool. Only the shell scripts set it.
const SpoolVariable = "TIDEMARK_SPOOL"

// Config says how to reach either store. Every field is required.
type Config struct {
	Settings *settings.Settings
	// Connect returns the server's client. It is called only if the history is there.
	Connect func() (*client.Client, error)

	// FilePath returns the embedded database's path. It is called only if the
	// history is there.
	FilePath func() (string, error)
	// Owner owns the history in the embedded database.
	Owner string
	// StartCleanup is called if the embedded history is due for a cleanup, which
	// must spare the given session.
	StartCleanup func(session string)
	// OnCloseError is told if the embedded database fails to close.
	OnCloseError func(error)
}

// Action is the work of one bd command.
type Action func(context.Context, *shell.Navigator) error

// Navigate runs an action on the store, and then drains the spools of ended shells.
func Navigate(ctx context.Context, config Config, act Action) error {
	onServer, err := usesServer(config.Settings)
	if err != nil {
		return err
	}
	if onServer {
		return navigateOnServer(ctx, config, act)
	}
	return navigateInFile(ctx, config, act)
}

// Check finds what would make [Navigate] fail, and says whether the history is on
// the server. It does not contact the server.
func Check(ctx context.Context, config Config) (onServer bool, err error) {
	onServer, err = usesServer(config.Settings)
	if err == nil {
		_, err = newNavigator(config.Settings, nil)
	}
	if err == nil && !onServer {
		err = checkFile(ctx, config)
	}
	return onServer, withAdvice(err)
}

// SpoolDir returns the folder in which shells note their changes of directory.
func SpoolDir(s *settings.Settings) string { return filepath.Join(s.DataDir, "spool") }

// callersSpoolDir is the folder that the calling shell was given when it started.
func callersSpoolDir(s *settings.Settings) string {
	if spool := os.Getenv(SpoolVariable); spool != "" {
		return filepath.Dir(spool)
	}
	return SpoolDir(s)
}

func usesServer(s *settings.Settings) (bool, error) {
	switch strings.ToLower(s.Get("TIDEMARK_HISTORY")) {
	case "", "local":
		return false, nil
	case "server":
		if s.Get(settings.URL) == "" {
			return false, errors.New("TIDEMARK_HISTORY is server, but no server is set; run `tidemark login URL`, or unset it")
		}
		return true, nil
	default:
		return false, errors.New("TIDEMARK_HISTORY has an unknown value; use local or server")
	}
}

func newNavigator(s *settings.Settings, store shell.Store) (*shell.Navigator, error) {
	config := shell.Config{
		Store: store, SpoolDir: callersSpoolDir(s), Spool: os.Getenv(SpoolVariable), Session: os.Getenv("TIDEMARK_SESSION"),
		Dir: os.Getenv("PWD"), Subshell: os.Getenv("TIDEMARK_SUBSHELL") != "", Exclude: s.Get("TIDEMARK_EXCLUDE"), Home: os.Getenv("HOME"),
	}
	_, config.SpoolMoves = store.(fileHistory)
	if config.Spool == "" {
		config.Dir = dircheck.New().Working()
	}
	return shell.NewNavigator(config)
}
