package remote

import (
	"context"
	"slices"
	"sync"
	"unique"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/chunk"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Plan is the pages of the drive's answer, joined.
type Plan struct {
	Actions []syncplan.Action
	// Stored holds the blocks of the uploads that the drive has already.
	Stored map[string]bool
	// Lists holds, by hash, the blocks of the downloads that have several.
	Lists map[string][]drive.Block
	// Packs says where to fetch blocks. The rest are located when their turn comes.
	Packs []drive.PackSource
	// Unkept are the views whose local state the drive could not restore for a full period.
	Unkept []reconcile.View
}

// locatedPages is how many pages of a plan bring the places of their downloads. Those of a million
// files would fill the memory, and expire before they were used.
const locatedPages = 16

// Plan asks the drive about every view, before anything is done about any. stamp is the newest commit
// that the device knows.
func (c Conn) Plan(ctx context.Context, stamp string, views []reconcile.View, blockSize int64) (*Plan, error) {
	plan := &Plan{Actions: make([]syncplan.Action, 0, len(views)), Stored: map[string]bool{}, Lists: map[string][]drive.Block{}}
	pages := Pages(views, c.PageSize, func(v *reconcile.View) (bytes, blocks int) {
		if v.Local != nil {
			blocks = len(v.Local.Blocks())
		}
		if v.Remote != nil && drive.IsList(v.Remote.Hash) {
			blocks += chunk.Config{BlockSize: blockSize, ByContent: true}.Estimate(v.Remote.Size)
		}
		return len(v.Path), blocks
	})
	var mu sync.Mutex
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(c.Workers)
	for i, page := range pages {
		group.Go(func() error {
			var held []reconcile.View
			for _, v := range page {
				if c.Care && !c.DryRun && v.MayBeGivenUp() {
					held = append(held, v)
				}
			}
			answer, err := c.planPage(groupCtx, stamp, page, held, i < locatedPages)
			mu.Lock()
			defer mu.Unlock()
			plan.add(answer, held)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	plan.Actions = syncplan.Order(plan.Actions)
	return plan, reconcile.CheckPlan(plan.Actions, views)
}

func (c Conn) planPage(ctx context.Context, stamp string, page, held []reconcile.View, locate bool) (drive.Plan, error) {
	if ctx.Err() != nil {
		return drive.Plan{}, ctx.Err()
	}
	if c.Drive.ID == "" {
		views := make([]syncplan.PathView, len(page))
		for i, v := range page {
			views[i] = v.Wire().PathView
		}
		return drive.Plan{Actions: syncplan.Plan(views)}, nil
	}
	views := make([]drive.PlanView, len(page))
	for i, v := range page {
		views[i] = v.Wire()
	}
	actionsOnly := c.DryRun || (!locate && !slices.ContainsFunc(page, needsBlocks))
	ask := c.Client.SyncPlan
	if c.Key != nil {
		ask = c.planSealed
	}
	req := drive.PlanRequest{DriveID: c.Drive.ID, Stamp: stamp, Views: views, DryRun: actionsOnly}
	for _, v := range held {
		req.Held = append(req.Held, drive.Held{ID: v.Row.OwnItemID(), ETag: v.Row.Remote.ETag})
	}
	answer, err := ask(ctx, req)
	if !locate {
		answer.Packs = nil
	}
	return answer, err
}

// needsBlocks reports whether a view's transfer depends on what the plan says beside its actions.
func needsBlocks(v reconcile.View) bool {
	return (v.Local != nil && v.Local.Stat.IsFile()) || (v.Remote != nil && drive.IsList(v.Remote.Hash))
}

func (p *Plan) add(answer drive.Plan, held []reconcile.View) {
	for _, i := range answer.Unkept {
		if i >= 0 && i < len(held) {
			p.Unkept = append(p.Unkept, held[i])
		}
	}
	for _, a := range answer.Actions {
		a.Kind, a.Type = unique.Make(a.Kind).Value(), unique.Make(a.Type).Value()
		p.Actions = append(p.Actions, a)
	}
	p.Packs = append(p.Packs, answer.Packs...)
	for _, hash := range answer.Stored {
		p.Stored[hash] = true
	}
	for _, list := range answer.Lists {
		p.Lists[list.Hash] = list.Blocks
	}
}
