package drive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/pack"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

const (
	// sparsePacks have dead bytes. smallPacks have none, and are under 1 MiB.
	sparsePacks = "FROM drive_pack INDEXED BY idx_drive_pack_sparse WHERE state = 'live' AND live_bytes < block_bytes"
	smallPacks  = "FROM drive_pack INDEXED BY idx_drive_pack_small WHERE state = 'live' AND size < 1048576 AND owner >= '' AND live_bytes = block_bytes AND NOT missing"
	// fewestToMerge keeps the result of one merge from being copied again for each new pack.
	fewestToMerge = 4
)

func ownersToMerge(g garbage) database.Statement {
	return database.Stmt("SELECT owner "+smallPacks+" AND ? GROUP BY owner HAVING count(*) >= ?", g.owner == "", fewestToMerge)
}

// repackAll merges small packs, and rewrites those that a FROM clause names. It goes on past a few that fail.
func (s *Service) repackAll(ctx context.Context, p *cleanup.Pass, g garbage, sparse database.Statement) error {
	const tolerated = 5
	var errs []error
	for _, kind := range []struct {
		counter       string
		packs, owners database.Statement
	}{
		{packsMerged, database.Stmt(smallPacks), ownersToMerge(g)},
		{packsRepacked, sparse, database.Stmt("SELECT owner ?", sparse)},
	} {
		for owner := ""; ; {
			// All of an owner's are listed first, so that what this writes is not taken up again.
			rows, err := database.Query(ctx, s.db, database.Stmt(`
				SELECT owner, id, live_bytes, (SELECT count(*) FROM drive_block WHERE pack_id = drive_pack.id) ?
				AND owner = (SELECT min(owner) FROM (?) WHERE owner > ?) LIMIT 20000`, kind.packs, kind.owners, owner))
			if err != nil {
				return errors.Join(append(errs, err)...)
			} else if len(rows) == 0 {
				break
			}
			owner = rows[0].Text(0)
			for _, ids := range groupPacks(rows) {
				if err := p.Proceed(ctx); err != nil {
					return err
				}
				if err := s.repackInJob(ctx, p, owner, ids, kind.counter); err != nil {
					errs = append(errs, fmt.Errorf("repack %s: %w", ids[0], err))
				}
				if len(errs) == tolerated {
					return errors.Join(errs...)
				}
			}
		}
	}
	return errors.Join(errs...)
}

// groupPacks deals rows of owner, id, live bytes and blocks into groups that each fill one new pack.
func groupPacks(rows database.Rows) (groups [][]string) {
	const mostPacks, mostBytes = 128, 16 << 20
	var bytes, blocks int64
	for _, row := range rows {
		bytes, blocks = bytes+row.Int(2), blocks+row.Int(3)
		if n := len(groups); n == 0 || len(groups[n-1]) == mostPacks || bytes > mostBytes || blocks > MaxPackBlocks {
			groups, bytes, blocks = append(groups, nil), row.Int(2), row.Int(3)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], row.Text(1))
	}
	return groups
}

func (s *Service) repackInJob(ctx context.Context, p *cleanup.Pass, owner string, ids []string, counter string) error {
	swap, unsound, err := s.repack(ctx, owner, ids, p.Now().UnixNano())
	for _, id := range unsound {
		p.Warnf("the pack %s is missing or damaged; `tidemark check` names the files, and devices that have them will send them again", id)
	}
	if err != nil || swap == nil {
		return err
	}
	_, err = p.Commit(ctx, append(swap, p.TallyChanges(counter))...)
	if guard("pack_in_use").Failed(err) {
		return nil // The new pack stays pending, and is removed as abandoned.
	}
	return err
}

// copied is what has been read of one pack that is to be rewritten.
type copied struct {
	id     string
	blocks []pack.Extent
	stored [][]byte
	// givenUp are blocks that have now twice been found damaged.
	givenUp []string
}

