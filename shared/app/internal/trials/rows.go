package trials

import (
	"context"
	"fmt"

	"tidemark/internal/trial"
	"tidemark/shared/api"
	"tidemark/shared/database"
)

// removeRows removes a trial's directory history, plan and run.
func (s Service) removeRows(ctx context.Context, req api.TrialRemoval) (api.TrialRemoved, error) {
	session := s.ofTrial(ctx, "session_key", req.Name)
	// A trial's folders are /NAME and those in it.
	topFolder := fmt.Sprintf("rtrim(substr(CAST(path AS TEXT), 2, %d), '/')", trial.Length+1)
	// A plan with an event has been put to use.
	plan := database.Stmt("state = 'active' AND evt_seq = 0 AND ?", s.ofTrial(ctx, "substr(dir_path, 2)", req.Name))
	_, err := database.Repeat(ctx, s.DB,
		database.Stmt("DELETE FROM events WHERE ?", session),
		database.Stmt("DELETE FROM undo_moves WHERE ?", session),
		database.Stmt("DELETE FROM sessions WHERE ?", session),
		database.Stmt("DELETE FROM directories WHERE ?", s.ofTrial(ctx, topFolder, req.Name)),
		database.Stmt("DELETE FROM task_session WHERE ?", plan),
		database.Stmt("DELETE FROM cb_task_runs WHERE ?", s.ofTrial(ctx, "name", req.Name)))
	if err != nil {
		return api.TrialRemoved{}, fmt.Errorf("remove the trial's rows: %w", err)
	}
	return api.TrialRemoved{}, nil
}
