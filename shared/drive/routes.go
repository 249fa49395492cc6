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
	act(r, catalog.DriveKeyring, s.setKeyring)
	handle(r, catalog.DriveKeep, s.keep)
	handle(r, catalog.DriveCheck, s.check)
	act(r, catalog.DrivePurge, s.purge)
	act(r, catalog.DriveRename, s.rename)
	act(r, catalog.DriveDelete, s.delete)
	act(r, catalog.DriveUndelete, s.undelete)
	api.Handle(r, catalog.DriveList, func(ctx context.Context, in *pageInput) (*api.Body[InfoList], error) {
		return api.Reply(s.list(ctx, api.Owner(ctx), in.After))
	})
	handle(r, catalog.BlocksLocate, s.locate)
	r.HandleRaw(catalog.BlocksPlain, s.servePlain)
	handle(r, catalog.PackSign, s.signPack)
	act(r, catalog.PackCommit, s.commitPack)
	api.Handle(r, catalog.DriveUsage, func(ctx context.Context, in *pageInput) (*api.Body[UsageList], error) {
		return api.Reply(s.Usage(ctx, in.After))
	})
}

type pageInput struct {
	After string `query:"after" doc:"The next of the previous page."`
}

// act serves a route that answers with no body.
func act[In any](r *api.Router, route catalog.Route, serve func(ctx context.Context, owner string, in In) error) {
	api.Handle(r, route, func(ctx context.Context, in *api.Body[In]) (*struct{}, error) {
		return nil, serve(ctx, api.Owner(ctx), in.Body)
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
