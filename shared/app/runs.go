package app

import (
	"fmt"

	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

func (a *App) runService() (*runs.Service, error) {
	archive, err := runs.ParseArchive(a.config.Getenv("TIDEMARK_RUNS_ARCHIVE"))
	if err != nil {
		return nil, fmt.Errorf("TIDEMARK_RUNS_ARCHIVE: %w", err)
	}
	return runs.New(runs.Config{DB: a.config.DB, Archive: archive, Keep: a.keep, Now: a.config.Now}), nil
}

func (a *App) runs() (domain, error) {
	service, err := a.runService()
	if err != nil {
		return domain{}, err
	}
	return domain{routes: service.Routes, jobs: []cleanup.Job{service.Job()}}, nil
}
