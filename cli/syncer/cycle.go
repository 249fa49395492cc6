package syncer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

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
	// strays are the rows of what has been renamed to something that cannot sync.
	strays map[*baseNode]bool
	// lost holds blocks that the drive wants sent again.
	lost     []string
	idPrefix string
	made     uint32

	// pending holds outcomes that are not stored yet, and dirty the folders to flush before they are.
	pending  state.Update
	dirty    map[string]bool
	storing  sync.WaitGroup
	storeErr error

	// patient says that another cycle may follow for the sake of files that are being written.
	patient bool
	// again says that this cycle's work leaves more to do, and raced that the drive moved under it.
	again bool
	raced error

	mu     sync.Mutex // Guards what follows, and the report's problems.
	retry  bool
	listed []listedFolder
}

func (c *cycle) perform(ctx context.Context) (err error) {
	defer func() { err = firstError(err, c.stored()) }()
	if err := c.observe(ctx, true); err != nil || c.base == nil {
		return err
	}
	tracked := c.trackedFiles()
	moves := c.pairMoves()
	c.findStrays()
	found := c.compare()
	plan, err := c.plan(ctx, found.views)
	if err != nil {
		return err
	}
	idle := len(moves)+len(found.views) == 0
	found.views = nil // They are large, and transfers need the memory.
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
	if err := firstError(c.push(ctx, plan), c.repair(ctx), c.pull(ctx, plan), c.commit(ctx)); err != nil {
		return err
	}
	if idle {
		return c.noteIdle(ctx)
	}
	return nil
}

// observe builds the three trees. With mayRest it stops short, and leaves base nil, on finding that
// nothing has changed since a cycle that had nothing to do.
func (c *cycle) observe(ctx context.Context, mayRest bool) (err error) {
	if err := c.resumePacks(ctx); err != nil {
		return err
	}
	idle := ""
	if mayRest && !c.fresh && !c.opts.Rehash {
		if idle, err = c.db.Idle(ctx); err != nil {
			return err
		}
	}
	var listing *listing
	fetch := func() (err error) {
		listing, err = c.fetch(ctx)
		return err
	}
	scan := func() (err error) {
		c.local, err = c.scan(ctx)
		return err
	}
	loadBase := func() (err error) {
		if c.base = new(baseNode); !c.fresh {
			c.base, err = c.db.Baseline(ctx)
		}
		return err
	}
	loadRemote := func() error { return c.buildRemote(ctx, listing) }
	if idle == "" {
		err = c.together(loadBase, scan, func() error {
			if err := fetch(); err != nil {
				return err
			}
			return loadRemote()
		})
	} else if err = c.together(fetch, scan); err == nil {
		if listing.update.Cursor == nil && !listing.merge && len(listing.lost) == 0 && digest(c.local) == idle {
			return nil
		}
		err = c.together(loadBase, loadRemote)
	}
	if err != nil {
		return err
	}
	c.lost = listing.lost
	if err := c.hashChanged(ctx); err != nil {
		return err
	}
	// A folder that was being emptied or swapped during the scan has lost its marker by now.
	if !c.fresh {
		if err := checkMarker(c.root, c.bound); err != nil {
			return err
		}
		if err := c.checkAbsences(ctx); err != nil {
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
	if errors.Is(err, context.Canceled) {
		return // The whole sync ends with that error.
	}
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
	return firstError(c.commitBehind(ctx), c.stored())
}

// commitBehind is commit, but goes on while the outcomes are being stored. Its error is that of the
// group before.
func (c *cycle) commitBehind(ctx context.Context) error {
	u, dirs := c.pending, sortedKeys(c.dirty)
	c.pending, c.dirty = state.Update{}, nil
	if err := c.stored(); err != nil || (len(dirs) == 0 && u.Empty()) {
		return err
	}
	c.storing.Go(func() {
		if c.storeErr = c.root.Flush(nil, dirs); c.storeErr == nil {
			c.storeErr = c.save(ctx, u)
		}
	})
	if c.workers == 1 {
		return c.stored()
	}
	return nil
}

// stored waits for the outcomes in flight. After one group has failed no later one is stored, since
// the cursor in it would vouch for the lost one.
func (c *cycle) stored() error {
	c.storing.Wait()
	return c.storeErr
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

// newID returns an id for a new item. A cycle's ids share 64 random bits and then count up, which
// keeps a large upload's rows together in every index, here and on the server.
func (c *cycle) newID() string {
	if c.made++; c.made == 1 {
		c.idPrefix = drive.NewID()[:16]
	}
	return fmt.Sprintf("%s%08x", c.idPrefix, c.made)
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
