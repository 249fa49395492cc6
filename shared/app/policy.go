package app

import (
	"context"
	"fmt"

	"tidemark/internal/settings"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects"
	"tidemark/shared/objects/bucket"
	"tidemark/shared/objects/s3"
	"tidemark/shared/policy"
)

// policies reads the file that TIDEMARK_POLICIES names. A mistake in it fails a job
// and not the app, which has other work that does not depend on it.
func (a *App) policies() (domain, error) {
	path := a.config.Getenv("TIDEMARK_POLICIES")
	if path == "" {
		return domain{}, nil
	}
	var file *policy.File
	path, err := settings.Path(path)
	if err == nil {
		file, err = policy.Load(path)
	}
	if err != nil {
		err = fmt.Errorf("TIDEMARK_POLICIES: %w", err)
		a.config.Logger.Error("no retention policy will run", "error", err)
		return domain{jobs: []cleanup.Job{policy.BrokenJob(err, a.keep)}}, nil
	}
	return domain{jobs: file.Jobs(a.policyConfig())}, nil
}

// CheckPolicies compares a file's policies with the live schema of their database.
func (a *App) CheckPolicies(ctx context.Context, file *policy.File) error {
	return file.Check(ctx, a.policyConfig())
}

func (a *App) policyConfig() policy.Config {
	return policy.Config{
		Getenv: a.config.Getenv, OpenFile: a.config.OpenFile, Archives: a.config.Objects,
		OpenBucket: func(ctx context.Context, name string) (objects.Store, error) {
			config, err := bucket.Config(a.config.Getenv)
			if err != nil {
				return nil, err
			}
			config.Bucket = name
			return s3.Open(ctx, config)
		},
	}
}
