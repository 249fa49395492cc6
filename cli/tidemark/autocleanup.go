package main

import (
	"context"
	"os"
	"os/exec"
	"slices"
	"time"

	"tidemark/internal/settings"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

// cleanUpIfDue stands in for the schedules when there is no server. If this
// command used a local database and a job is due, it starts a cleanup in a
// process of its own and does not wait. Failures show in `cleanup history`.
func (e *env) cleanUpIfDue(ctx context.Context) {
	config, err := e.backendConfig()
	if e.opened == nil || err != nil {
		return
	}
	now := time.Now()
	if path, _ := config.FilePath(); path == "" || now.Sub(e.opened.Info.CreatedAt) < catalog.Frequent.Every {
		return
	}
	jobs, err := e.opened.Cleanup.Jobs(ctx)
	if err != nil || !slices.ContainsFunc(jobs, func(job cleanup.JobStatus) bool { return !job.NextRunAt.After(time.Now()) }) {
		return
	}
	if lock, err := e.opened.Cleanup.Lock(ctx); err == nil && lock.Status != "locked" {
		e.startCleanup("--spare-session", config.Getenv("TIDEMARK_SESSION"))
	}
}

// startCleanup runs `tidemark cleanup --due` on the local stores, detached, with
// any further arguments.
func (e *env) startCleanup(args ...string) {
	s, err := e.settings()
	if err != nil || slices.Contains([]string{"off", "false", "no", "0"}, s.Get("TIDEMARK_AUTO_CLEANUP")) {
		return
	}
	self, err := os.Executable()
	if err != nil {
		return
	}
	cmd := &exec.Cmd{Path: self, Args: append([]string{"tidemark", "cleanup", "--due", "--unattended"}, args...), Env: os.Environ(), SysProcAttr: detached()}
	for name, value := range e.overrides {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	cmd.Env = append(cmd.Env, settings.URL+"=")
	if cmd.Start() == nil {
		_ = cmd.Process.Release()
	}
}
