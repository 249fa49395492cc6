package doctor

import (
	"context"
	"fmt"

	"tidemark/shared/catalog"
	"tidemark/shared/history"
	"tidemark/shared/runs"
	"tidemark/shared/tasks"
)

// The steps of the functions that need only the database.

// folder is an imaginary one at the top of the disk.
func (s *subject) folder() string { return "/" + s.name }

func (s *subject) subfolder() string { return s.folder() + "/below" }

func (s *subject) tryRecord(ctx context.Context) (string, error) {
	_, err := s.client.RecordHistory(ctx, history.RecordRequest{Session: s.name, Paths: []string{s.folder(), s.subfolder()}})
	return "recorded two directories", s.explain(catalog.HistoryRecord, err)
}

func (s *subject) tryBack(ctx context.Context) (string, error) {
	at, err := s.client.GoBack(ctx, history.BackRequest{Session: s.name})
	if err != nil {
		return "", s.explain(catalog.HistoryBack, err)
	}
	return "moved back", expect(catalog.HistoryBack, at.Dir(), s.folder())
}

func (s *subject) tryCancel(ctx context.Context) (string, error) {
	at, err := s.client.CancelBack(ctx, history.CancelRequest{Session: s.name})
	if err != nil {
		return "", s.explain(catalog.HistoryCancel, err)
	}
	return "undid the move", expect(catalog.HistoryCancel, at.Dir(), s.subfolder())
}

// tryHistory only reads, as that function does.
func (s *subject) tryHistory(ctx context.Context) (string, error) {
	found, err := s.client.SearchHistory(ctx, history.SearchRequest{Words: []string{s.name}})
	if err != nil {
		return "", s.explain(catalog.HistorySearch, err)
	}
	return "found what record wrote", expect(catalog.HistorySearch, len(found.Matches), 2)
}

func (s *subject) tryTasks(ctx context.Context) (string, error) {
	if _, err := s.client.StartTaskSession(ctx, tasks.Target{Dir: s.folder()}); err != nil {
		return "", s.explain(catalog.TasksStart, err)
	}
	page, err := s.client.TaskSessions(ctx, tasks.SessionQuery{Dir: s.folder()})
	if err != nil {
		return "", s.explain(catalog.TasksSessions, err)
	}
	return "started a plan", expect(catalog.TasksSessions, len(page.Sessions), 1)
}

func (s *subject) tryRuns(ctx context.Context) (string, error) {
	run, err := s.client.StartRun(ctx, runs.StartRequest{Name: s.name})
	if err != nil {
		return "", s.explain(catalog.RunStart, err)
	}
	run, err = s.client.FinishRun(ctx, run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed})
	if err != nil {
		return "", s.explain(catalog.RunFinish, err)
	}
	return "started and finished a run", expect(catalog.RunFinish, run.Status, runs.Completed)
}

// expect fails if a function does not see what was written before.
func expect[T comparable](route catalog.Route, got, want T) error {
	if got == want {
		return nil
	}
	return fmt.Errorf("%s %s gave %v, not %v; check that all functions have the same TIDEMARK_DB_URL", route.Method, route.Path, got, want)
}
