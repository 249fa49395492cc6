package app

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/internal/alerts"
)

const (
	cleanupSource = "cleanup"
	// unseenJobAge is when the trouble of a job that only other processes have ends,
	// if none of them has reported it again. It outlasts a daily cron line.
	unseenJobAge = 25 * time.Hour
)

// alerting makes the service that the checks of all domains report to.
func (a *App) alerting() (domain, error) {
	var err error
	a.alerts, err = alerts.New(alerts.Config{DB: a.config.DB, URL: a.config.Getenv("TIDEMARK_NOTIFY_URL"), Now: a.config.Now})
	if err != nil {
		return domain{}, fmt.Errorf("TIDEMARK_NOTIFY_URL: %w", err)
	}
	return domain{afterRun: func(ctx context.Context, _ *cleanup.Engine, _ cleanup.Result) { a.alert(ctx) }}, nil
}

// alert runs every check, and delivers. What fails is tried again by the next call.
func (a *App) alert(ctx context.Context) {
	err := a.alerts.Round(ctx, a.runService.CheckExpected, a.checkCleanup, a.driveService().CheckDamage)
	if err := errors.Join(err, a.alertOwners(ctx)); err != nil {
		a.config.Logger.ErrorContext(ctx, "alerts failed", "error", err)
	}
}

// CheckAlerts returns an error if alerts are waiting because the hook has not taken them.
func (a *App) CheckAlerts(ctx context.Context) error {
	backlog, err := a.sources().AlertBacklog(ctx)
	if err != nil || backlog.LastError == "" {
		return err
	}
	return fmt.Errorf("alerts are not reaching TIDEMARK_NOTIFY_URL (%d waiting): %s", backlog.Messages, backlog.LastError)
}

// checkCleanup reports the cleanup jobs that have failed. One that is unfinished
// may yet do either, so it stays as it is.
func (a *App) checkCleanup(ctx context.Context, to *alerts.Service) error {
	jobs, err := a.Cleanup.Jobs(ctx)
	if err != nil {
		return err
	}
	open, err := to.Open(ctx, cleanupSource)
	if err != nil {
		return err
	}
	// Processes with different policy files have different jobs.
	origin := a.config.Getenv("TIDEMARK_POLICIES")
	if path, err := settings.Path(origin); err == nil && origin != "" {
		origin = path
	}
	var findings []alerts.Finding
	for _, job := range jobs {
		if job.State == cleanup.Failed {
			findings = append(findings, alerts.Finding{Subject: alerts.Subject{Name: job.Name}, Kind: "failed", Detail: job.LastError, Origin: origin})
		}
	}
	for _, trouble := range open {
		// Another file's policy of the same name is another job.
		i := slices.IndexFunc(jobs, func(job cleanup.JobStatus) bool {
			return job.Name == trouble.Name && (job.Scope == "" || trouble.Origin == origin)
		})
		switch {
		case i >= 0 && jobs[i].State == cleanup.Done:
			findings = append(findings, alerts.Finding{Subject: trouble.Subject, Detail: "it has succeeded"})
		case i < 0 && (trouble.Origin == origin || a.config.Now().Sub(trouble.SeenAt) > unseenJobAge):
			findings = append(findings, alerts.Finding{Subject: trouble.Subject, Detail: "there is no longer such a job"})
		}
	}
	return to.Report(ctx, cleanupSource, findings)
}
