package app

import (
	"fmt"

	"tidemark/shared/cleanup"
	"tidemark/shared/runs"
)

// runs goes first among the domains, since others report on its service.
func (a *App) runs() (domain, error) {
	archive, err := runs.ParseArchive(a.config.Getenv("TIDEMARK_RUNS_ARCHIVE"))
	if err != nil {
		return domain{}, fmt.Errorf("TIDEMARK_RUNS_ARCHIVE: %w", err)
	}
	a.runService = runs.New(runs.Config{DB: a.config.DB, Archive: archive, Keep: a.keep, Now: a.config.Now})
	return domain{routes: a.runService.Routes, jobs: []cleanup.Job{a.runService.Job()}}, nil
}
