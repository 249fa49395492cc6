package app

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"

	"tidemark/internal/advice"
	"tidemark/internal/buildinfo"
	"tidemark/migrations"
	"tidemark/shared/api"
	"tidemark/shared/app/internal/dashboard"
	"tidemark/shared/app/internal/trials"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

type health struct {
	Status string `json:"status" enum:"ok"`
}

func (a *App) admin() (domain, error) {
	return domain{routes: func(r *api.Router) {
		dashboard.New(dashboard.Config{
			DB: a.config.DB, Tokens: a.Tokens, Cleanup: a.Cleanup, Runs: a.runService, Drives: a.driveService(), Totals: a.sources().Totals, Now: a.config.Now,
		}).Routes(r)
		trials.Service{DB: a.config.DB, Objects: a.config.Objects, Drives: a.driveService(), Now: a.config.Now}.Routes(r)
		a.Tokens.Routes(r)
		a.ownerRoutes(r)
		// It touches no store, so that a monitor does not keep a database awake.
		api.Handle(r, catalog.Health, func(context.Context, *struct{}) (*api.Body[health], error) {
			return api.Reply(health{Status: "ok"}, nil)
		})
		api.Handle(r, catalog.Status, func(ctx context.Context, _ *struct{}) (*api.Body[api.Status], error) {
			return api.Reply(a.status(ctx))
		})
		describe := sync.OnceValues(r.OpenAPI)
		r.HandleRaw(catalog.OpenAPI, func(w http.ResponseWriter, req *http.Request) {
			document, err := describe()
			if err != nil {
				api.WriteError(w, req, err)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(document)
		})
	}}, nil
}

func (a *App) status(ctx context.Context) (api.Status, error) {
	schema, err := database.Inspect(ctx, a.config.DB, migrations.Files)
	if err != nil {
		return api.Status{}, err
	}
	status := api.Status{Principal: api.Caller(ctx), Version: buildinfo.Version, SchemaVersion: schema.Version, PendingMigrations: len(schema.Pending)}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if _, err := a.config.Objects.List(ctx, objects.ListParams{Limit: 1}); err != nil {
		status.StoreError = "the object store does not answer; an admin token shows why"
		if status.Admin {
			status.StoreError = strings.TrimSuffix(err.Error()+"; "+advice.Of(err), "; ")
		}
	}
	if status.Admin && a.config.Owners != nil {
		if err := a.config.Owners.Check(ctx); err != nil {
			status.OwnersError = err.Error()
		}
	}
	return status, nil
}
