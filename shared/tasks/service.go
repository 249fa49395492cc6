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
	handleWrite(r, catalog.TasksStart, s.start)
	handleWrite(r, catalog.TasksArchive, s.archive)
	handleWrite(r, catalog.TasksSetGoal, s.setGoal)
	handleWrite(r, catalog.TasksUpdateGoal, s.updateGoal)
	handleWrite(r, catalog.TasksAdd, s.add)
	handleWrite(r, catalog.TasksUpdate, s.update)
	handleRead(r, catalog.TasksPlan, s.Plan)
	handleRead(r, catalog.TasksEvents, s.events)
	handleRead(r, catalog.TasksSessions, s.sessions)
}

func handleWrite[Request any](r *api.Router, route catalog.Route, write func(context.Context, Request) (Change, error)) {
	api.Handle(r, route, func(ctx context.Context, in *api.Body[Request]) (*api.Body[Change], error) {
		return api.Reply(write(ctx, in.Body))
	})
}

func handleRead[Query, Result any](r *api.Router, route catalog.Route, read func(context.Context, Query) (Result, error)) {
	api.Handle(r, route, func(ctx context.Context, in *Query) (*api.Body[Result], error) {
		return api.Reply(read(ctx, *in))
	})
}
