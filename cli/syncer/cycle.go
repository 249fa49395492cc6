package syncer

import (
	"context"
	"errors"
	"maps"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/history"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/repos"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// cycleResult is what a cycle could not do, and whether another should follow.
type cycleResult struct {
	failures []fault.Failure
	// special has the paths of sockets, pipes and devices, and missingRules those of missing ignore files.
	special, missingRules []string
	// held describes the deletes that a watch holds back.
	held string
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
	seen, err := s.observeOutsideRebase(ctx)
	if err != nil {
		return result, err
	}
	result.failures, result.special, result.missingRules = seen.scan.Failures, seen.scan.Special, slices.Sorted(maps.Keys(seen.standIns))
	if seen.idle {
		return result, nil
	} else if seen.renamed && !s.opts.DryRun {
		// Markers name their drives, which is how a folder inside another with the same drive is known.
		s.advanced, result.unfinished = false, true
		return result, s.advanceMarker(ctx, seen)
	}

	// Find what differs, and correct that where file by file would be wrong.
	changes, rulesOnly := s.reconcile(ctx, seen)
	leftOutMoved, err := s.moveLeftOut(ctx, &changes)
	if err != nil {
		return result, err
	}
	inSync := !rulesOnly && len(changes.Moves)+len(changes.Views)+len(changes.Privacy) == 0
	// A file that has moved along with its row is not missing.
	result.missingRules = slices.DeleteFunc(result.missingRules, func(path string) bool { return seen.trees.Base.Find(path) == nil })
	if !rulesOnly && !s.opts.DryRun {
		if result.unfinished, err = s.putBackOrphanedRules(ctx, seen, changes.Moves); err != nil || result.unfinished {
			return result, err
		}
	}
	changes, rescues, err := s.correct(ctx, seen, changes)
	if err != nil {
		return result, err
	}
	result.failures = append(result.failures, changes.Failures...)
	if len(rescues) > 0 && !s.opts.DryRun {
		result.unfinished = true
		return result, s.rescueRefs(ctx, seen, rescues)
	}

	// Leave out what it is too risky or too soon to do.
	var rulesMoved, behindRules bool
	changes.Views, rulesMoved = s.withoutMissingRules(seen, changes)
	doubt, err := s.findDoubt(ctx, seen, changes.Views)
	if err != nil {
		return result, err
	}
	if s.events != nil && len(doubt.Paths) > 0 {
		changes.Views = reconcile.WithoutDeletes(changes.Views, doubt.Paths)
		result.held, doubt = s.describeHold(doubt), reconcile.Doubt{}
	}
	if !s.opts.DryRun {
		changes.Views, behindRules = reconcile.RulesFirst(seen.trees, changes.Views)
	}

	// Have the drive plan the rest.
	plan, err := s.connect(seen.head.Drive).Plan(ctx, seen.head.Cursor.Stamp, changes.Views, s.folder.blockSize)
	if err != nil {
		return result, err
	}
	changes.Views = nil // They are large, and transfers need the memory.
	if s.opts.DryRun {
		s.report.addPlanned(changes, plan.Actions)
		result.failures = append(result.failures, apply.Waiting(s.root, seen.trees, plan.Actions)...)
		return result, s.errDoubt(doubt)
	}
	if reconcile.Has(plan.Actions, syncplan.Defer) {
		result.raced = errors.New("the drive changed while the sync was planning")
	}
	inFlux := reconcile.Has(plan.Actions, syncplan.DeleteRemote) && s.mayHaveMissedMove(ctx, seen)
	if mayRetry && inFlux {
		plan.Actions, result.inFlux = nil, true
	} else if err := s.errDoubt(doubt); err != nil {
		return result, err
	}

	// Carry it out.
	if len(changes.Moves) > 0 || slices.ContainsFunc(plan.Actions, apply.Changes) {
		if err := s.advanceMarker(ctx, seen); err != nil {
			return result, err
		}
	}
	s.rememberCuts(seen, plan.Actions)
	outcome, err := apply.Run(ctx, s.applyConfig(seen), apply.Work{
		Changes: changes, Plan: plan, Partial: result.inFlux || rulesOnly || rulesMoved || behindRules, InFlux: inFlux, Lost: seen.lost,
	})
	s.report.add(outcome.Counts)
	s.noteUnmovable(outcome.Unmovable, changes.Moves)
	result.failures = append(result.failures, outcome.Failures...)
	result.unfinished = rulesOnly || rulesMoved || leftOutMoved || outcome.Unfinished()
	result.raced = errors.Join(result.raced, outcome.Raced)
	if err != nil || outcome.MovesUndone || leftOutMoved {
		return result, err
	}
	marked, err := s.publishConflicts(ctx, seen)
	if err != nil {
		return result, err
	}

	// Spare the next cycle what work it can be spared.
	if inSync && marked+len(result.failures) == 0 && seen.fullScan && scan.Settled(seen.trees.Local) {
		if err := s.folder.store.Save(ctx, state.Update{Idle: scan.Digest(seen.trees.Local)}); err != nil {
			return result, err
		}
	}
	return result, s.keep(ctx, seen.mirror, outcome.Committed+marked)
}

// reconcile finds what differs. If the drive has ignore rules for folders that are here, it returns
// those alone, since they decide what may move.
func (s *session) reconcile(ctx context.Context, seen *observation) (changes reconcile.Changes, rulesOnly bool) {
	var rules []string
	if !s.opts.DryRun {
		rules = slices.DeleteFunc(reconcile.IncomingRules(seen.trees), func(path string) bool { return s.rulesTried[path] })
	}
	config := reconcile.Config{
		Unmovable: s.unmovable, NewID: s.newID, NoMoves: len(rules) > 0, DriveHasPrivacy: s.features.Marks,
		AllInWorkTree: s.inRepository, Heirs: s.findHeirs(ctx, seen), InLeftOut: s.findInLeftOut(seen),
	}
	changes = reconcile.Reconcile(seen.trees, config)
	if s.folder.afterReconcile != nil {
		s.folder.afterReconcile(s.reader(), seen.trees, config, changes)
	}
	for _, path := range rules {
		s.rulesTried[path] = true
	}
	if len(rules) > 0 {
		changes = reconcile.Changes{Views: reconcile.OnlyPaths(changes.Views, rules)}
	}
	return changes, len(rules) > 0
}

// correct knows what a comparison of single files does not: a folder's old copies of the drive's files,
// other cuts of the same content, and git repositories. It also returns the refs that must be kept before anything else is done.
func (s *session) correct(ctx context.Context, seen *observation, changes reconcile.Changes) (reconcile.Changes, []repos.Rescue, error) {
	if s.bound.New || len(s.takenIn) > 0 {
		recut := func(path string, item *tree.Item) bool {
			file, _ := s.recut(ctx, seen, seen.trees.Local.Find(path), item) // In doubt, both are kept.
			return file != nil
		}
		if err := history.SkipOldCopies(ctx, s.connect(seen.head.Drive), changes.Views, s.opts.Reset, s.joins, recut); err != nil {
			return changes, nil, err
		}
	}
	if err := s.overlookRecuts(ctx, seen, changes.Views); err != nil {
		return changes, nil, err
	}
	protected := repos.Protect(ctx, s.reposConfig(seen), changes)
	return protected.Changes, protected.Rescues, nil
}

// rescueRefs keeps refs, and blocks each repository in which it cannot.
func (s *session) rescueRefs(ctx context.Context, seen *observation, rescues []repos.Rescue) error {
	outcome, err := apply.RescueRefs(ctx, s.applyConfig(seen), rescues)
	s.report.add(outcome.Counts)
	for _, failure := range outcome.Failures {
		s.blockedRepos[failure.Path] = failure.Err
	}
	return err
}

// mayHaveMissedMove reports whether a file may have been moved during the scan, and so be missed in
// both places.
func (s *session) mayHaveMissedMove(ctx context.Context, seen *observation) bool {
	return seen.scan.Outdated(s.root) || (!seen.fullScan && s.events.MayHaveMoved(ctx))
}

// advanceMarker raises the marker's generation, once in a session.
func (s *session) advanceMarker(ctx context.Context, seen *observation) error {
	if s.advanced {
		return nil
	}
	binding, ok := bind.Advance(s.root, seen.head.Binding)
	if !ok {
		// It may have left its temporary file, of which no event tells.
		for _, dir := range ignore.MarkerFolders() {
			seen.trees.Local.Find(dir).MarkDirty()
		}
		return nil
	}
	s.advanced = true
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
