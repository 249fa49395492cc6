package app

import (
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

func (a *App) driveService() *drive.Service {
	return drive.New(drive.Config{
		DB: a.config.DB, Objects: a.config.Objects, Owners: a.config.Owners, Now: a.config.Now,
		Recheck: a.config.DriveRecheck, Draining: a.config.Draining,
	})
}

func (a *App) drives() (domain, error) {
	service := a.driveService()
	return domain{jobs: service.Jobs(), routes: func(r *api.Router) {
		service.Routes(r)
		service.ScrubRoute(r, a.Cleanup)
	}}, nil
}
