package syncer

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

type (
	localNode  = tree.Node[local]
	baseNode   = tree.Node[state.Row]
	remoteNode = tree.Node[drive.Item]
)

// errChanged means that a file was changed under the sync, which left it alone.
var errChanged = errors.New("it changed during the sync; the next sync will take it")

// cycle is one pass: look at both sides, plan, act. Its trees run ahead of the disk and the drive
// while it plans, so a cycle is never continued after a surprise; the next one starts from the facts.
type cycle struct {
	*run
	local  *localNode
	base   *baseNode
	remote *remoteNode
	// baseByID finds a baseline row by its item.
	baseByID map[string]*baseNode
	// lost holds blocks that the drive wants sent again.
	lost []string

	// pending holds outcomes that are not stored yet, and dirty the folders to flush before they are.
	pending state.Update
	dirty   map[string]bool

	// patient says that another cycle may follow for the sake of files that are being written.
	patient bool
	// again says that this cycle's work leaves more to do, and raced that the drive moved under it.
	again bool
	raced error

	mu     sync.Mutex // Guards what follows, and the report's problems.
	retry  bool
	listed []listedFolder
}

func (c *cycle) perform(ctx context.Context) error {
	if err := c.observe(ctx); err != nil {
		return err
	}
	tracked := c.trackedFiles()
	moves := c.pairMoves()
	found := c.compare()
	plan, err := c.plan(ctx, found.views)
	if err != nil {
		return err
	}
	if c.opts.DryRun {
		c.describe(moves, plan.actions)
		return c.guardDeletes(plan.actions, tracked)
	}
	downloads := only(plan.actions, syncplan.Download)
	plan.actions = c.holdBack(plan.actions)
	if err := c.guardDeletes(plan.actions, tracked); err != nil {
		return err
	}
	if len(moves) > 0 || slices.ContainsFunc(plan.actions, changes) {
		if err := c.advance(ctx); err != nil {
			return err
		}
	}
	if done, err := c.performMoves(ctx, moves); err != nil || !done {
		return err
	}
	c.sweepTemps(downloads)
	if err := c.settle(ctx, found, plan.actions); err != nil {
		return err
	}
	// Trouble in one direction does not keep the other from its work.
	err = errors.Join(c.push(ctx, plan), c.repair(ctx))
	return errors.Join(err, c.pull(ctx, plan), c.commit(ctx))
}

// observe builds the three trees.
func (c *cycle) observe(ctx context.Context) error {
	if err := c.resumePacks(ctx); err != nil {
		return err
	}
	var listing *listing
	var group errgroup.Group
	group.SetLimit(c.workers)
	group.Go(func() (err error) {
		listing, err = c.fetch(ctx)
		return err
	})
	group.Go(func() (err error) {
		if c.base = new(baseNode); !c.fresh {
			c.base, err = c.db.Baseline(ctx)
		}
		return err
	})
	group.Go(func() (err error) {
		c.local, err = c.scan(ctx)
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	c.remote, c.lost = listing.root, listing.lost
	if err := c.hashChanged(ctx); err != nil {
		return err
	}
	// A folder that was being emptied or swapped during the scan has lost its marker by now.
	if !c.fresh {
		if err := checkMarker(c.root, c.bound); err != nil {
			return err
		}
	}
	if listing.merge {
		c.report.Merged = true
		c.rebuildBaseline(&listing.update)
	}
	c.baseByID = map[string]*baseNode{}
	c.base.Walk(func(b *baseNode) { c.baseByID[b.Val.ItemID] = b })
	if listing.update.Cursor == nil {
		return nil
	}
	if err := c.save(ctx, listing.update); err != nil {
		return err
	}
	c.cursor, c.mustMerge = *listing.update.Cursor, false
	return nil
}

// fail reports a path that did not sync.
func (c *cycle) fail(path string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.retry = c.retry || errors.Is(err, errChanged)
	// The path in such an error is often a temporary name, which would only confuse.
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one has been given its context.
		err = errors.New(pathErr.Op + ": " + pathErr.Err.Error())
	}
	c.report.Failures = append(c.report.Failures, Problem{Path: path, Reason: err.Error()})
}

// touch notes that an entry of the folder at this disk path has changed.
func (c *cycle) touch(dir string) {
	if c.dirty == nil {
		c.dirty = map[string]bool{}
	}
	c.dirty[dir] = true
}

// commit stores the pending outcomes, once the disk holds what they describe.
func (c *cycle) commit(ctx context.Context) error {
	u, dirs := c.pending, sortedKeys(c.dirty)
	c.pending, c.dirty = state.Update{}, nil
	if err := c.root.Flush(nil, dirs); err != nil {
		return err
	}
	if len(u.Moves)+len(u.Drops)+len(u.Puts)+len(u.Items)+len(u.Conflicts) == 0 {
		return nil
	}
	return c.save(ctx, u)
}

// agree records that l and item are in sync.
func (c *cycle) agree(l *localNode, item *drive.Item) *state.Row {
	path := l.Path()
	if holder := c.baseByID[item.ID]; holder != nil && holder != c.base.Find(path) {
		c.pending.Released = append(c.pending.Released, item.ID)
	}
	c.pending.Puts = append(c.pending.Puts, state.Put{Path: path, Row: rowOf(&l.Val, item)})
	return &c.pending.Puts[len(c.pending.Puts)-1].Row
}

func (c *cycle) forget(path string) { c.pending.Drops = append(c.pending.Drops, path) }

// describe fills in a dry run's report.
func (c *cycle) describe(moves []move, actions []syncplan.Action) {
	for _, m := range moves {
		if m.kind == moveLocal || m.kind == moveRemote {
			c.report.Moved++
			c.report.Planned = append(c.report.Planned, Planned{Action: string(m.kind), Path: m.to, From: m.from})
		}
	}
	for _, a := range actions {
		if changes(a) {
			c.report.count(a)
			c.report.Planned = append(c.report.Planned, Planned{Action: string(a.Kind), Path: a.Path, Conflict: a.Conflict})
		}
	}
}

// each calls do for every index below n, on the folder's workers, until ctx ends.
func (f *Folder) each(ctx context.Context, n int, do func(i int)) {
	next := make(chan int, n)
	for i := range n {
		next <- i
	}
	close(next)
	var wg sync.WaitGroup
	for range min(f.workers, n) {
		wg.Go(func() {
			for i := range next {
				if ctx.Err() == nil {
					do(i)
				}
			}
		})
	}
	wg.Wait()
}

func sortedKeys[V any](m map[string]V) []string {
	keys := make([]string, 0, len(m))
	for key := range m {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return keys
}
