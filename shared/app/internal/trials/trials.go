// Package trials removes what `tidemark doctor --deep` makes. It reaches only the
// caller's own data, and of that only what has a trial's name.
package trials

import (
	"context"
	"time"

	"tidemark/internal/trial"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/objects"
)

// Service serves the two routes.
type Service struct {
	DB      database.DB
	Objects objects.Store
	Drives  *drive.Service
	Now     func() time.Time
}

// Routes adds them to a router.
func (s Service) Routes(r *api.Router) {
	s.handle(r, catalog.DoctorRows, s.removeRows)
	s.handle(r, catalog.DoctorObjects, s.removeObjects)
}

func (s Service) handle(r *api.Router, route catalog.Route, remove func(context.Context, api.TrialRemoval) (api.TrialRemoved, error)) {
	api.Handle(r, route, func(ctx context.Context, in *api.Body[api.TrialRemoval]) (*api.Body[api.TrialRemoved], error) {
		if !trial.IsName(in.Body.Name) {
			return nil, api.Invalid("body.name", "it is tidemark-doctor- and 32 hex digits")
		}
		removed, err := remove(ctx, in.Body)
		removed.ServerTime = s.Now().UTC()
		return api.Reply(removed, err)
	})
}

// ofTrial is true of the caller's rows in which an expression is the name of this trial or an abandoned one.
func (s Service) ofTrial(ctx context.Context, expression, name string) database.Statement {
	named, args := trial.Match(expression, name, s.Now())
	return database.Stmt("owner = ? AND ?", api.Owner(ctx), database.Stmt(named, args...))
}
