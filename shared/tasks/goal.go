package tasks

import (
	"cmp"
	"context"
	"net/http"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

func (s *Service) setGoal(ctx context.Context, r SetGoalRequest) (Change, error) {
	sc, err := newScope(ctx, "body", r.Target)
	if err = cmp.Or(err, checkWording("body", &r.Title, &r.Description)); err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	goal := w.reword("goal_", Edit{Title: &r.Title, Description: &r.Description})
	change, err := s.edit(ctx, w,
		goalPresent.Require("SELECT goal_title IS NULL FROM task_session WHERE sid = ?", w.session),
		w.log(event{kind: GoalSet, cmd: recordedCmd(r.Cmd, "np g s"), when: goal.differs, payload: database.Stmt("json_object('goal', ?)", goal.after)}),
		w.storeGoal(goal))
	if goalPresent.Failed(err) {
		err = api.Errorf(http.StatusConflict, CodeGoalExists, "goal already set; to change it, run `np g u -t TITLE -r REASON`")
	}
	return change, err
}

func (s *Service) updateGoal(ctx context.Context, r UpdateGoalRequest) (Change, error) {
	sc, err := newScope(ctx, "body", r.Target)
	if err = cmp.Or(err, r.check()); err != nil {
		return Change{}, err
	}
	if !r.rewords() {
		return Change{}, api.Invalid("body", "there is nothing to change; run `np g u -t TITLE -r REASON`, or use -d DESCRIPTION")
	}
	if r.Reason == "" {
		// Asking for a reason would mislead if there is nothing to update.
		row, err := s.lookUp(ctx, sc, database.Stmt("goal_title IS NULL"))
		if row.Bool(0) {
			err = noGoal()
		}
		return Change{}, cmp.Or(err, reasonRequired("changing the goal", "np g u ..."))
	}
	w := s.newWrite(sc)
	goal := w.reword("goal_", r.Edit)
	change, err := s.edit(ctx, w,
		goalAbsent.Require("SELECT goal_title IS NOT NULL FROM task_session WHERE sid = ?", w.session),
		w.log(event{
			kind: GoalUpdated, reason: r.Reason, cmd: recordedCmd(r.Cmd, "np g u"), when: goal.differs,
			payload: database.Stmt("json_object('goal_before', ?, 'goal_after', ?)", goal.before, goal.after),
		}),
		w.storeGoal(goal))
	if goalAbsent.Failed(err) {
		err = noGoal()
	}
	return change, err
}

func (w write) storeGoal(goal rewording) database.Statement {
	return database.Stmt("UPDATE task_session SET goal_title = ?, goal_description = ?, goal_updated_at = ? WHERE sid = ? AND ?",
		goal.title, goal.description, w.now.UnixMilli(), w.session, goal.differs)
}

func noGoal() error {
	return api.Errorf(http.StatusConflict, CodeNoGoal, "no goal set yet; run `np g s -t TITLE`")
}
