package drive

import (
	"context"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

// Routes serves the routes of the drive and sync-plan functions, and the admin's list of drives.
func (s *Service) Routes(r *api.Router) {
	handle(r, catalog.SyncPlan, s.plan)
	handle(r, catalog.DriveFind, s.findDrive)
	api.Handle(r, catalog.DriveDelta, s.serveDelta)
	handle(r, catalog.DriveCommit, s.commit)
	handle(r, catalog.DriveVersions, s.versions)
	handle(r, catalog.DriveChildren, s.children)
	handle(r, catalog.DriveBlocks, s.blockList)
	api.Handle(r, catalog.DriveKeyring, func(ctx context.Context, in *api.Body[KeyringRequest]) (*struct{}, error) {
		return nil, s.setKeyring(ctx, api.Owner(ctx), in.Body)
	})
	handle(r, catalog.BlocksLocate, s.locate)
	r.HandleRaw(catalog.BlocksPlain, s.servePlain)
	handle(r, catalog.PackSign, s.signPack)
	api.Handle(r, catalog.PackCommit, func(ctx context.Context, in *api.Body[PackCommit]) (*struct{}, error) {
		return nil, s.commitPack(ctx, api.Owner(ctx), in.Body)
	})
	api.Handle(r, catalog.DriveUsage, func(ctx context.Context, in *struct {
		After string `query:"after" doc:"The next of the previous page."`
	},
	) (*api.Body[UsageList], error) {
		return api.Reply(s.Usage(ctx, in.After))
	})
}

// input is a request, with what its client can handle.
type input[T any] struct {
	Features string `header:"Tidemark-Features" example:"codecs,chunks,encryption" doc:"What the client can handle, with commas."`
	Body     T
}

func handle[In, Out any](r *api.Router, route catalog.Route, serve func(ctx context.Context, c caller, in In) (Out, error)) {
	api.Handle(r, route, func(ctx context.Context, in *input[In]) (*api.Body[Out], error) {
		return api.Reply(serve(ctx, newCaller(ctx, in.Features), in.Body))
	})
}

func invalid(field string, why error) error { return api.Invalid("body."+field, "%v", why) }

func tooMany(what string, limit int) error {
	return api.Errorf(http.StatusRequestEntityTooLarge, api.CodeTooLarge, "a request holds at most %d %s; send them in pages", limit, what)
}
