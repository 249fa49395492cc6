package main

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"tidemark/cli/internal/backupdir"
	"tidemark/cli/internal/ownership"
	"tidemark/internal/readonly"
	"tidemark/internal/settings"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/owners"
	"tidemark/wiring/backend"
)

// localOwner owns everything that is stored with no server.
const localOwner = owners.Local

// env is what every command runs in. It opens things on first use.
type env struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	// dryRun keeps the command from leaving anything behind.
	dryRun bool
	// asJSON keeps all but the result off stdout.
	asJSON bool
	// warnsOfPeriods marks a command that itself says which settings are not obeyed.
	warnsOfPeriods bool

	loaded *settings.Settings
	// overrides are settings that a flag has replaced.
	overrides map[string]string
	opened    *backend.Backend
	// syncClient is the client of the commands for files, once one has been needed.
	syncClient *client.Client
	closers    []func()
}

func (e *env) settings() (*settings.Settings, error) {
	if e.loaded != nil {
		return e.loaded, nil
	}
	s, err := settings.Load(e.lookup)
	if err != nil {
		return nil, e.explainOwnership(err)
	}
	e.loaded = s
	return s, nil
}

// explainOwnership adds the way out to an error that comes from another user's files in the state.
func (e *env) explainOwnership(err error) error {
	s := e.loaded
	if s == nil {
		if s, _ = settings.LoadEnvironment(e.lookup); s == nil {
			return err
		}
	}
	places := []string{s.DataDir, s.ConfigDir}
	if path, _ := (backend.Config{DataDir: s.DataDir, Getenv: s.Get}).FilePath(); path != "" {
		places = append(places, path)
	}
	return ownership.Explain(err, places...)
}

func (e *env) lookup(name string) (string, bool) {
	if value, ok := e.overrides[name]; ok {
		return value, true
	}
	return os.LookupEnv(name)
}

// override replaces a setting. It must come before the stores are opened.
func (e *env) override(name, value string) {
	if e.overrides == nil {
		e.overrides = map[string]string{}
	}
	e.overrides[name] = value
}

func (e *env) backendConfig() (backend.Config, error) {
	s, err := e.settings()
	if err != nil {
		return backend.Config{}, err
	}
	return backend.Config{DataDir: s.DataDir, Getenv: s.Get}, backupdir.RequireWhole(s.DataDir)
}

// backend opens the stores in this process, whether or not a server is set.
func (e *env) backend(ctx context.Context) (*backend.Backend, error) {
	if e.opened != nil {
		return e.opened, nil
	}
	config, err := e.backendConfig()
	if err != nil {
		return nil, err
	}
	if e.dryRun {
		if err := e.standInForMissingDatabase(config); err != nil {
			return nil, err
		}
	}
	if e.opened, err = backend.Open(ctx, config); err != nil {
		return nil, e.explainOwnership(err)
	}
	e.closeLater(e.opened.DB)
	periods, err := e.storePeriods(ctx, e.opened)
	// Nothing is deleted from where nothing can be written, so the periods can wait.
	if err != nil && !errors.Is(err, readonly.Err) {
		e.warnf("%v", err)
	}
	if !e.warnsOfPeriods {
		e.warnOfIgnoredSettings(periods)
	}
	return e.opened, nil
}

// standInForMissingDatabase gives a first dry run an empty database of its own.
func (e *env) standInForMissingDatabase(config backend.Config) error {
	path, err := config.FilePath()
	if _, statErr := os.Stat(path); err != nil || path == "" || !errors.Is(statErr, fs.ErrNotExist) {
		return err
	}
	dir, err := os.MkdirTemp("", "tidemark-dry-run")
	if err != nil {
		return err
	}
	e.closers = append(e.closers, func() { _ = os.RemoveAll(dir) })
	e.override("TIDEMARK_DB_URL", "file:"+filepath.Join(dir, "tidemark.db"))
	return nil
}

// client returns the client of the server that is set, or else of the stores in
// this process.
func (e *env) client(ctx context.Context) (*client.Client, error) {
	s, err := e.settings()
	if err != nil {
		return nil, err
	}
	if s.Get(settings.URL) != "" {
		return e.serverClient(client.Config{URL: s.Get(settings.URL), Token: s.Get(settings.Token)})
	}
	b, err := e.backend(ctx)
	if err != nil {
		return nil, err
	}
	return b.Client(api.Principal{Owner: localOwner, Admin: true})
}

func (e *env) serverClient(config client.Config) (*client.Client, error) {
	c, err := client.New(config)
	if err != nil {
		return nil, err
	}
	if config.Token == "" {
		return nil, usagef("there is no token for %s; set TIDEMARK_TOKEN, or run `tidemark login %[1]s`", c.URL())
	}
	if c.Insecure() {
		e.warnf("the token goes to %s unencrypted; use an https:// URL", c.URL())
	}
	return c, nil
}

// interruptible returns a context that the first SIGINT or SIGTERM cancels. A
// second one ends the process.
func (e *env) interruptible(ctx context.Context) context.Context {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

// closeLater closes c when the command ends.
func (e *env) closeLater(c io.Closer) {
	e.closers = append(e.closers, func() {
		if err := c.Close(); err != nil {
			e.warnf("%v", err)
		}
	})
}

func (e *env) close() {
	for _, closer := range slices.Backward(e.closers) {
		closer()
	}
	// These come last, when a closed stderr can no longer stop the work.
	if e.loaded != nil {
		for _, warning := range e.loaded.Warnings {
			e.warnf("%s", warning)
		}
	}
}
