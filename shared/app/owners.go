package app

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/api"
	"tidemark/shared/app/internal/move"
	"tidemark/shared/app/internal/removal"
	"tidemark/shared/app/internal/summary"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// sources may be called once the app's Cleanup exists.
func (a *App) sources() summary.Sources {
	return summary.Sources{DB: a.config.DB, Cleanup: a.Cleanup, Runs: a.runService, Alerts: a.alerts, Now: a.config.Now}
}

func (a *App) cleanupOfOwners() *cleanup.Owners {
	if a.config.Owners == nil {
		return nil
	}
	return &cleanup.Owners{Directory: a.config.Owners, AfterVisit: func(ctx context.Context, owner string) ([]database.Statement, error) {
		note, err := a.sources().Note(ctx, owner)
		if err != nil {
			return nil, err
		}
		// The cleanup may have found damage.
		return []database.Statement{note, owners.Alerts.Hasten(owner)}, nil
	}}
}

// alertOwners runs the checks in the owners' databases where one is due, for a share of the time that is left.
// What it does not get to stays due.
func (a *App) alertOwners(ctx context.Context) error {
	if a.config.Owners == nil || !a.alerts.HasHook() {
		return nil
	}
	share := 3 * time.Minute
	if deadline, ok := ctx.Deadline(); ok {
		share = min(share, time.Until(deadline)/3)
	}
	ctx, cancel := context.WithTimeout(ctx, share)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(8)
	begun := map[string]bool{}
	for v, err := range a.config.Owners.Due(ctx, owners.Alerts, a.config.Now(), database.Stmt("0")) {
		if err != nil || ctx.Err() != nil {
			return errors.Join(group.Wait(), err)
		} else if !begun[v.Owner] {
			begun[v.Owner] = true
			group.Go(func() error { return a.alertOwner(ctx, v) })
		}
	}
	return group.Wait()
}

func (a *App) alertOwner(ctx context.Context, v owners.Visit) error {
	own, now := owners.ForUpkeep(ctx, v.Owner), a.config.Now()
	roundErr := a.alerts.Round(own, a.runService.CheckExpected, a.driveService().CheckDamage)
	backlog, backlogErr := a.alerts.Backlog(own)
	next, nextErr := a.runService.NextCheck(own)
	failure := errors.Join(roundErr, backlogErr, nextErr)
	firing, latest := catalog.Frequent.Next(now), now.Add(owners.LongestSleep)
	switch {
	case failure != nil || backlog.Messages > 0:
		next = now // behind those that have not had their turn
	case v.ActiveUntil.After(now) && (next.IsZero() || next.After(firing)):
		next = firing
	case next.After(latest):
		next = latest
	}
	batch := []database.Statement{owners.Alerts.Postpone(v, next)}
	if backlogErr == nil {
		batch = append(batch, summary.NoteAlerts(v.Owner, backlog))
	}
	// A database that hangs must lose its place in the queue, even when it has used up the time.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if _, err := database.Repeat(ctx, a.config.DB, batch...); err != nil || failure != nil {
		return fmt.Errorf("the database of %q: %w", v.Owner, errors.Join(failure, err))
	}
	return nil
}

type ownerListInput struct {
	After string `query:"after" maxLength:"64" doc:"The next of the page before."`
}

func (a *App) ownerRoutes(r *api.Router) {
	directory := a.config.Owners
	if directory == nil {
		return
	}
	api.Handle(r, catalog.OwnerList, func(ctx context.Context, in *ownerListInput) (*api.Body[owners.Page], error) {
		return api.Reply(directory.ListAfter(ctx, in.After))
	})
	removal.Service{Directory: directory, DB: a.config.DB, Objects: a.config.Objects, Cleanup: a.Cleanup, Now: a.config.Now}.Routes(r)
}

// MoveOptions says how to move an owner.
type MoveOptions = move.Options

// Moved is what [App.MoveOwner] has done.
type Moved = move.Result

// MoveOwner moves an owner out of the deployment's database into one of their own. It can be interrupted and
// repeated.
func (a *App) MoveOwner(ctx context.Context, owner string, options MoveOptions) (Moved, error) {
	if a.config.Owners == nil {
		return Moved{}, owners.ErrNoHost
	}
	return move.Run(ctx, move.Config{Owner: owner, Directory: a.config.Owners, DB: a.config.DB, Objects: a.config.Objects, Cleanup: a.Cleanup, Options: options})
}
