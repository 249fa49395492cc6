package syncer

import (
	"context"
	"errors"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/syncplan"
)

// cycleResult is what a cycle could not do, and whether another should follow.
type cycleResult struct {
	failures []fault.Failure
	// special has the paths of sockets, pipes and devices.
	special []string
	// unfinished says that the cycle's own work leaves more to do.
	unfinished bool
	// inFlux says that the folder changed while it was being scanned.
	inFlux bool
	// raced says that the drive changed under the cycle.
	raced error
}

// cycle is one pass through the stages. mayRetry says that another may follow for the sake of files
// that are being changed.
func (s *session) cycle(ctx context.Context, mayRetry bool) (result cycleResult, err error) {
	// Look at both sides.
	seen, err := s.observe(ctx, true)
	if err != nil {
		return result, err
	}
	result.failures, result.special = seen.scan.Failures, seen.scan.Special
	if seen.idle {
		return result, nil
	}

	// Find what differs.
	config := reconcile.Config{Unmovable: s.unmovable, NewID: s.newID}
	changes := reconcile.Reconcile(seen.trees, config)
	if s.folder.afterReconcile != nil {
		s.folder.afterReconcile(seen.trees, config, changes)
	}
	result.failures = append(result.failures, changes.Failures...)
	inSync := len(changes.Moves)+len(changes.Views) == 0

	// Have the drive plan it.
	plan, err := s.folder.connect(seen.head.Drive, s.opts.DryRun).Plan(ctx, seen.head.Cursor.Stamp, changes.Views, s.folder.blockSize)
	if err != nil {
		return result, err
	}
	changes.Views = nil // They are large, and transfers need the memory.
	if s.opts.DryRun {
		s.report.addPlanned(changes.Moves, plan.Actions)
		return result, s.guardDeletes(seen, plan.Actions)
	}

	// Leave out what it is too soon or too risky to do.
	if reconcile.Has(plan.Actions, syncplan.Defer) {
		result.raced = errors.New("the drive changed while the sync was planning")
	}
	if mayRetry && reconcile.Has(plan.Actions, syncplan.DeleteRemote) && s.mayHaveMissedMove(ctx, seen) {
		plan.Actions, result.inFlux = nil, true
	}
	if downloads, needed := reconcile.RulesFirst(plan.Actions, seen.trees.Local); needed && !s.rulesFetched {
		plan.Actions, result.unfinished, s.rulesFetched = downloads, true, true
	}
	if err := s.guardDeletes(seen, plan.Actions); err != nil {
		return result, err
	}

	// Carry out the rest.
	if len(changes.Moves) > 0 || slices.ContainsFunc(plan.Actions, apply.Changes) {
		if err := s.advanceMarker(ctx, seen.head.Binding); err != nil {
			return result, err
		}
	}
	outcome, err := apply.Run(ctx, s.applyConfig(seen), apply.Work{
		Changes: changes, Plan: plan, Partial: result.inFlux || result.unfinished, Lost: seen.lost,
	})
	s.report.add(outcome.Counts)
	s.noteUnmovable(outcome.Unmovable, changes.Moves)
	result.failures = append(result.failures, outcome.Failures...)
	result.unfinished = result.unfinished || outcome.Unfinished()
	result.raced = errors.Join(result.raced, outcome.Raced)
	if err != nil || outcome.MovesUndone {
		return result, err
	}

	// Spare the next cycle what work it can be spared.
	if inSync && len(result.failures) == 0 && seen.fullScan && scan.Settled(seen.trees.Local) {
		if err := s.folder.store.Save(ctx, state.Update{Idle: scan.Digest(seen.trees.Local)}); err != nil {
			return result, err
		}
	}
	return result, s.keep(ctx, seen.snapshot, outcome.Committed)
}

// mayHaveMissedMove reports whether a file may have been moved during the scan, and so be missed in
// both places.
func (s *session) mayHaveMissedMove(ctx context.Context, seen *observation) bool {
	return seen.scan.Outdated(s.root) || (!seen.fullScan && s.events.MayHaveMoved(ctx))
}

// guardDeletes stops a cycle that looks more like an accident than a decision.
func (s *session) guardDeletes(seen *observation, actions []syncplan.Action) error {
	deletes, files, found := reconcile.MassDelete(actions, seen.trees.Base)
	if !found || s.opts.Force {
		return nil
	}
	return fault.Unsafef("this sync would delete %d of %d files from drive %q, because they are gone from %s. Nothing was deleted. "+
		"If that is what you want, run `tidemark sync --force` on it; to get the files back, `tidemark sync --reset`",
		deletes, files, seen.head.Drive.Name, s.folder.config.Dir)
}

// advanceMarker raises the marker's generation, once in a session.
func (s *session) advanceMarker(ctx context.Context, binding state.Binding) error {
	if s.advanced {
		return nil
	}
	binding, s.advanced = bind.Advance(s.root, binding)
	if !s.advanced {
		return nil
	}
	return s.folder.store.Save(ctx, state.Update{Binding: &binding})
}

// noteUnmovable remembers the moves that failed in the folder. Each costs a cycle, so after a few it
// gives up on the rest too.
func (s *session) noteUnmovable(failed []string, moves []reconcile.Move) {
	for _, id := range failed {
		s.unmovable[id] = true
	}
	if len(failed) == 0 || len(s.unmovable) < 3 {
		return
	}
	for _, m := range moves {
		if m.Remote == nil {
			s.unmovable[m.ItemID] = true
		}
	}
}
