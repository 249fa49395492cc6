// Package tasks keeps a goal and a task list for each working directory, and a
// gapless log of every change to them.
//
// Nothing here expires: an archived session stays readable.
package tasks

import (
	"context"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

// Config sets up a [Service].
type Config struct {
	DB database.DB
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// Service serves task sessions.
type Service struct {
	db  database.DB
	now func() time.Time
}

// New returns a service. It sends nothing.
func New(config Config) *Service {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Service{db: config.DB, now: config.Now}
}

// Routes serves the domain.
func (s *Service) Routes(r *api.Router) {
	handleBody(r, catalog.TasksStart, s.start)
	handleBody(r, catalog.TasksArchive, s.archive)
	handleBody(r, catalog.TasksUnarchive, s.unarchive)
	handleBody(r, catalog.TasksAttach, s.attach)
	handleBody(r, catalog.TasksDetach, s.detach)
	handleBody(r, catalog.TasksMark, s.mark)
	handleBody(r, catalog.TasksFind, s.find)
	handleBody(r, catalog.TasksSetGoal, s.setGoal)
	handleBody(r, catalog.TasksUpdateGoal, s.updateGoal)
	handleBody(r, catalog.TasksAdd, s.add)
	handleBody(r, catalog.TasksUpdate, s.update)
	handleQuery(r, catalog.TasksPlan, s.Plan)
	handleQuery(r, catalog.TasksEvents, s.events)
	handleQuery(r, catalog.TasksSessions, s.sessions)
}

func handleBody[Request, Result any](r *api.Router, route catalog.Route, handle func(context.Context, Request) (Result, error)) {
	api.Handle(r, route, func(ctx context.Context, in *api.Body[Request]) (*api.Body[Result], error) {
		return api.Reply(handle(ctx, in.Body))
	})
}

func handleQuery[Query, Result any](r *api.Router, route catalog.Route, read func(context.Context, Query) (Result, error)) {
	api.Handle(r, route, func(ctx context.Context, in *Query) (*api.Body[Result], error) {
		return api.Reply(read(ctx, *in))
	})
}
