package cleanup

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/database"
	"tidemark/shared/owners"
)

// A cleanup of the deployment's database goes on to those of the owners. Each gets a run of its own, with the lease,
// the outbox and the audit that are in it, and the deployment's record is then given what that run counted.

const (
	visitsAtOnce = 8
	// maxOwnerErrors keeps a record small when the host of all databases is down.
	maxOwnerErrors = 20
)

// Owners has cleanups cover the owners' own databases. [Config.DB] and [Config.Objects] must then be the directory's.
type Owners struct {
	Directory *owners.Directory
	// AfterVisit is called in an owner's context once their database has been cleaned. Its statements go to the
	// deployment's database.
	AfterVisit func(ctx context.Context, owner string) ([]database.Statement, error)
}

// inOwnerDatabase returns the engine for a context that reaches an owner's own database.
func (e *Engine) inOwnerDatabase() *Engine {
	config := e.config
	config.Jobs = slices.DeleteFunc(slices.Clone(config.Jobs), func(job Job) bool { return !job.PerOwner })
	config.Owners, config.AfterRun, config.Reload = nil, nil, nil
	inner := &Engine{config: config, holder: e.holder, ofOwner: true}
	inner.config.Keep = inner.ownPeriods(config.Keep)
	return inner
}

func (e *Engine) ownPeriods(keep Keep) Keep {
	names := e.retentionNames()
	keep = maps.Clone(keep)
	maps.DeleteFunc(keep, func(name string, _ Duration) bool { return !slices.Contains(names, name) })
	return keep
}

// scoped returns the engine for a context, and whether its run goes on to the owners' databases. One owner's
// request cleans only the database that has their rows.
func (e *Engine) scoped(ctx context.Context) (_ *Engine, visits bool, err error) {
	if e.config.Owners == nil {
		return e, false, nil
	}
	owner, own, err := e.config.Owners.Directory.Scope(ctx)
	if own {
		return e.inOwnerDatabase(), false, err
	}
	return e, owner == "", err
}

// ownerRequest returns the request for the owners' databases, and false if it asks for no job of theirs.
func (r *run) ownerRequest(inner *Engine) (Request, bool) {
	request, names := r.request, inner.jobNames()
	request.Jobs = slices.DeleteFunc(slices.Clone(request.Jobs), func(name string) bool { return !slices.Contains(names, name) })
	request.Keep, request.Continue = inner.ownPeriods(request.Keep), ""
	return request, len(request.Jobs) > 0 || len(r.request.Jobs) == 0
}

// ownersToVisit yields the databases that the run is yet to clean. after matters only to a preview.
func (r *run) ownersToVisit(ctx context.Context, after int64) iter.Seq2[owners.Visit, error] {
	directory := r.engine.config.Owners.Directory
	visited := database.Stmt("EXISTS (SELECT 1 FROM owner_cleanup AS c WHERE c.owner = owner_database.owner AND record = ? AND resume = '')", r.id)
	if r.request.DueOnly && !r.request.DryRun {
		return directory.Due(ctx, owners.Cleanups, r.started, visited)
	}
	return directory.All(ctx, after, visited)
}

// hasOwnersToVisit costs no more than a look at an index.
func (r *run) hasOwnersToVisit(ctx context.Context) (bool, error) {
	if !r.visits {
		return false, nil
	}
	if _, asked := r.ownerRequest(r.engine.inOwnerDatabase()); !asked {
		return false, nil
	}
	where := database.Stmt("state = 'own' AND active_until >= 0")
	if r.request.DueOnly {
		where = owners.Cleanups.IsDue(r.started)
	}
	rows, err := database.Query(ctx, r.engine.config.DB, database.Stmt("SELECT 1 FROM owner_database WHERE ? LIMIT 1", where))
	if err != nil {
		return false, fmt.Errorf("look for owners' databases: %w", err)
	}
	return len(rows) > 0, nil
}

// visitOwners goes on past a database that fails. An error is one of the deployment's own database.
func (r *run) visitOwners(ctx context.Context) (more bool, err error) {
	inner := r.engine.inOwnerDatabase()
	request, _ := r.ownerRequest(inner)
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(visitsAtOnce)
	var mu sync.Mutex // guards r and more
	mustStop := func() bool {
		mu.Lock()
		defer mu.Unlock()
		stop := r.mustStop(groupCtx)
		more = more || stop
		return stop
	}
	begun, failed := map[string]bool{}, 0
	var listErr error
	for v, err := range r.ownersToVisit(ctx, 0) {
		listErr = err
		if err != nil || mustStop() {
			break
		} else if begun[v.Owner] {
			continue
		}
		begun[v.Owner] = true
		group.Go(func() error {
			// It may have waited long for its turn.
			if mustStop() {
				return nil
			}
			outcome, err := r.visit(ctx, inner, v, request)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			more = more || outcome.result.More
			if len(outcome.failures) > 0 {
				failed++
			}
			return r.note(ctx, outcome, failed <= maxOwnerErrors)
		})
	}
	err = group.Wait()
	if failed > maxOwnerErrors {
		r.errors = append(r.errors, fmt.Sprintf("the databases of %d more owners failed too", failed-maxOwnerErrors))
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return true, nil
	}
	return more, worst(err, listErr)
}
