package main

import (
	"context"
	"os"
	"os/exec"

	"tidemark/cli/internal/autocleanup"
	"tidemark/cli/internal/detach"
	"tidemark/internal/settings"
	"tidemark/wiring/backend"
	"tidemark/wiring/deployment"
)

// cleanUpIfDue stands in for the schedules when there is no server. If this
// command used a local database and a job is due, it starts a cleanup in a
// process of its own and does not wait. Failures show in `cleanup history`.
func (e *env) cleanUpIfDue(ctx context.Context) {
	config, err := e.backendConfig()
	if e.opened == nil || err != nil {
		return
	}
	path, _ := config.FilePath()
	knownInfo := func() (deployment.Info, error) { return e.opened.Info, nil }
	if path != "" && autocleanup.IsDue(ctx, e.opened.Cleanup, knownInfo) {
		e.startCleanup("--spare-session", config.Getenv("TIDEMARK_SESSION"))
	}
}

// startCleanup runs `tidemark cleanup --due` on the local stores, detached, with
// any further arguments.
func (e *env) startCleanup(args ...string) {
	s, err := e.settings()
	if err != nil || !s.AutoCleanup || !e.canWriteDatabase() {
		return
	}
	self, err := os.Executable()
	if err != nil {
		return
	}
	cmd := &exec.Cmd{Path: self, Args: append([]string{"tidemark", "cleanup", "--due"}, args...), Env: os.Environ()}
	for name, value := range e.overrides {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	cmd.Env = append(cmd.Env, settings.URL+"=")
	_ = detach.Start(cmd) // the cleanup stays due, so the next command tries again
}

// canWriteDatabase is false where the state is read-only, as in a sandbox.
func (e *env) canWriteDatabase() bool {
	config, err := e.backendConfig()
	if err != nil {
		return false
	}
	db, err := backend.Connect(config)
	if err != nil {
		return false
	}
	defer func() { _ = db.Close() }()
	_, err = db.Batch(context.Background())
	return err == nil
}
