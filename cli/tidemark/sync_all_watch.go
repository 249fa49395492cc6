package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"tidemark/cli/internal/autocleanup"
	"tidemark/cli/internal/service"
	"tidemark/cli/internal/syncall"
	"tidemark/cli/internal/synced"
	"tidemark/cli/syncer"
	"tidemark/internal/backoff"
	"tidemark/internal/settings"
	"tidemark/shared/catalog"
	"tidemark/wiring/deployment"
)

var errRestart = errors.New("the program or its settings have changed")

// runService is `sync --all --watch`. It runs for weeks, so it starts itself afresh after an upgrade, a login
// or an edit of the settings.
func runService(ctx context.Context, e *env, opts syncOptions) error {
	program, err := service.Program()
	if err != nil {
		return err
	}
	dirs, err := settings.LoadEnvironment(e.lookup)
	if err != nil {
		return err
	}
	// Noted before the settings are read, so that no change falls between the two.
	inputs := service.Stat(program, filepath.Join(dirs.ConfigDir, "settings"), dirs.CredentialsPath())
	if ctx, err = e.limitBandwidth(ctx, opts.bwlimit); err != nil {
		return err
	}
	config, err := e.connectedConfig(ctx, "/", nil)
	if err != nil {
		return err
	}
	if places, err := synced.Places(config.StateDir); err == nil && len(places) == 0 {
		e.notef(noFoldersYet)
	}
	e.lengthenOnServer(ctx, e.syncClient)
	paceCollector(watchHeap)

	serving, stop := context.WithCancelCause(ctx)
	var chores sync.WaitGroup
	chores.Go(func() { stop(e.awaitRestart(serving, inputs, program)) })
	chores.Go(func() { e.keepCleaningUp(serving, program) })
	err = syncall.Service{Config: config, WatcherFor: func(f synced.Folder) syncer.Watcher { return e.watcherAmongAll(f, opts) }}.Run(serving)
	stop(nil)
	chores.Wait()
	if err != nil || ctx.Err() != nil || !errors.Is(context.Cause(serving), errRestart) {
		return err
	}
	e.notef("%v; starting again", errRestart)
	e.close()
	e.closers = nil
	return fmt.Errorf("start %s again: %w", program, syscall.Exec(program, os.Args, os.Environ()))
}

// awaitRestart returns errRestart once the inputs have changed to ones that a new process can work with.
func (e *env) awaitRestart(ctx context.Context, inputs service.Files, program string) (err error) {
	for {
		if inputs, err = inputs.AwaitChange(ctx); err != nil {
			return err
		}
		err := checkServiceSettings(e.lookup)
		if err == nil {
			if err = exec.CommandContext(ctx, program, "version").Run(); err == nil {
				return errRestart
			}
			err = fmt.Errorf("%s does not run (%w); if it has moved, run `tidemark service install` again", program, err)
		}
		if ctx.Err() == nil {
			e.warnf("%s The sync goes on as it was", asSentence(err))
		}
	}
}

// checkServiceSettings says why a service with these variables could not start.
func checkServiceSettings(lookup func(string) (string, bool)) error {
	s, err := settings.Load(lookup)
	if err == nil {
		_, err = bandwidthIn(s)
	}
	return err
}

// keepCleaningUp does for the stores on this machine what other commands do when they end.
func (e *env) keepCleaningUp(ctx context.Context, program string) {
	if e.opened == nil || !e.loaded.AutoCleanup {
		return
	}
	config, _ := e.backendConfig() // The stores were opened with it.
	if path, _ := config.FilePath(); path == "" {
		return
	}
	for backoff.Sleep(ctx, catalog.Frequent.Every) == nil {
		if autocleanup.IsDue(ctx, e.opened.Cleanup, func() (deployment.Info, error) { return e.opened.Info, nil }) {
			_ = exec.CommandContext(ctx, program, "cleanup", "--due").Run() // Failures show in `cleanup history`.
		}
	}
}

// watcherAmongAll names the folder in each line, and says each trouble once.
func (e *env) watcherAmongAll(f synced.Folder, opts syncOptions) syncer.Watcher {
	p := newWatchPrinter(e.about(f), opts, nil)
	return syncer.Watcher{Poll: opts.poll, Synced: p.synced, Trouble: func(err error, _ time.Duration) {
		if err.Error() == p.stop {
			return
		}
		p.stop = err.Error()
		p.warnf("%s It is tried again later", asSentence(err))
		if opts.asJSON {
			_ = p.encodeJSON(folderResult{Dir: f.Name(), Drive: f.Drive, trouble: troubleOf(err)}, "") // As for a sync's line.
		}
	}}
}
