package tasks

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

func (r *UpdateRequest) check() error {
	r.ID = strings.ToLower(strings.TrimSpace(r.ID))
	if r.ID == "" || len(r.ID) > 100 || strings.Trim(r.ID, "0123456789abcdef") != "" {
		return api.Invalid("body.id", "a task's id is six or more hex digits; `np t ls` lists them")
	}
	if err := r.Edit.check(); err != nil {
		return err
	}
	switch {
	case !r.rewords() && r.Status == "":
		return api.Invalid("body", "there is nothing to change; run `np t u %s -s STATUS`, or use -t TITLE or -d DESCRIPTION with -r REASON", r.ID)
	case r.Reason != "":
	case r.rewords():
		return reasonRequired("changing a title or a description", "np t u "+r.ID+" ...")
	case r.Status == Failed || r.Status == Cancelled:
		return reasonRequired("the status "+string(r.Status), "np t u "+r.ID+" -s "+string(r.Status))
	}
	return nil
}

// update logs new wording before a new status, so that the second event names the
// task by its new title.
func (s *Service) update(ctx context.Context, r UpdateRequest) (Change, error) {
	sc, err := newScope(ctx, "body", r.Target)
	if err = cmp.Or(err, r.check()); err != nil {
		return Change{}, err
	}
	w := s.newWrite(sc)
	cmd, text := recordedCmd(r.Cmd, "np t u "+r.ID), w.reword("t.", r.Edit)
	status := database.Stmt("coalesce(nullif(?, ''), t.status)", r.Status)
	task := database.Stmt("t.sid = ? AND t.id = ?", w.session, r.ID)

	batch := []database.Statement{taskAbsent.Require("SELECT 1 FROM task t WHERE ?", task)}
	if r.IfStatus != "" {
		batch = append(batch, statusDiffers.Require("SELECT status = ? FROM task t WHERE ?", r.IfStatus, task))
	}
	if r.rewords() {
		batch = append(batch,
			requireRoom(database.Stmt("SELECT iif(id = ?1, ?2, title) AS title, iif(id = ?1, ?3, description) AS description FROM task t WHERE sid = ?4",
				r.ID, text.title, text.description, w.session)),
			w.log(event{
				kind: TaskUpdated, reason: r.Reason, cmd: cmd, taskID: r.ID, when: text.differs,
				payload: database.Stmt("json_object('task_id', t.id, 'before', ?, 'after', ?)", text.before, text.after),
			}))
	}
	if r.Status != "" {
		batch = append(batch, w.log(event{
			kind: TaskStatusChanged, reason: r.Reason, cmd: cmd, taskID: r.ID, when: database.Stmt("t.status <> ?", r.Status),
			payload: database.Stmt("json_object('task_id', t.id, 'title', ?, 'status_before', t.status, 'status_after', ?, 'updated_at', ?)",
				text.title, r.Status, w.nowJSON()),
		}))
	}
	change, err := s.edit(ctx, w, append(batch,
		database.Stmt("UPDATE task AS t SET title = ?1, description = ?2, status = ?3, updated_at = ?4 WHERE ?5 AND (?6 OR t.status <> ?3)",
			text.title, text.description, status, w.now.UnixMilli(), task, text.differs))...)
	switch {
	case taskAbsent.Failed(err):
		err = api.Errorf(http.StatusNotFound, CodeNoTask, "this session has no task %s; `np t ls` lists its tasks", r.ID)
	case statusDiffers.Failed(err):
		err = s.lostClaim(ctx, sc, r)
	}
	return change, err
}

// lostClaim names the task's status if it can. The refusal stands either way.
func (s *Service) lostClaim(ctx context.Context, sc scope, r UpdateRequest) error {
	found := "was not " + string(r.IfStatus)
	row, _ := s.lookUp(ctx, sc, database.Stmt("(SELECT status FROM task WHERE sid = s.sid AND id = ?)", r.ID))
	if status := row.Text(0); status != "" && status != string(r.IfStatus) {
		found = "is " + status + ", not " + string(r.IfStatus)
	}
	return api.Errorf(http.StatusConflict, CodeStatusMismatch, "task %s %s, so nothing changed; run `np t ls -s %s` to pick another", r.ID, found, r.IfStatus)
}
