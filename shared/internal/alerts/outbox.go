package alerts

import (
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/database"
)

const outboxPage = 100

// deliver posts the waiting messages, oldest first. One leaves the outbox only
// when the hook has taken it, so a crash can repeat a message but not lose it.
func (s *Service) deliver(ctx context.Context) error {
	type topic struct {
		source string
		Subject
	}
	// A message that the hook refuses holds back those of its subject, and no others.
	heldBack := map[topic]bool{}
	var refusal error
	for after := int64(0); ; {
		page, err := s.waiting(ctx, after)
		if err != nil {
			return err
		}
		for _, m := range page {
			after = m.ID
			about := topic{m.Source, m.Subject}
			if heldBack[about] {
				continue
			}
			err := s.send(ctx, m)
			if errors.Is(err, errRefused) {
				heldBack[about], refusal = true, err
			} else if err != nil {
				return err
			}
		}
		if len(page) < outboxPage {
			return refusal
		}
	}
}

func (s *Service) send(ctx context.Context, m message) error {
	if err := s.hook.post(ctx, m); err != nil {
		noteErr := s.note(ctx, database.Stmt("UPDATE alert_outbox SET last_error = ? WHERE id = ?", err.Error(), m.ID))
		return errors.Join(fmt.Errorf("an alert waits for the next cleanup: %w", err), noteErr)
	}
	return s.note(ctx, database.Stmt("DELETE FROM alert_outbox WHERE id = ?", m.ID))
}

func (s *Service) waiting(ctx context.Context, after int64) ([]message, error) {
	rows, err := database.Query(ctx, s.db, database.Stmt(
		"SELECT id, event, source, owner, name, kind, detail, noticed_at FROM alert_outbox WHERE id > ? ORDER BY id LIMIT ?", after, outboxPage))
	if err != nil {
		return nil, fmt.Errorf("read the waiting alerts: %w", err)
	}
	messages := make([]message, len(rows))
	for i, row := range rows {
		messages[i] = message{
			ID: row.Int(0), Event: row.Text(1), Source: row.Text(2), Subject: Subject{Owner: row.Text(3), Name: row.Text(4)},
			Kind: row.Text(5), Detail: row.Text(6), NoticedAt: time.UnixMilli(row.Int(7)).UTC(),
		}
	}
	return messages, nil
}

// Backlog is what the hook has not yet taken.
type Backlog struct {
	Messages int64
	// LastError is why the oldest message has not gone. It is empty if none has been tried.
	LastError string
}

// Backlog works with no URL too, for a process that only reports.
func (s *Service) Backlog(ctx context.Context) (Backlog, error) {
	rows, err := database.Query(ctx, s.db, database.Stmt(
		"SELECT count(*), (SELECT last_error FROM alert_outbox ORDER BY id LIMIT 1) FROM alert_outbox"))
	if err != nil {
		return Backlog{}, fmt.Errorf("count the waiting alerts: %w", err)
	}
	return Backlog{Messages: rows.First().Int(0), LastError: rows.First().Text(1)}, nil
}
