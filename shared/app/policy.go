package app

import (
	"context"
	"fmt"
	"os"
	"time"

	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
	"tidemark/shared/objects/bucket"
	"tidemark/shared/objects/s3"
	"tidemark/shared/policy"
)

// policies reads the file that TIDEMARK_POLICIES names.
func (a *App) policies() (domain, error) {
	if a.config.Getenv("TIDEMARK_POLICIES") == "" {
		return domain{}, nil
	}
	jobs, err := a.policyJobs(policy.Load)
	if err != nil {
		a.config.Logger.Error("no retention policy will run", "error", err)
	}
	d := domain{jobs: jobs}
	if a.config.RereadPolicies {
		d.reload = func() []cleanup.Job {
			jobs, _ := a.policyJobs(loadAtRest) // The job that stands in for them reports it.
			return jobs
		}
	}
	return d, nil
}

// policyJobs returns a job even with an error. A mistake in the file fails that job and
// not the app, which has other work that does not depend on it.
func (a *App) policyJobs(load func(path string) (*policy.File, error)) ([]cleanup.Job, error) {
	var file *policy.File
	path, err := settings.Path(a.config.Getenv("TIDEMARK_POLICIES"))
	if err == nil {
		file, err = load(path)
	}
	if err != nil {
		err = fmt.Errorf("TIDEMARK_POLICIES: %w", err)
		return []cleanup.Job{policy.BrokenJob(err, a.keep)}, err
	}
	return file.Jobs(a.PolicyConfig()), nil
}

// loadAtRest reads a policy file once it has been left alone for a moment. The first half
// of one that is being saved can be valid, and lack a where.
func loadAtRest(path string) (*policy.File, error) {
	const rest = 500 * time.Millisecond
	for range 10 {
		before, err := os.Stat(path)
		if err == nil && time.Since(before.ModTime()).Abs() < rest {
			time.Sleep(rest)
		}
		file, loadErr := policy.Load(path)
		if after, afterErr := os.Stat(path); err != nil || afterErr != nil || after.ModTime().Equal(before.ModTime()) {
			return file, loadErr
		}
	}
	return nil, fmt.Errorf("%s keeps changing; the next cleanup reads it again", path)
}

// CheckPolicies compares a file's policies with the live schema of their database.
func (a *App) CheckPolicies(ctx context.Context, file *policy.File) error {
	return file.Check(ctx, a.PolicyConfig())
}

// PolicyConfig says how policies reach this app's stores.
func (a *App) PolicyConfig() policy.Config { return a.config.Policies() }

// Policies says how policies reach the stores.
func (c Config) Policies() policy.Config {
	return policy.Config{
		Getenv: c.Getenv, OpenFile: c.OpenFile, Archives: c.Objects, Now: c.Now,
		OpenBucket: func(ctx context.Context, name string) (objects.Store, error) {
			config, err := bucket.Config(c.Getenv)
			if err != nil {
				return nil, err
			}
			config.Bucket = name
			return s3.Open(ctx, config)
		},
	}
}
