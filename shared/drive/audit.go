package drive

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// errIndexWrong stops a job that would delete content.
var errIndexWrong = errors.New("the index of blocks looks wrong, so no content was deleted")

// What can be wrong with the content of a state. The greater hides the lesser.
const (
	faultLost  = 1
	faultIndex = 2
)

// faultsIn gives the hash and the fault of each content of a span that cannot be read, or that cleanup would
// take for unused.
func faultsIn(page span) database.Statement {
	states := page.states(useColumns)
	return database.Stmt(`SELECT content, max(fault) AS fault FROM (
			SELECT content, CASE WHEN b.length IS NOT u.length OR b.refs = 0 THEN ?3 WHEN b.lost THEN ?4
				WHEN p.state IS NOT 'live' OR p.owner <> u.owner THEN ?3 END AS fault
			FROM (?1) u LEFT JOIN drive_block b ON b.owner = u.owner AND b.hash = u.hash LEFT JOIN drive_pack p ON p.id = b.pack_id
			UNION ALL
			SELECT substr(hash, 1, instr(hash, '@') - 1), ?3 FROM (?2) used WHERE NOT EXISTS (
				SELECT 1 FROM drive_list l CROSS JOIN drive_list_blocks body ON body.hash = l.hash WHERE l.hash = used.hash AND refs > 0))
		WHERE fault GROUP BY content`, blockUses(states, listUses(states)), listUses(states), faultIndex, faultLost)
}

// audit reads every state before content is deleted, to see that none needs any of it. Counts say so
// already, but a wrong one would cost a file. It goes on across runs.
type audit struct {
	service *Service
	pass    *cleanup.Pass
	// owner is empty for all.
	owner  string
	at     auditCursor
	passed bool
	// stored says that the job has a cursor for it.
	stored bool
}

type auditCursor struct {
	place
	// PassedAt is set once the walk has ended well.
	PassedAt time.Time `json:"passed_at,omitzero"`
}

// resumeAudit returns the audit that the job left unfinished or unused, or else a new one. interrupted
// also reports a sign of a wrong index: unused content that no finished run would have left.
func (s *Service) resumeAudit(ctx context.Context, p *cleanup.Pass, owner string) (a *audit, interrupted bool, err error) {
	if err := s.refuseInDoubt(ctx, owner, "counts"); err != nil {
		return nil, false, err
	}
	a = &audit{service: s, pass: p, owner: owner}
	text, err := p.Cursor(ctx, a.cursorName())
	if err != nil {
		return nil, false, err
	}
	a.stored = text != "" && json.Unmarshal([]byte(text), &a.at) == nil
	a.passed = p.Now().Sub(a.at.PassedAt).Abs() < time.Hour
	if !a.passed && !a.at.PassedAt.IsZero() {
		a.at = auditCursor{}
	}
	signs, err := database.Query(ctx, s.db, database.Stmt(`SELECT EXISTS (SELECT 1 FROM drive_doubt WHERE ?1)
		OR EXISTS (SELECT 1 FROM drive_block INDEXED BY idx_drive_block_unused WHERE refs = 0 AND stored_at = 0 AND ?1)`, ownedBy(owner)))
	return a, a.stored || signs.First().Bool(0), err
}

func (a *audit) cursorName() string { return "audit " + a.owner }

func (a *audit) save(ctx context.Context, with ...database.Statement) error {
	text, _ := json.Marshal(a.at) // Strings, integers and the run's time always encode.
	_, err := a.pass.Commit(ctx, append(with, a.pass.SetCursor(a.cursorName(), string(text)))...)
	a.stored = true
	return err
}

// require returns nil once the audit has passed.
func (a *audit) require(ctx context.Context) error {
	for !a.passed {
		page, ok, err := a.service.spanAfter(ctx, a.owner, a.at.place)
		if err != nil {
			return err
		} else if !ok {
			a.at, a.passed = auditCursor{PassedAt: a.pass.Now()}, true
			return a.save(ctx, database.Stmt("DELETE FROM drive_doubt WHERE ? AND kind = 'uses'", ownedBy(a.owner)))
		}
		owner, err := a.service.auditSpan(ctx, page)
		if err != nil {
			return err
		} else if owner != "" {
			// What has been read so far may change before the fault is mended.
			a.at = auditCursor{}
			return errors.Join(errWrongFor(owner), a.save(ctx))
		}
		a.at.place = page.end()
		if err := a.save(ctx); err != nil {
			return err
		}
	}
	return nil
}

// end forgets an audit that has passed, since the index is about to change.
func (a *audit) end(ctx context.Context) error {
	if !a.stored || !a.passed {
		return nil
	}
	a.at, a.passed, a.stored = auditCursor{}, false, false
	_, err := a.pass.Commit(ctx, a.pass.SetCursor(a.cursorName(), ""))
	return err
}

// auditSpan notes and returns the span's owner if its index is wrong, and otherwise returns nothing.
func (s *Service) auditSpan(ctx context.Context, page span) (owner string, err error) {
	rows, err := database.Query(ctx, s.db, database.Stmt(
		"SELECT owner FROM drive WHERE id = ? AND EXISTS (SELECT 1 FROM (?) WHERE fault = ?)", page.driveID, faultsIn(page), faultIndex))
	if err != nil || len(rows) == 0 {
		return "", err
	}
	owner = rows[0].Text(0)
	_, err = database.Repeat(ctx, s.db, noteDoubt(owner, "uses"))
	return owner, err
}

func noteDoubt(owner, kind string) database.Statement {
	return database.Stmt("INSERT OR IGNORE INTO drive_doubt VALUES (?, ?)", owner, kind)
}

func errWrongFor(owner string) error {
	return fmt.Errorf("%w; as the owner %q, run `tidemark check` to see what is affected, and `tidemark check --repair` to mend it", errIndexWrong, owner)
}

// refuseInDoubt fails while a recovery is unfinished, or a doubt of some kinds stands.
func (s *Service) refuseInDoubt(ctx context.Context, owner string, kinds ...string) error {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT ?, (SELECT owner FROM drive_doubt WHERE ? AND kind IN (SELECT value FROM json_each(?)))",
		isRecovering(), ownedBy(owner), database.JSON{Value: kinds}))
	switch {
	case err != nil:
		return err
	case rows[0].Bool(0):
		return errors.New("a recovery is unfinished, so nothing was deleted; run `tidemark recover` again")
	case !rows[0].IsNull(1):
		return errWrongFor(rows[0].Text(1))
	}
	return nil
}

// damagedOwners gives each owner who has lost content or a doubtful index, perhaps more than once.
func damagedOwners() database.Statement {
	return database.Stmt(`SELECT owner FROM drive_block INDEXED BY idx_drive_block_lost WHERE lost = 1 AND owner >= '' AND refs > 0
		UNION ALL SELECT owner FROM drive_doubt WHERE owner >= ''`)
}
