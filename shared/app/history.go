package app

import (
	"tidemark/shared/cleanup"
	"tidemark/shared/history"
)

func (a *App) history() (domain, error) {
	service := history.New(history.Config{DB: a.config.DB, Now: a.config.Now})
	return domain{routes: service.Routes, jobs: []cleanup.Job{service.Job()}}, nil
}
