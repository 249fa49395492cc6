package main

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"time"

	"tidemark/cli/internal/detach"
	"tidemark/internal/settings"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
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
	if path, _ := config.FilePath(); path != "" && cleanupIsDue(ctx, e.opened.DB, e.opened.Cleanup) {
		e.startCleanup("--spare-session", config.Getenv("TIDEMARK_SESSION"))
	}
}

// cleanupIsDue costs one query unless a job is due. A database that has only just been made has none.
func cleanupIsDue(ctx context.Context, db database.DB, engine *cleanup.Engine) bool {
	jobs, err := engine.Jobs(ctx)
	if err != nil || !slices.ContainsFunc(jobs, func(job cleanup.JobStatus) bool { return !job.NextRunAt.After(time.Now()) }) {
		return false
	}
	if info, err := deployment.Read(ctx, db); err != nil || time.Since(info.CreatedAt) < catalog.Frequent.Every {
		return false
	}
	lock, err := engine.Lock(ctx)
	return err == nil && lock.Status != "locked"
}

// startCleanup runs `tidemark cleanup --due` on the local stores, detached, with
// any further arguments.
func (e *env) startCleanup(args ...string) {
	s, err := e.settings()
	if err != nil || !s.AutoCleanup {
		return
	}
	self, err := os.Executable()
	if err != nil {
		return
	}
	cmd := &exec.Cmd{Path: self, Args: append([]string{"tidemark", "cleanup", "--due", "--unattended"}, args...), Env: os.Environ()}
	for name, value := range e.overrides {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	cmd.Env = append(cmd.Env, settings.URL+"=")
	_ = detach.Start(cmd) // the cleanup stays due, so the next command tries again
}
