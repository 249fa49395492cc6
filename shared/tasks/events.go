package tasks

import (
	"context"

	"tidemark/shared/database"
)

// events is what a live view polls. With nothing new it reads only the session.
func (s *Service) events(ctx context.Context, q EventQuery) (EventPage, error) {
	sc, err := newScope(ctx, "query", q.Target)
	if err != nil {
		return EventPage{}, err
	}
	session, after := sc.session(), database.Stmt("?", q.After)
	if q.Tail {
		after = database.Stmt("max(?, (SELECT evt_seq - ? FROM task_session WHERE sid = ?))", q.After, q.Limit, session)
	}
	// A page also ends at a size, which no one event reaches.
	results, err := s.db.Read(ctx,
		database.Stmt("SELECT "+sessionColumns+", evt_seq FROM task_session WHERE sid = ?", session),
		database.Stmt(`SELECT seq, at, type, reason, cmd, payload FROM task_event WHERE sid = ?1 AND seq > ?2 AND seq <= (
				SELECT max(seq) FROM (
					SELECT seq, sum(size) OVER (ORDER BY seq) AS running FROM (
						SELECT seq, octet_length(payload) + octet_length(json_quote(reason)) AS size
						FROM task_event WHERE sid = ?1 AND seq > ?2 ORDER BY seq LIMIT ?3))
				WHERE running <= ?4)
			ORDER BY seq`, session, after, q.Limit, maxEventPage))
	if err != nil {
		return EventPage{}, err
	}
	head := results[0].First()
	if head == nil {
		return EventPage{}, sc.missing()
	}
	page := EventPage{Session: readSession(head), LastSeq: head.Int(afterSession), Events: make([]Event, len(results[1]))}
	for i, row := range results[1] {
		e := Event{Seq: row.Int(0), At: readTime(row, 1), Type: EventType(row.Text(2)), Cmd: row.Text(4)}
		if !row.IsNull(3) {
			e.Reason = new(row.Text(3))
		}
		if err := row.JSON(5, &e.Payload); err != nil {
			return EventPage{}, err
		}
		page.Events[i] = e
	}
	return page, nil
}
