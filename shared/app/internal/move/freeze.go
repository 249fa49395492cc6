package move

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// copyFrozen stops the owner's writes, copies the rest, and changes the map.
func (m *mover) copyFrozen(ctx context.Context, held ownerrows.Commit) error {
	m.Progress("copying rows; the owner's writes wait")
	extend := database.Stmt("UPDATE owner_database SET frozen_until = unixepoch() + ? WHERE owner = ?", freezeSeconds, m.Owner)
	_, err := held(ctx, m.require(database.Stmt("1")), extend)
	if err == nil {
		err = m.renewing(ctx, func(ctx context.Context) error { _, err := held(ctx, m.stillFrozen(), extend); return err }, m.copyRest)
	}
	if err == nil {
		err = m.publish(ctx, held)
	}
	if err == nil {
		return nil
	} else if isCurrent.Failed(err) {
		err = errOvertaken
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	_, thawErr := database.Repeat(ctx, m.DB, database.Stmt("UPDATE owner_database SET frozen_until = 0 WHERE owner = ? AND move_attempt = ?", m.Owner, m.attempt))
	return errors.Join(err, thawErr)
}

// require aborts a batch unless this is the newest attempt, and a condition on the owner's row in the map holds.
func (m *mover) require(condition database.Statement) database.Statement {
	return isCurrent.Require("EXISTS (SELECT 1 FROM owner_database WHERE owner = ? AND move_attempt = ? AND (?))", m.Owner, m.attempt, condition)
}

// stillFrozen proves that no write has been let through, since a freeze is renewed only while it lasts.
func (m *mover) stillFrozen() database.Statement {
	return m.require(database.Stmt("frozen_until >= unixepoch()"))
}

// renewing runs work, and calls renew until that has ended. If either fails, so does the other.
func (m *mover) renewing(ctx context.Context, renew, work func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	done := make(chan struct{})
	group.Go(func() error {
		defer close(done)
		return work(ctx)
	})
	group.Go(func() error {
		for {
			select {
			case <-done:
				return nil
			case <-time.After(renewEvery):
			}
			if err := renew(ctx); err != nil {
				return err
			}
		}
	})
	return group.Wait()
}

func (m *mover) copyRest(ctx context.Context) error {
	if err := m.copyObjects(ctx, true); err != nil {
		return err
	}
	if err := m.dropStaleCopies(ctx); err != nil {
		return err
	}
	if err := m.copyRows(ctx); err != nil {
		return err
	}
	return m.Directory.Inherit(ctx, m.target)
}

// publish is the step that moves the owner. Sent again after a lost answer, it changes nothing more.
func (m *mover) publish(ctx context.Context, held ownerrows.Commit) error {
	batch := []database.Statement{
		m.require(database.Stmt("frozen_until >= unixepoch() OR state = 'own'")),
		m.target.Publish(owners.Shared),
		database.Stmt("UPDATE owner_database SET leftovers = 1, frozen_until = 0 WHERE owner = ?", m.Owner),
		m.Directory.Wake(m.Owner),
	}
	for _, t := range ownerrows.Alerting() {
		batch = append(batch, database.Stmt("DELETE FROM "+t.Name+" WHERE ?", t.Rows(m.Owner)))
	}
	_, err := held(ctx, batch...)
	return err
}
