package app

import (
	"tidemark/shared/canvas"
	"tidemark/shared/cleanup"
)

func (a *App) canvases() (domain, error) {
	service := canvas.New(canvas.Config{DB: a.config.DB, Objects: a.config.Objects, Keep: a.keep, Now: a.config.Now})
	return domain{routes: service.Routes, jobs: []cleanup.Job{service.Job()}}, nil
}
