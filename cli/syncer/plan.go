package syncer

import (
	"context"
	"errors"
	"slices"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// plan is the pages of the drive's answer, joined.
type plan struct {
	actions []syncplan.Action
	// stored holds the blocks that the drive has.
	stored map[string]bool
	lists  map[string][]drive.Block
	packs  []drive.PackSource
}

// pageBytes leaves room under a 6 MB request for names that grow when JSON escapes them.
const pageBytes = 900 << 10

// pageBlocks is how many block references go in one request, unless a single file has more.
const pageBlocks = 8192

// pages cuts a list so that no page is over the limits for items, bytes or blocks.
func pages[T any](list []T, items int, weigh func(*T) (bytes, blocks int)) [][]T {
	var out [][]T
	start, bytes, blocks := 0, 0, 0
	for i := range list {
		moreBytes, moreBlocks := weigh(&list[i])
		if i > start && (i-start == items || bytes+moreBytes > pageBytes || blocks+moreBlocks > pageBlocks) {
			out = append(out, list[start:i])
			start, bytes, blocks = i, 0, 0
		}
		bytes, blocks = bytes+moreBytes, blocks+moreBlocks
	}
	if start < len(list) {
		out = append(out, list[start:])
	}
	return out
}

// plan asks the drive about every view, before anything is done about any.
func (c *cycle) plan(ctx context.Context, views []drive.PlanView) (*plan, error) {
	p := &plan{stored: map[string]bool{}, lists: map[string][]drive.Block{}}
	if c.bound.Drive.ID == "" {
		bare := make([]syncplan.PathView, len(views))
		for i, v := range views {
			bare[i] = v.PathView
		}
		p.actions = syncplan.Plan(bare)
		return p, nil
	}
	requests := pages(views, c.pageSize, func(v *drive.PlanView) (int, int) {
		blocks := len(v.Blocks)
		if v.Remote != nil && drive.IsList(v.Remote.Hash) {
			blocks += int(c.remote.Find(v.Path).Val.Size/c.blockSize) + 1
		}
		return len(v.Path), blocks
	})
	answers, errs := make([]drive.Plan, len(requests)), make([]error, len(requests))
	c.each(ctx, len(requests), func(i int) {
		answers[i], errs[i] = c.config.Client.SyncPlan(ctx, drive.PlanRequest{
			DriveID: c.bound.Drive.ID, Stamp: c.cursor.Stamp, Views: requests[i], DryRun: c.opts.DryRun,
		})
	})
	if err := firstError(append(errs, ctx.Err())...); err != nil {
		return nil, err
	}
	for _, answer := range answers {
		p.actions = append(p.actions, answer.Actions...)
		p.packs = append(p.packs, answer.Packs...)
		for _, hash := range answer.Stored {
			p.stored[hash] = true
		}
		for _, list := range answer.Lists {
			p.lists[list.Hash] = list.Blocks
		}
	}
	p.actions = syncplan.Order(p.actions)
	if !justified(p.actions, views) {
		return nil, errors.New("the server's plan would overwrite or delete something that it should not, so nothing was changed")
	}
	return p, nil
}

// justified checks the plan against the views: each action has what it works on, and a local file is
// given up only if it is as the drive last had it.
func justified(actions []syncplan.Action, views []drive.PlanView) bool {
	byPath := make(map[string]*drive.PlanView, len(views))
	for i := range views {
		byPath[views[i].Path] = &views[i]
	}
	return !slices.ContainsFunc(actions, func(a syncplan.Action) bool {
		v := byPath[a.Path]
		if v == nil {
			return true
		}
		synced := v.Local != nil && v.Baseline != nil && v.Local.Type == v.Baseline.Type && v.Local.Hash == v.Baseline.LocalHash
		switch a.Kind {
		case syncplan.DeleteLocal:
			return !synced
		case syncplan.Download:
			return v.Remote == nil || (v.Local != nil && !synced)
		case syncplan.CreateLocalFolder, syncplan.DeleteRemote:
			return v.Remote == nil
		case syncplan.Upload, syncplan.CreateRemoteFolder:
			return v.Local == nil
		case syncplan.SetLocal, syncplan.SetRemote, syncplan.Adopt, syncplan.KeepBoth:
			return v.Local == nil || v.Remote == nil
		default:
			return false
		}
	})
}

// holdBack leaves for the next cycle what it is too soon to do.
func (c *cycle) holdBack(actions []syncplan.Action) []syncplan.Action {
	has := func(kind syncplan.Kind) bool {
		return slices.ContainsFunc(actions, func(a syncplan.Action) bool { return a.Kind == kind })
	}
	if has(syncplan.Defer) {
		c.raced = errors.New("the drive changed while the sync was planning")
	}
	// A file that is moved during the scan can be missed in both places.
	if c.patient && has(syncplan.DeleteRemote) && c.foldersChanged() {
		c.retry = true
		return nil
	}
	newRules := func(a syncplan.Action) bool {
		_, name := tree.Split(a.Path)
		return a.Kind == syncplan.Download && name == ignoreName
	}
	// Another device's ignore rules arrive before anything goes up that they would have kept back.
	if !c.rulesFetched && has(syncplan.Upload) && slices.ContainsFunc(actions, newRules) {
		c.rulesFetched, c.again = true, true
		return slices.DeleteFunc(actions, func(a syncplan.Action) bool { return !newRules(a) || !isFolder(c.parentOf(a.Path)) })
	}
	return actions
}

// foldersChanged reports whether any folder's entries have changed since it was listed.
func (c *cycle) foldersChanged() bool {
	return slices.ContainsFunc(c.listed, func(dir listedFolder) bool {
		st, err := c.root.Lstat(dir.path)
		return err != nil || st != dir.stat
	})
}

func (c *cycle) parentOf(path string) *localNode {
	dir, _ := tree.Split(path)
	return c.local.Find(dir)
}

func (c *cycle) trackedFiles() (files int) {
	c.base.Walk(func(b *baseNode) {
		if b.Val.Type == syncplan.File || b.Val.Type == syncplan.Symlink {
			files++
		}
	})
	return files
}

// guardDeletes stops a cycle that looks more like an accident than a decision.
func (c *cycle) guardDeletes(actions []syncplan.Action, tracked int) error {
	const fewest = 20
	deletes := 0
	for _, a := range actions {
		if a.Kind == syncplan.DeleteRemote && a.Type != syncplan.Folder {
			deletes++
		}
	}
	if c.opts.Force || tracked < fewest || 2*deletes <= tracked {
		return nil
	}
	return unsafef("this sync would delete %d of %d files from drive %q, because they are gone from %s. Nothing was deleted. "+
		"If that is what you want, run `tidemark sync --force` on it; to get the files back, `tidemark sync --reset`",
		deletes, tracked, c.bound.Drive.Name, c.config.Dir)
}
