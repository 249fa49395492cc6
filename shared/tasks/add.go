package tasks

import (
	"cmp"
	"context"
	"fmt"

	"tidemark/shared/api"
	"tidemark/shared/database"
)

func (r *AddRequest) check() error {
	if len(r.Tasks) == 0 || len(r.Tasks) > maxTasks {
		return api.Invalid("body.tasks", "give from 1 to %d tasks, as in `np t a -t TITLE`", maxTasks)
	}
	for i := range r.Tasks {
		if err := checkWording(fmt.Sprintf("body.tasks[%d]", i), &r.Tasks[i].Title, &r.Tasks[i].Description); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) add(ctx context.Context, r AddRequest) (Change, error) {
	sc, err := newScope(ctx, "body", r.Target)
	if err = cmp.Or(err, r.check()); err != nil {
		return Change{}, err
	}
	drafts, keys := newDrafts(r.Tasks)
	// Ids are hashed from the session's, so a directory has to be looked up first.
	if sc.sid == "" {
		row, err := s.lookUp(ctx, sc, database.Stmt("sid"))
		if api.HasCode(err, CodeNoSession) {
			// The session may have been archived since this request's first try.
			if stored, found, err := api.Replayed(ctx, s.db); err != nil {
				return Change{}, err
			} else if found {
				return s.answer(ctx, write{scope: sc, keys: keys}, stored, nil)
			}
		}
		if err != nil {
			return Change{}, err
		}
		sc = sc.pinned(row.Text(0))
	}
	w := s.newWrite(sc)
	w.keys = keys

	// The first try assumes that no id is in use. Each further one follows a
	// collision with a task that has been stored since the try before.
	holders := map[string]string{}
	for {
		assignIDs(drafts, sc.sid, holders)
		change, err := s.edit(ctx, w, w.insert(drafts, recordedCmd(r.Cmd, "np t a"))...)
		if !taskIDTaken.Failed(err) {
			return change, err
		}
		rows, err := database.Query(ctx, s.db, database.Stmt("SELECT id, content_key FROM task WHERE sid = ?", w.session))
		if err != nil {
			return Change{}, err
		}
		clear(holders)
		for _, row := range rows {
			holders[row.Text(0)] = row.Text(1)
		}
	}
}

// insert stores the drafts that are new, numbered in order from the session's
// counter, and then logs every task that is ahead of that counter.
func (w write) insert(drafts []draft, cmd string) []database.Statement {
	fresh := database.Stmt(`json_each(?) d WHERE NOT EXISTS (SELECT 1 FROM task WHERE sid = ? AND content_key = d.value ->> 'key')`,
		database.JSON{Value: drafts}, w.session)
	labels := make([]draft, len(drafts))
	for i, d := range drafts {
		labels[i] = draft{ID: d.ID, Key: d.Key}
	}
	counter := database.Stmt("(SELECT evt_seq FROM task_session WHERE sid = ?)", w.session)
	return []database.Statement{
		taskIDTaken.Require(`NOT EXISTS (SELECT 1 FROM json_each(?) d CROSS JOIN task t
			WHERE t.sid = ? AND t.id = d.value ->> 'id' AND t.content_key <> d.value ->> 'key')`, database.JSON{Value: labels}, w.session),
		database.Stmt(`INSERT INTO task (sid, created_seq, id, content_key, status, created_at, updated_at, title, description)
			SELECT ?1, ?2 + row_number() OVER (ORDER BY d.key), d.value ->> 'id', d.value ->> 'key', 'pending', ?3, ?3,
				d.value ->> 'title', coalesce(d.value ->> 'description', '')
			FROM ?4`, w.session, counter, w.now.UnixMilli(), fresh),
		requireRoom(database.Stmt("SELECT title, description FROM task WHERE sid = ?", w.session)),
		database.Stmt(`INSERT INTO task_event (sid, seq, at, type, cmd, payload)
			SELECT sid, created_seq, created_at, ?1, ?2, json_object('task', json_object('id', id, 'title', title, 'description', description,
				'status', status, 'created_at', ?3, 'updated_at', ?3, 'created_seq', created_seq))
			FROM task WHERE sid = ?4 AND created_seq > ?5`, TaskAdded, cmd, w.nowJSON(), w.session, counter),
	}
}