// repack copies the remaining blocks of some packs into a new one, and returns the batch that puts that in
// their place, or nil if none could be read. The old packs stay in the store as dead ones, so downloads
// that are under way still find them. unsound are those that have been left as they are.
func (s *Service) repack(ctx context.Context, owner string, ids []string, now int64) (swap []database.Statement, unsound []string, err error) {
	sources, unsound, err := s.readForCopy(ctx, owner, ids)
	if err != nil || len(sources) == 0 {
		return nil, unsound, err
	}
	w, oldIDs, givenUp := pack.NewWriter(nil), []string{}, []string{}
	for _, source := range sources {
		oldIDs, givenUp = append(oldIDs, source.id), append(givenUp, source.givenUp...)
		for i, b := range source.blocks {
			w.Add(b, source.stored[i])
		}
	}
	old := database.Stmt("SELECT value FROM json_each(?)", database.JSON{Value: oldIDs})
	swap = []database.Statement{database.Stmt(
		"UPDATE drive_block SET pack_id = '' WHERE owner = ? AND hash IN (SELECT value FROM json_each(?)) AND lost", owner, database.JSON{Value: givenUp})}
	if slices.ContainsFunc(sources, func(c copied) bool { return len(c.blocks) > 0 }) {
		newID, blocks, err := s.putPack(ctx, owner, w)
		if err != nil {
			return nil, unsound, err
		}
		places, total := packedRows(blocks)
		swap = append(swap,
			guard("pack_gone").Require("EXISTS (SELECT 1 FROM drive_pack WHERE id = ? AND state = 'pending')", newID),
			database.Stmt(`UPDATE drive_block SET pack_id = ?, position = n.position, lost = 0
				FROM (SELECT value->>0 AS hash, value->>1 AS position FROM json_each(?) ORDER BY key LIMIT ?) n
				WHERE owner = ? AND drive_block.hash = n.hash AND +pack_id IN (?)`, newID, places, len(blocks), owner, old),
			countPack(newID), claimPack(newID, now, total), recount(database.Stmt("?", newID)))
	}
	return append(swap,
		guard("pack_in_use").Require("NOT EXISTS (SELECT 1 FROM drive_block WHERE pack_id IN (?))", old),
		database.Stmt("UPDATE drive_pack SET state = 'dead', since = ?, live_bytes = 0 WHERE id IN (?) AND state = 'live'", now, old)), unsound, nil
}

// readForCopy reads the blocks of some packs. A pack with new damage is only marked, since one bad read
// may be the network's fault.
func (s *Service) readForCopy(ctx context.Context, owner string, ids []string) (sources []copied, unsound []string, err error) {
	rows, err := database.Query(ctx, s.db, joinPlaces(database.Stmt(
		"SELECT * FROM drive_block WHERE pack_id IN (SELECT value FROM json_each(?))", database.JSON{Value: ids})))
	if err != nil {
		return nil, nil, err
	}
	all, trusted := groupByPack(rows, nil, true), groupByPack(rows, nil, false)
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for _, id := range all.ids() {
		group.Go(func() error {
			source := copied{id: id}
			damaged, err := s.readBlocks(ctx, id, all[id], func(b pack.Extent, stored []byte) {
				source.blocks, source.stored = append(source.blocks, b), append(source.stored, slices.Clone(stored))
			})
			source.givenUp = damaged
			isNews := errors.Is(err, objects.ErrNotFound) || slices.ContainsFunc(trusted[id], func(b PackedBlock) bool { return slices.Contains(damaged, b.Hash) })
			if isNews {
				err = s.markLost(ctx, owner, id, damaged)
			}
			mu.Lock()
			defer mu.Unlock()
			if isNews {
				unsound = append(unsound, id)
			} else {
				sources = append(sources, source)
			}
			return err
		})
	}
	err = group.Wait()
	return sources, unsound, err
}

// putPack stores a pack that the server has written, and leaves it pending.
func (s *Service) putPack(ctx context.Context, owner string, w *pack.Writer) (id string, blocks []PackedBlock, err error) {
	data, extents, err := w.Finish()
	if err != nil {
		return "", nil, err
	}
	if id, err = s.newPack(ctx, owner, int64(len(data))); err != nil {
		return "", nil, err
	}
	return id, packedBlocks(extents), s.objects.Put(ctx, packKey(id), data, "application/zip")
}
