package alerts

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// maxDetail is in characters. It keeps a message within what chat services take.
const maxDetail = 500

// Subject is what can be in trouble, within one source.
type Subject struct {
	// Owner is empty for the deployment's own affairs.
	Owner string `json:"owner"`
	Name  string `json:"name"`
}

// Finding is what a check has learnt of a subject.
type Finding struct {
	Subject
	// Kind is the source's word for the trouble, such as "missed". Empty means none.
	Kind string `json:"kind"`
	// Detail says what is wrong, or why nothing is any longer. It may hold users' text.
	Detail string `json:"detail"`
	// Origin tells processes apart that see different subjects of one source. It may be empty.
	Origin string `json:"origin"`
}

// Trouble has started and not yet ended.
type Trouble struct {
	Subject
	// Origin and SeenAt are those of the last finding.
	Origin string
	SeenAt time.Time
}

// Report opens the trouble that is new and ends what is over, and queues a
// message for each. A subject that is in trouble already gets no second message,
// even for another kind, and one that is not named stays as it is. A subject may be
// named once with a kind and once without, for trouble that came and went.
//
// The source's own statements are applied in the same batch, so that it can note
// what it has reported.
func (s *Service) Report(ctx context.Context, source string, findings []Finding, with ...database.Statement) error {
	if s.hook == nil || len(findings)+len(with) == 0 {
		return nil
	}
	troubled, well := []Finding{}, []Finding{}
	for _, f := range findings {
		f.Detail = fmt.Sprintf("%.*s", maxDetail, f.Detail)
		if f.Kind != "" {
			troubled = append(troubled, f)
		} else {
			well = append(well, f)
		}
	}
	const queue = "INSERT INTO alert_outbox (event, source, owner, name, kind, detail, noticed_at) "
	now := s.now().UnixMilli()
	// The batch is not sent again after a lost answer, which could queue a message twice.
	_, err := s.db.Batch(ctx, append([]database.Statement{
		database.Stmt(queue+`SELECT 'started', ?1, owner, name, kind, detail, ?2 FROM (?3) AS finding
			WHERE NOT EXISTS (SELECT 1 FROM alert WHERE source = ?1 AND owner = finding.owner AND name = finding.name)`, source, now, rowsOf(troubled)),
		database.Stmt(`INSERT INTO alert SELECT ?1, owner, name, kind, origin, ?2 FROM (?3) WHERE true
			ON CONFLICT DO UPDATE SET origin = excluded.origin, seen_at = excluded.seen_at`, source, now, rowsOf(troubled)),
		database.Stmt(queue+`SELECT 'ended', ?1, owner, name, alert.kind, detail, ?2 FROM (?3) CROSS JOIN alert USING (owner, name)
			WHERE source = ?1`, source, now, rowsOf(well)),
		database.Stmt("DELETE FROM alert WHERE source = ? AND (owner, name) IN (SELECT owner, name FROM (?))", source, rowsOf(well)),
	}, with...)...)
	if err != nil {
		return fmt.Errorf("store the alerts of %s: %w", source, err)
	}
	return nil
}

func rowsOf(findings []Finding) database.Statement {
	return database.Stmt(`SELECT value ->> 'owner' AS owner, value ->> 'name' AS name, value ->> 'kind' AS kind,
		value ->> 'detail' AS detail, value ->> 'origin' AS origin FROM json_each(?)`, database.JSON{Value: findings})
}

// Open returns a source's trouble, so that it can end that of subjects which are gone.
func (s *Service) Open(ctx context.Context, source string) ([]Trouble, error) {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT owner, name, origin, seen_at FROM alert WHERE source = ?", source))
	if err != nil {
		return nil, fmt.Errorf("read the alerts of %s: %w", source, err)
	}
	open := make([]Trouble, len(rows))
	for i, row := range rows {
		open[i] = Trouble{Subject: Subject{Owner: row.Text(0), Name: row.Text(1)}, Origin: row.Text(2), SeenAt: time.UnixMilli(row.Int(3))}
	}
	return open, nil
}
