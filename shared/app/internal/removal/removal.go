// Package removal deletes an owner with all their data.
//
// One batch deletes the tokens and marks the owner in the map, after which no request of theirs reads or writes
// anything: a device must not see a drive that is half gone. Then the data goes, in steps that can be repeated.
package removal

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"tidemark/internal/backoff"
	"tidemark/shared/api"
	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// stepTime leaves a request time to answer.
const stepTime = 15 * time.Second

var isRemoving = database.Guard{Table: "owner_guard", Name: "overtaken"}

// Service removes owners. DB and Objects are the directory's.
type Service struct {
	Directory *owners.Directory
	DB        database.DB
	Objects   objects.Store
	Cleanup   *cleanup.Engine
	Now       func() time.Time
}

// Routes serves the removal.
func (s Service) Routes(r *api.Router) {
	api.Handle(r, catalog.OwnerRemove, func(ctx context.Context, in *api.Body[owners.RemoveRequest]) (*api.Body[owners.Removal], error) {
		return api.Reply(s.step(ctx, in.Body))
	})
}

func refuse(format string, args ...any) error {
	return api.Errorf(http.StatusConflict, "removal_refused", "nothing was removed: "+format, args...)
}

func (s Service) step(ctx context.Context, req owners.RemoveRequest) (owners.Removal, error) {
	stopAt := s.Now().Add(stepTime)
	result := owners.Removal{Owner: req.Owner, DryRun: req.DryRun}
	state, err := s.check(ctx, req)
	if err != nil {
		return result, err
	}
	if result.OutOfReach, err = s.outOfReach(ctx); err != nil {
		return result, err
	}
	if !state.IsRemoved() {
		if result.Had, err = s.count(ctx, req, state); err != nil {
			return result, err
		}
	}
	if req.DryRun {
		return result, nil
	}
	hold, err := s.Cleanup.As("the removal of " + req.Owner).Hold(ctx)
	if api.HasCode(err, cleanup.CodeLocked) {
		result.More, result.Waiting = true, err.Error()
		return result, backoff.Sleep(ctx, 500*time.Millisecond)
	} else if err != nil {
		return result, err
	}
	if _, err = hold.Commit(ctx, s.lockOut(req.Owner)...); err == nil {
		result.More, err = eraser{Service: s, owner: req.Owner, held: guarded(hold, req.Owner), stopAt: stopAt}.erase(ctx)
	}
	return result, errors.Join(err, hold.Release(ctx))
}

// check returns the state of an owner who can be removed.
func (s Service) check(ctx context.Context, req owners.RemoveRequest) (owners.State, error) {
	rows, err := database.Query(ctx, s.DB, database.Stmt(`SELECT state, address, ?2 OR EXISTS (SELECT 1 FROM token WHERE owner = ?1),
		EXISTS (SELECT 1 FROM meta WHERE key = 'recovering') FROM (SELECT 1) LEFT JOIN owner_database ON owner = ?1`, req.Owner, owners.HasData(req.Owner)))
	row := rows.First()
	switch state := owners.State(row.Text(0)); {
	case err != nil:
		return "", err
	case req.Owner == owners.Local:
		return "", refuse("commands with no server and the shell write as %q, so that owner cannot be locked out; delete their drives, and revoke their tokens", req.Owner)
	case req.Owner == api.Owner(ctx):
		return "", refuse("this token is one of %q, and would go with them; use the admin token of another owner", req.Owner)
	case state == "" && !row.Bool(2):
		return "", api.NotFound("there is no owner %q; `tidemark owner list` names them", req.Owner)
	case row.Bool(3):
		return "", refuse("a recovery is unfinished; run `tidemark recover` first")
	case row.Text(1) != "" && !s.Directory.Drops():
		return "", refuse("the owner's database is at %s; to delete it, set TIDEMARK_OWNER_DATABASES to that host, and its admin key", row.Text(1))
	default:
		return state, nil
	}
}

// count also makes sure of the store: deletes in a wrong one would all succeed.
func (s Service) count(ctx context.Context, req owners.RemoveRequest, state owners.State) (*owners.Holdings, error) {
	theirs := ctx
	if state == owners.Own {
		theirs = owners.ForUpkeep(ctx, req.Owner)
	}
	had, err := owners.Count(theirs, s.DB, req.Owner)
	if err != nil && state == owners.Own {
		return nil, nil // A database that is lost must not keep its owner here.
	} else if err != nil || req.AllowMissing {
		return &had, err
	}
	stored, err := database.Query(theirs, s.DB, database.Stmt(`SELECT 1 FROM drive_pack WHERE owner = ?1 AND state = 'live'
		UNION ALL SELECT 1 FROM canvas JOIN drawing_tile ON canvas_id = canvas.id WHERE owner = ?1 LIMIT 1`, req.Owner))
	if err != nil || len(stored) == 0 {
		return &had, err
	}
	page, err := s.Objects.List(ctx, objects.ListParams{Limit: 1})
	if err == nil && len(page.Objects) == 0 {
		err = refuse("the store has none of this deployment's objects; check that TIDEMARK_BUCKET is the server's, or add --allow-missing if they are lost")
	}
	return &had, err
}

func (s Service) outOfReach(ctx context.Context) ([]string, error) {
	places := []string{
		"the owner's devices", "backups, and the old objects of a versioned bucket",
		"objects that were waiting for a cleanup, until it takes them", "free pages of the shared database, until `tidemark vacuum`",
		"the owner's name in logs, in errors of the cleanup's audit, and for a day in the map of owners",
	}
	exported, err := s.Objects.List(ctx, objects.ListParams{Prefix: "archives/runs/", Limit: 1})
	if len(exported.Objects) > 0 {
		places = append(places, "exported runs under archives/runs/, which all owners of the shared database have in common")
	}
	return places, err
}

// lockOut also ends a move, and takes the owner out of the schedules and the sums.
func (s Service) lockOut(owner string) []database.Statement {
	return []database.Statement{
		database.Stmt(`INSERT INTO owner_database (owner, state, removed_at) VALUES (?1, 'removing', ?2)
			ON CONFLICT (owner) DO UPDATE SET state = 'removing', removed_at = ?2, move_attempt = move_attempt + 1, frozen_until = 0, leftovers = 0,
				revision = revision + 1, cleanup_at = NULL, alerts_at = NULL`, owner, s.Now().UnixMilli()),
		database.Stmt("DELETE FROM dashboard_session WHERE token_id IN (SELECT id FROM token WHERE owner = ?)", owner),
		database.Stmt("DELETE FROM token WHERE owner = ?", owner),
		database.Stmt(`UPDATE owner_gauge AS g SET value = g.value - (f.value ->> 'value') FROM owner_cleanup AS c, json_each(c.gauges) AS f
			WHERE c.owner = ? AND g.job = f.value ->> 'job' AND g.name = f.value ->> 'name'`, owner),
		database.Stmt("DELETE FROM owner_cleanup WHERE owner = ?", owner),
		database.Stmt("DELETE FROM owner_summary WHERE owner = ?", owner),
	}
}

func guarded(hold *cleanup.Hold, owner string) ownerrows.Commit {
	return func(ctx context.Context, statements ...database.Statement) ([]database.Rows, error) {
		// The state may be the last one, when the batch that set it is sent again.
		results, err := hold.Commit(ctx, append([]database.Statement{
			isRemoving.Require("EXISTS (SELECT 1 FROM owner_database WHERE owner = ? AND removed_at IS NOT NULL)", owner),
		}, statements...)...)
		if err != nil {
			return nil, fmt.Errorf("remove %q: %w", owner, err)
		}
		return results[1:], nil
	}
}
