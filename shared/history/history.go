// Package history keeps the directories that each shell session has been in, a
// cursor that moves back through them, and a stack of moves to cancel.
//
// It never looks at a disk. A client that wants to pass over deleted directories
// lists, checks them, and then moves on condition that nothing has changed.
package history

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
	// Embedded promises that the database and every caller are in this process. No
	// answer can then be lost, so writes store nothing for a repeat.
	Embedded bool
}

// Service is directory history. Its methods act for the owner that
// [api.WithPrincipal] or the router has put in the context.
type Service struct {
	db       database.DB
	now      func() time.Time
	embedded bool
}

// New returns the service. It sends nothing.
func New(config Config) *Service {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Service{db: config.DB, now: config.Now, embedded: config.Embedded}
}

// Routes serves the history routes.
func (s *Service) Routes(r *api.Router) {
	api.Handle(r, catalog.HistoryRecord, func(ctx context.Context, in *api.Body[RecordRequest]) (*api.Body[Recorded], error) {
		return api.Reply(s.Record(ctx, in.Body))
	})
	api.Handle(r, catalog.HistoryBack, func(ctx context.Context, in *api.Body[BackRequest]) (*api.Body[Position], error) {
		return api.Reply(s.Back(ctx, in.Body))
	})
	api.Handle(r, catalog.HistoryCancel, func(ctx context.Context, in *api.Body[CancelRequest]) (*api.Body[Position], error) {
		return api.Reply(s.Cancel(ctx, in.Body))
	})
	api.Handle(r, catalog.HistoryList, func(ctx context.Context, in *ListRequest) (*api.Body[Listing], error) {
		return api.Reply(s.List(ctx, *in))
	})
	api.Handle(r, catalog.HistorySearch, func(ctx context.Context, in *SearchRequest) (*api.Body[Matches], error) {
		return api.Reply(s.Search(ctx, *in))
	})
	api.Handle(r, catalog.HistoryImport, func(ctx context.Context, in *api.Body[ImportRequest]) (*api.Body[Count], error) {
		return api.Reply(s.Import(ctx, in.Body))
	})
	api.Handle(r, catalog.HistoryForget, func(ctx context.Context, in *api.Body[Location]) (*api.Body[Count], error) {
		return api.Reply(s.Forget(ctx, in.Body))
	})
}

// once applies a write exactly once, and returns its result.
func (s *Service) once(ctx context.Context, write api.Write) (database.Row, error) {
	if !s.embedded {
		outcome, err := api.Once(ctx, s.db, write)
		return outcome.Result, err
	}
	results, err := s.db.Batch(ctx, append(write.Statements, write.Result)...)
	if err != nil {
		return nil, err
	}
	return results[len(results)-1].First(), nil
}

func guard(name string) database.Guard { return database.Guard{Table: "history_guard", Name: name} }

// inSession is the condition that picks one session's rows in any table.
func inSession(ctx context.Context, session string) database.Statement {
	return database.Stmt("owner = ? AND session_key = ?", api.Owner(ctx), session)
}

func noSession(session string) error {
	return api.NotFound("the session %q has no history; record a directory first", session)
}
