package syncer

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/repos"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
)

// mirror is the trees, and the stored state that they mirror.
type mirror struct {
	trees tree.Trees
	head  state.Head
	// logged is the length of the stored log of the drive's changes.
	logged int
	// standIns has, by path, the rules of the ignore files that are missing and still in force.
	standIns map[string]ignore.File
}

// observation is both sides as a cycle found them.
type observation struct {
	mirror
	scan     scan.Result
	fullScan bool
	// lost holds blocks that the drive wants sent again.
	lost []string
	// renamed says that the drive has another name than the scan and the marker know it by.
	renamed bool
	// idle says that nothing has changed since a cycle that had nothing to do. There are no trees then.
	idle bool
}

// observeOutsideRebase is observe, unless a repository around the folder is in a rebase. The look before it
// spares the scan, and the one after it finds a rebase that began meanwhile.
func (s *session) observeOutsideRebase(ctx context.Context) (*observation, error) {
	if err := repos.CheckOuterRebase(s.folder.config.Dir); err != nil {
		return nil, err
	}
	seen, err := s.observeWithLeftOut(ctx)
	if err != nil {
		return nil, err
	}
	return seen, repos.CheckOuterRebase(s.folder.config.Dir)
}

// observe brings the three trees up to date, and stores what the drive said. With stopIfIdle it ends
// early on finding that it need not.
func (s *session) observe(ctx context.Context, stopIfIdle bool) (*observation, error) {
	head, err := s.prepare(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.loadLeftOut(ctx); err != nil {
		return nil, err
	}
	// Another command has written to the state, so the trees no longer mirror it.
	if s.kept != nil && s.kept.head != head {
		s.kept = nil
	}
	var seen *observation
	var delta *remote.Delta
	if s.kept != nil {
		seen, delta, err = s.refresh(ctx)
	} else {
		seen, delta, err = s.load(ctx, head, stopIfIdle && s.events == nil && !s.opts.Rehash && !s.leftOutChanged)
	}
	if err != nil || seen.idle {
		return seen, err
	}
	if err := s.keepMissingRules(ctx, seen); err != nil {
		return nil, err
	}
	s.features, s.link.Compress = delta.Features, delta.Features.Codecs
	known := scan.Known{Base: seen.trees.Base, Renamed: s.setAside, Rehash: s.opts.Rehash}
	hashed, err := scan.Hash(ctx, s.reader(), seen.trees.Local, known, s.progress())
	if err != nil {
		return nil, err
	}
	s.busy = append(s.busy, hashed.Busy...)
	seen.scan.Failures, seen.lost = append(seen.scan.Failures, hashed.Failures...), delta.Lost
	if err := s.accept(ctx, seen, delta); err != nil {
		return nil, err
	}
	return seen, s.adoptCuts(ctx, seen)
}

// unstored reports a dry run whose binding is not in the state: it is of a first sync, or of a reset.
func (s *session) unstored() bool { return s.opts.DryRun && s.bound.New }

// prepare finishes the uploads of an interrupted run, and reads the head of the state.
func (s *session) prepare(ctx context.Context) (state.Head, error) {
	if s.unstored() {
		return s.bound.Head, nil
	}
	if !s.opts.DryRun {
		if err := s.link.Resume(ctx); err != nil {
			return state.Head{}, err
		}
	}
	return s.folder.store.Head(ctx)
}

func (s *session) fetch(ctx context.Context, head state.Head) (*remote.Delta, error) {
	conn, config := s.connect(head.Drive), s.folder.config
	if !s.opts.DryRun {
		conn.Client = conn.Client.AsDevice(conn.Key.Hash([]byte(config.Device + "/" + config.Dir))[:32], conn.Key.SealLabel(config.Device))
	}
	delta, err := conn.Fetch(ctx, head.Cursor, config.Dir)
	if err != nil {
		return nil, err
	}
	return delta, s.bound.RefreshKeyring(s.folder.bindConfig(s.root, s.opts), delta.Drive.Name, delta.Keyring)
}

// load builds the trees from nothing, scanning the folder while it hears from the drive.
func (s *session) load(ctx context.Context, head state.Head, stopIfIdle bool) (seen *observation, delta *remote.Delta, err error) {
	seen = &observation{mirror: mirror{head: head, trees: tree.Trees{Local: scan.NewTree(), Rules: s.rules()}}, fullScan: true}
	mayBeIdle := stopIfIdle && head.Idle != ""
	if s.events != nil {
		s.events.Take(ctx) // The full scan covers them all.
	}
	var group errgroup.Group
	group.SetLimit(s.folder.workers)
	group.Go(func() (err error) {
		seen.scan, err = scan.Walk(ctx, s.scanConfig(nil), seen.trees.Local, scan.Everything())
		return err
	})
	group.Go(func() (err error) {
		if delta, err = s.fetch(ctx, head); err != nil || mayBeIdle {
			return err
		}
		return s.loadStored(ctx, &seen.mirror, delta)
	})
	if err := group.Wait(); err != nil || !mayBeIdle {
		return seen, delta, err
	}
	seen.idle = !delta.Full && delta.Drive == head.Drive && delta.Cursor == head.Cursor && len(delta.Lost) == 0 && scan.Digest(seen.trees.Local) == head.Idle
	if seen.idle {
		return seen, delta, nil
	}
	return seen, delta, s.loadStored(ctx, &seen.mirror, delta)
}

// loadStored builds the drive's tree, with the delta in it, and the baseline.
func (s *session) loadStored(ctx context.Context, into *mirror, delta *remote.Delta) error {
	into.trees.Drive, into.trees.Base = tree.NewDrive(), tree.NewBase()
	if delta.Full {
		if err := into.trees.Drive.Apply(delta.Items()); err != nil || s.unstored() {
			return err
		}
	}
	db, err := s.folder.store.DB(ctx)
	if err == nil && !delta.Full {
		into.trees.Drive, into.logged, err = db.Drive(ctx, delta.Items())
	}
	if err == nil {
		into.trees.Base, err = db.Baseline(ctx, into.trees.Drive)
	}
	return err
}

// refresh updates the trees that were kept. It scans the folders that events name, and those where
// any tree has work waiting: nothing is done to a folder that this cycle has not listed.
func (s *session) refresh(ctx context.Context) (*observation, *remote.Delta, error) {
	delta, err := s.fetch(ctx, s.kept.head)
	if err != nil {
		return nil, nil, err
	}
	// From here on the trees are trusted again only if the cycle ends well.
	seen := &observation{mirror: *s.kept}
	s.kept = nil
	if delta.Full {
		err = s.loadStored(ctx, &seen.mirror, delta)
	} else {
		err = seen.trees.Drive.Apply(delta.Items())
	}
	if err != nil {
		return nil, nil, err
	}
	scope := scan.Everything()
	if s.events != nil {
		scope = s.events.Take(ctx)
		for _, path := range seen.trees.DirtyFolders() {
			scope.Add(path)
		}
	}
	seen.fullScan = scope.Full()
	seen.scan, err = scan.Walk(ctx, s.scanConfig(seen.standIns), seen.trees.Local, scope)
	return seen, delta, err
}

// accept checks that the scan was of the right folder, and stores the delta. A change of the drive
// stays in the log until it has been applied, so a path that keeps failing does not hold the cursor back.
func (s *session) accept(ctx context.Context, seen *observation, delta *remote.Delta) (err error) {
	binding := seen.head.Binding
	if !s.unstored() {
		// A watch leaves out a folder whose disk has changed, and syncs the rest.
		if s.events != nil && !s.opts.Force {
			seen.scan.Failures = append(seen.scan.Failures, bind.LeaveOutRemounted(seen.trees)...)
		}
		if binding, err = s.bound.Verify(s.root, binding, seen.trees, s.opts.Force); err != nil {
			return err
		}
	}
	seen.renamed = delta.Drive.Name != binding.Drive.Name
	binding.Drive, s.bound.Drive.Name, s.report.Drive = delta.Drive, delta.Drive.Name, delta.Drive.Name
	update := state.Update{Cursor: &delta.Cursor}
	if binding != seen.head.Binding {
		update.Binding = &binding
	}
	if items := seen.trees.Drive.Len(); delta.Full || seen.logged > 2*items+s.folder.pageSize/20 {
		update.Snapshot, seen.logged = seen.trees.Drive, items
	} else {
		update.Items = slices.Collect(delta.Items())
		seen.logged += len(update.Items)
	}
	if delta.Merge {
		s.report.Merged = true
		seen.trees.Base = reconcile.MergeBaseline(seen.trees)
		update.ClearBaseline, update.Puts = true, state.PutsOf(seen.trees)
	}
	changed := update.Binding != nil || update.Snapshot != nil || delta.Cursor != seen.head.Cursor
	seen.head.Binding, seen.head.Cursor = binding, delta.Cursor
	if !changed || s.opts.DryRun {
		return nil
	}
	return s.folder.store.Save(ctx, update)
}

// keep holds on to the trees of a cycle that ended well, in which the drive took so many changes.
func (s *session) keep(ctx context.Context, kept mirror, committed int) (err error) {
	kept.logged += committed
	// Even after Ctrl-C, a cycle that has done its work is no failure.
	if kept.head, err = s.folder.store.Head(context.WithoutCancel(ctx)); err == nil {
		s.kept = &kept
	}
	return err
}
