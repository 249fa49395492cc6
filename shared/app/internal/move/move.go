// Package move takes an owner out of the deployment's database and into one of their own.
//
// Objects are copied first, while the owner works on. Then the owner's writes are frozen, the rows are copied, and one
// batch changes the map. Until that batch nothing of the old copy is touched; after it, the old copy is deleted.
// Ids, stamps and sequence numbers all stay, so devices notice nothing.
package move

import (
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/app/internal/lease"
	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// A freeze ends by itself unless it is renewed, so a move that dies does not lock its owner out.
const (
	freezeSeconds = 30
	renewEvery    = 5 * time.Second
)

var (
	isCurrent    = database.Guard{Table: "owner_guard", Name: "overtaken"}
	errOvertaken = errors.New("another move of this owner has begun, or this one stalled until writes were let through again")
)

// Config says whom to move. DB and Objects are the directory's.
type Config struct {
	Owner     string
	Directory *owners.Directory
	DB        database.DB
	Objects   objects.Store
	Cleanup   *cleanup.Engine
	Options
}

// Options are the operator's choices.
type Options struct {
	// AllowMissing moves an owner though the store lacks some of their objects.
	AllowMissing bool
	// Progress is told of each step, and may be nil.
	Progress func(step string)
}

// Result is a move that has ended.
type Result struct {
	Owner   string `json:"owner"`
	Address string `json:"address"`
	// Already says that the owner had their own database before this run. The counts are then zero.
	Already bool  `json:"already"`
	Rows    int64 `json:"rows"`
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Missing are objects that rows name, and that the store lacks. It is empty without [Options.AllowMissing].
	Missing []string `json:"missing"`
}

type mover struct {
	Config
	attempt int64
	target  *owners.Database
	result  Result
}

// Run moves the owner, or finishes a move that was interrupted.
func Run(ctx context.Context, config Config) (Result, error) {
	if config.Progress == nil {
		config.Progress = func(string) {}
	}
	config.Cleanup = config.Cleanup.As("the move of " + config.Owner)
	m := &mover{Config: config, result: Result{Owner: config.Owner, Missing: []string{}}}
	if err := m.begin(ctx); err != nil {
		return m.result, err
	}
	if !m.result.Already {
		if err := m.copy(ctx); err != nil {
			return m.result, fmt.Errorf("%w. The owner has not moved, and nothing is lost; run the move again", err)
		}
	}
	if err := m.finish(ctx); err != nil {
		return m.result, fmt.Errorf("the owner has moved, but an old copy is left; run the move again to delete it: %w", err)
	}
	return m.result, nil
}

// begin makes this attempt the newest.
func (m *mover) begin(ctx context.Context) error {
	if m.Owner == owners.Local {
		return fmt.Errorf("the owner %q stays in the deployment's database, where commands with no server and the shell look for it", m.Owner)
	}
	rows, err := database.Query(ctx, m.DB, database.Stmt(`SELECT (SELECT state FROM owner_database WHERE owner = ?1), ?2 OR EXISTS (SELECT 1 FROM token WHERE owner = ?1),
		EXISTS (SELECT 1 FROM drive_doubt WHERE owner = ?1) OR EXISTS (SELECT 1 FROM meta WHERE key = 'recovering')`, m.Owner, owners.HasData(m.Owner)))
	switch state := owners.State(rows.First().Text(0)); {
	case err != nil:
		return err
	case state == "" && !rows.First().Bool(1):
		return fmt.Errorf("there is no owner %q; `tidemark owner list` names them", m.Owner)
	case state.IsRemoved():
		return fmt.Errorf("the owner %q has been removed", m.Owner)
	case state != owners.Own && !m.Directory.Creates():
		return owners.ErrNoHost
	case state != owners.Own && rows.First().Bool(2):
		return errors.New("a recovery is unfinished, or the owner's index of blocks looks wrong, so nothing was moved; as that owner, run `tidemark check --repair` first")
	case state == owners.Creating:
		if err := m.Directory.Prepare(ctx, m.Owner); err != nil {
			return err
		}
	}
	results, err := database.Repeat(ctx, m.DB,
		database.Stmt("INSERT OR IGNORE INTO owner_database (owner, state) VALUES (?, 'shared')", m.Owner),
		database.Stmt("UPDATE owner_database SET move_attempt = move_attempt + 1, frozen_until = 0 WHERE owner = ? AND state = 'shared'", m.Owner),
		database.Stmt("SELECT state <> 'shared', move_attempt, address FROM owner_database WHERE owner = ?", m.Owner))
	if err != nil {
		return err
	}
	row := results[2].First()
	m.result.Already, m.attempt, m.result.Address = row.Bool(0), row.Int(1), row.Text(2)
	return nil
}

func (m *mover) copy(ctx context.Context) (err error) {
	if m.target, err = m.Directory.Provision(ctx, m.Owner, "", database.Stmt("INSERT INTO meta VALUES ('filling', 0)")); err != nil {
		return err
	}
	defer func() { _ = m.target.Close() }()
	m.result.Address = m.target.Address
	// The mark is there only until a move has ended, so no database that has been in use is ever emptied.
	claimed, err := database.Repeat(ctx, m.target, database.Stmt("UPDATE meta SET value = max(value, ?) WHERE key = 'filling' RETURNING value", m.attempt))
	switch {
	case err != nil:
		return err
	case len(claimed[0]) == 0:
		return fmt.Errorf("%s has been in use, though the map does not name it, as after the restore of an old backup; "+
			"`tidemark recover --owner %s` goes back to it", m.target.Address, m.Owner)
	case claimed[0].First().Int(0) != m.attempt:
		// After a recovery the attempts are counted from the start again.
		_, err := database.Repeat(ctx, m.DB, database.Stmt("UPDATE owner_database SET move_attempt = max(move_attempt, ?) WHERE owner = ?", claimed[0].First().Int(0), m.Owner))
		return errors.Join(errOvertaken, err)
	}
	if _, err := database.Repeat(ctx, m.DB, database.Stmt("UPDATE owner_database SET address = ? WHERE owner = ? AND state = 'shared'", m.target.Address, m.Owner)); err != nil {
		return err
	}
	m.Progress("copying objects")
	if err := m.copyObjects(ctx, false); err != nil {
		return err
	}
	return m.holding(ctx, func(held ownerrows.Commit) error { return m.copyFrozen(ctx, held) })
}

func (m *mover) toTarget(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
	results, err := database.Repeat(ctx, m.target, append([]database.Statement{
		isCurrent.Require("EXISTS (SELECT 1 FROM meta WHERE key = 'filling' AND value = ?)", m.attempt),
	}, statements...)...)
	if isCurrent.Failed(err) {
		return nil, errOvertaken
	} else if err != nil {
		return nil, err
	}
	return results[1:], nil
}

// holding keeps cleanups out of the deployment's database while work runs.
func (m *mover) holding(ctx context.Context, work func(held ownerrows.Commit) error) error {
	var hold *cleanup.Hold
	if err := lease.Await(ctx, m.Progress, func() (err error) { hold, err = m.Cleanup.Hold(ctx); return }); err != nil {
		return err
	}
	return errors.Join(work(hold.Commit), hold.Release(ctx))
}

// finish deletes the old copy, once the store has an export of the new database.
func (m *mover) finish(ctx context.Context) error {
	rows, err := database.Query(ctx, m.DB, database.Stmt("SELECT 1 FROM owner_database WHERE owner = ? AND leftovers = 1", m.Owner))
	if err != nil || len(rows) == 0 {
		return err
	}
	own := owners.ForUpkeep(ctx, m.Owner)
	if err := m.requireCopies(own); err != nil {
		return err
	}
	m.Progress("exporting the drives")
	if _, err := database.Repeat(own, m.DB, database.Stmt("DELETE FROM meta WHERE key = 'filling'")); err != nil {
		return err
	}
	for more := true; more; {
		var result cleanup.Result
		err := lease.Await(ctx, m.Progress, func() (err error) {
			result, err = m.Cleanup.Run(own, cleanup.Request{Jobs: []string{"drives.export"}})
			return err
		})
		if err == nil && len(result.Errors) > 0 {
			err = errors.New(result.Errors[0])
		}
		if err != nil {
			return err
		}
		more = result.More
	}
	m.Progress("deleting the old copy")
	return m.holding(ctx, func(held ownerrows.Commit) error {
		if err := m.deleteObjects(ctx, held); err != nil {
			return err
		}
		if err := ownerrows.Delete(ctx, m.Owner, held); err != nil {
			return err
		}
		_, err := held(ctx, database.Stmt("UPDATE owner_database SET leftovers = 0 WHERE owner = ?", m.Owner))
		return err
	})
}
