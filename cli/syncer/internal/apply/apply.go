// Package apply carries out a plan: in the folder, in the drive and in the baseline. Whatever it does
// there it also does in the trees, so that they serve the next cycle.
package apply

import (
	"cmp"
	"context"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/transfer"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Config is what is acted on, and with what.
type Config struct {
	Trees tree.Trees
	Root  *disk.Root
	Store *state.Store
	Conn  remote.Conn
	// Cursor is how far Trees has followed the drive.
	Cursor state.Cursor
	Reader scan.Reader
	Link   *transfer.Link
	// DriveHasMarks says that the server stores privacy and conflict marks.
	DriveHasMarks bool
	// Device names this device in the conflicts that it finds.
	Device string
	Temps  Temps
	// NewID names an item that is new to the drive.
	NewID    func() string
	Now      func() time.Time
	Progress meter.Report
	PackSize int64
	// With one worker nothing overlaps, so that the same work takes the same steps.
	Workers int
}

// Work is what one cycle has decided.
type Work struct {
	// Changes need not have their views.
	Changes reconcile.Changes
	// Plan is used up.
	Plan *remote.Plan
	// Partial says that actions were left for the next cycle, which may want the unfinished downloads.
	Partial bool
	// InFlux says that the folder is changing, so that a delete may be the start of its folder's.
	InFlux bool
	// Lost holds blocks that the drive wants sent again.
	Lost []string
}

// Run does the work. After an error the trees are of no further use.
func Run(ctx context.Context, config Config, work Work) (Outcome, error) {
	var outcome Outcome
	j := newJournal(config, &outcome)
	err := run(ctx, config, j, work)
	return outcome, cmp.Or(err, j.wait())
}

func run(ctx context.Context, config Config, j *journal, work Work) error {
	if err := performMoves(ctx, config, j, work.Changes.Moves); err != nil || j.outcome.MovesUndone {
		return err
	}
	if !work.Partial {
		sweepTemps(config, work.Plan.Actions)
	}
	if err := keepUnkept(ctx, config, j.outcome, work.Plan); err != nil {
		return err
	}
	if err := recordWithoutTransfer(ctx, j, work.Changes, work.Plan.Actions); err != nil {
		return err
	}
	if err := setAsideConflicts(ctx, config, j, work.Plan.Actions); err != nil {
		return err
	}
	if err := carryPrivacy(ctx, config, j, work.Changes.Privacy); err != nil {
		return err
	}
	push, pull := newPusher(config, j, work), newPuller(config, j, work.Plan)
	work.Plan.Actions = nil // Each has its own waves of them now, and lets go of those that are done.
	// Trouble in one direction does not keep the other from its work.
	return cmp.Or(push.run(ctx), repair(ctx, config, j.outcome, work.Lost), pull.run(ctx), j.commit(ctx))
}

// recordWithoutTransfer brings up to date the rows that need nothing else done, and invalidates those
// of the files that are about to change. It comes before any of that work.
func recordWithoutTransfer(ctx context.Context, j *journal, changes reconcile.Changes, actions []syncplan.Action) error {
	for _, path := range changes.Forget {
		j.forget(path)
	}
	for _, pair := range changes.Outdated {
		j.agree(pair.Local, pair.Remote)
		if err := j.commitIfFull(ctx); err != nil {
			return err
		}
	}
	for _, a := range actions {
		switch a.Kind {
		case syncplan.Adopt:
			j.agreeMerged(j.trees.Local.Find(a.Path), j.trees.Remote(a.Path), a.Executable, true)
		case syncplan.Forget:
			j.forget(a.Path)
		case syncplan.Upload, syncplan.DeleteRemote:
			j.invalidateLocal(a)
		case syncplan.Download, syncplan.DeleteLocal:
			j.invalidateRemote(a)
		default:
		}
		if err := j.commitIfFull(ctx); err != nil {
			return err
		}
	}
	return nil
}

// waves is actions in groups that are each transferred and then recorded, so that a long sync keeps
// its progress.
type waves struct {
	groups [][]syncplan.Action
	// bytes is the size of all their transfers.
	bytes int64
}

// cutWaves takes the actions of some kinds, in groups of about so many packs.
func cutWaves(config Config, actions []syncplan.Action, kinds []syncplan.Kind, packs int64, sizeOf func(syncplan.Action) int64) *waves {
	w := &waves{}
	var group []syncplan.Action
	var bytes int64
	for _, a := range actions {
		if !slices.Contains(kinds, a.Kind) {
			continue
		}
		size := sizeOf(a)
		group, bytes, w.bytes = append(group, a), bytes+size, w.bytes+size
		if bytes >= packs*config.PackSize || len(group) == 5*config.Conn.PageSize {
			w.groups = append(w.groups, slices.Clone(group))
			group, bytes = group[:0], 0
		}
	}
	if len(group) > 0 {
		w.groups = append(w.groups, group)
	}
	return w
}

// next returns the next group and lets go of it, or returns nil at the end.
func (w *waves) next() (group []syncplan.Action) {
	if len(w.groups) > 0 {
		group, w.groups[0], w.groups = w.groups[0], nil, w.groups[1:]
	}
	return group
}

// plausibleTime replaces a time before 1970, or over a year ahead, with the present.
func plausibleTime(nanos int64, now time.Time) time.Time {
	t := time.Unix(0, nanos).UTC()
	if nanos < 0 || t.After(now.AddDate(1, 0, 0)) {
		return now.UTC()
	}
	return t
}
