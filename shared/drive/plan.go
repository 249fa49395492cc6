package drive

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/syncplan"
)

// maxListBytes holds the block list of the largest file.
const maxListBytes = 128 * maxPageBlocks

// plan classifies one page of views, checks them against the drive, and prepares their transfers.
func (s *Service) plan(ctx context.Context, c caller, req PlanRequest) (Plan, error) {
	if len(req.Held) > MaxPageItems {
		return Plan{}, tooMany("held states", MaxPageItems)
	}
	views, byPath, err := checkViews(req.Views)
	if err != nil {
		return Plan{}, err
	}
	// Classifying comes first so that one read can serve both purposes. A stale view only ever takes
	// transfers out of a plan.
	plan := Plan{Actions: syncplan.Plan(views)}
	var seen record.Writer
	for i, v := range req.Views {
		if v.ItemID != "" {
			seen.Row().Int(int64(i)).Text(v.ItemID, v.ETag)
		}
	}
	queries := []database.Statement{database.Stmt(`
		SELECT value->>0 FROM ?2 WHERE NOT EXISTS (
			SELECT 1 FROM drive_item i WHERE i.drive_id = ?1 AND i.id = value->>1 AND i.etag = value->>2 AND i.deleted = 0)`,
		req.DriveID, database.Stmt(record.Rows, seen.String())), s.unkeptQuery(req.DriveID, req.Held)}
	up, down, lists := transfers(plan.Actions, byPath)
	if !req.DryRun {
		// Only the lists that fit in the answer are loaded.
		listed := database.Stmt(`SELECT i.hash, iif(ahead + bytes <= ?3, `+listOf("i")+`, NULL) AS blocks FROM (
				SELECT id, bytes, sum(bytes) OVER (ROWS UNBOUNDED PRECEDING) - bytes AS ahead FROM (
					SELECT min(i.rowid) AS id, `+listBytesOf("i")+` AS bytes FROM json_each(?1) j CROSS JOIN drive_item i
					ON i.drive_id = ?2 AND i.id = j.value GROUP BY i.hash)) sized
			CROSS JOIN drive_item i ON i.rowid = sized.id WHERE bytes > 0`, database.JSON{Value: lists}, req.DriveID, maxListBytes)
		queries = append(queries,
			locateQuery(c.owner, indexed(up), len(up)),
			listed,
			locateQuery(c.owner, database.Stmt("? UNION ALL SELECT b.value->>'hash', b.value->>'hash' FROM (?) l, json_each(l.blocks) b",
				indexed(down), listed), 2*MaxPageItems))
	}
	head, results, err := s.read(ctx, c, req.DriveID, req.Stamp, queries...)
	if err != nil {
		return Plan{}, err
	}
	s.noteSync(ctx, c, req.DriveID, head.fixedCutsAt)
	for _, row := range results[0] {
		views[row.Int(0)].Stale = true
	}
	for _, row := range results[1] {
		plan.Unkept = append(plan.Unkept, int(row.Int(0)))
	}
	if !req.DryRun {
		if plan.Lists, err = readLists(results[3], views); err != nil {
			return Plan{}, err
		}
		if plan.Stored, err = s.stillStored(ctx, c.owner, results[2], up); err != nil {
			return Plan{}, err
		}
		if plan.Packs, err = s.sign(ctx, c, groupByPack(results[4], down, true)); err != nil {
			return Plan{}, err
		}
	}
	for _, v := range views {
		if v.Stale {
			plan.Deferred = append(plan.Deferred, v.Path)
		}
	}
	if len(plan.Deferred) > 0 {
		plan.Actions = syncplan.Plan(views)
	}
	return plan, nil
}

func checkViews(in []PlanView) ([]syncplan.PathView, map[string]*PlanView, error) {
	if len(in) > MaxPageItems {
		return nil, nil, tooMany("views", MaxPageItems)
	}
	views, byPath, blocks := make([]syncplan.PathView, len(in)), make(map[string]*PlanView, len(in)), 0
	for i := range in {
		v := &in[i]
		_, err := splitPath(v.Path, MaxPathBytes)
		switch {
		case err != nil:
		case byPath[v.Path] != nil:
			err = errors.New("the path has two views")
		case (v.Local != nil && !knownType(v.Local.Type)) || (v.Remote != nil && !knownType(v.Remote.Type)) ||
			(v.Baseline != nil && !knownType(v.Baseline.Type)):
			err = errType
		}
		if err != nil {
			return nil, nil, invalid(fmt.Sprintf("views[%d]", i), err)
		}
		views[i], byPath[v.Path], blocks = v.PathView, v, blocks+len(v.Blocks)
	}
	if blocks > maxPageBlocks {
		return nil, nil, tooMany("blocks", maxPageBlocks)
	}
	return views, byPath, nil
}

// transfers returns the blocks to upload, the lone blocks to download, and the items to download
// that have a list of blocks.
func transfers(actions []syncplan.Action, byPath map[string]*PlanView) (up, down, lists []string) {
	up, down, lists = []string{}, []string{}, []string{}
	for _, a := range actions {
		switch v := byPath[a.Path]; {
		case a.Type != syncplan.File:
		case a.Kind == syncplan.Upload && IsList(v.Local.Hash):
			up = append(up, v.Blocks...)
		case a.Kind == syncplan.Upload:
			up = append(up, v.Local.Hash)
		case a.Kind == syncplan.Download && IsList(v.Remote.Hash):
			lists = append(lists, v.ItemID)
		case a.Kind == syncplan.Download:
			down = append(down, v.Remote.Hash)
		}
	}
	return up, down, lists
}

// readLists defers the views whose list there was no room for. A client that takes every block for 4 MiB
// asks for too many at once.
func readLists(rows database.Rows, views []syncplan.PathView) (lists []BlockList, err error) {
	leftOut := map[string]bool{}
	for _, row := range rows {
		if row.IsNull(1) {
			leftOut[row.Text(0)] = true
			continue
		}
		list, err := readList(row)
		if err != nil {
			return nil, err
		}
		lists = append(lists, list)
	}
	for i, v := range views {
		views[i].Stale = v.Stale || (v.Remote != nil && leftOut[v.Remote.Hash])
	}
	return lists, nil
}

func readList(row database.Row) (BlockList, error) {
	list := BlockList{Hash: row.Text(0)}
	if err := row.JSON(1, &list.Blocks); err != nil {
		return BlockList{}, fmt.Errorf("read block list: %w", err)
	}
	return list, nil
}

// stillStored returns the blocks that a device need not send. It looks for some of their packs in
// the store first, because a database restored from an old backup can name packs that are long gone,
// and now is when a device is offering their content.
func (s *Service) stillStored(ctx context.Context, owner string, rows database.Rows, asked []string) ([]string, error) {
	const sample = 16
	packs := groupByPack(rows, asked, false)
	ids := slices.Collect(maps.Keys(packs))
	if err := s.dropMissing(ctx, owner, packs, ids[:min(len(ids), sample)]); err != nil {
		return nil, err
	}
	var stored []string
	for _, blocks := range packs {
		for _, b := range blocks {
			stored = append(stored, b.Hash)
		}
	}
	return stored, nil
}
