package drive

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/pack"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// packColumns are for packOf.
const packColumns = "id, owner, size, missing"

type packToCheck struct {
	id, owner string
	size      int64
	// unsound says that it has been found so before.
	unsound, read bool
}

// packOf has a pack read that was found unsound before, since the store may have it whole again.
func packOf(row database.Row) packToCheck {
	return packToCheck{id: row.Text(0), owner: row.Text(1), size: row.Int(2), unsound: row.Bool(3), read: row.Bool(3)}
}

// examinePacks looks for live packs in the store, reads some, and marks their blocks as lost or as sound.
func (s *Service) examinePacks(ctx context.Context, packs []packToCheck) (sum CheckTally, err error) {
	tallies := make([]CheckTally, len(packs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(16)
	for i, p := range packs {
		group.Go(func() (err error) {
			if tallies[i], err = s.examinePack(ctx, p); err != nil {
				return fmt.Errorf("check pack %s: %w", p.id, err)
			}
			return nil
		})
	}
	err = group.Wait()
	for _, tally := range tallies {
		sum.Add(tally)
	}
	return sum, err
}

func (s *Service) examinePack(ctx context.Context, p packToCheck) (CheckTally, error) {
	tally := CheckTally{Packs: 1}
	info, err := s.objects.Stat(ctx, packKey(p.id))
	if err == nil && info.Size == p.size && !p.read {
		return tally, nil
	}
	var data []byte
	if err == nil && info.Size > 0 {
		data, err = readRange(ctx, s.objects, packKey(p.id), 0, min(info.Size, maxPackSize))
	}
	if errors.Is(err, objects.ErrNotFound) {
		return tally, s.markLost(ctx, p.owner, p.id, nil)
	} else if err != nil {
		return tally, err
	}
	tally.PacksRead, tally.BytesRead = 1, int64(len(data))
	rows, err := database.Query(ctx, s.db, joinPlaces(database.Stmt("SELECT * FROM drive_block WHERE pack_id = ?", p.id)))
	if err != nil {
		return tally, err
	}
	var codec pack.Codec
	damaged := []string{}
	for _, packed := range groupByPack(rows, nil, true)[p.id] {
		b := pack.Extent(packed)
		if b.Offset < 0 || b.Size() < 1 || b.Offset > int64(len(data))-b.Size() || !codec.Sound(b, data[b.Offset:][:b.Size()]) {
			damaged = append(damaged, b.Hash)
		}
	}
	const isDamaged = "(hash IN (SELECT value FROM json_each(?2)))"
	_, err = database.Repeat(ctx, s.db,
		database.Stmt("UPDATE drive_block SET lost = NOT lost WHERE pack_id = ?1 AND lost <> "+isDamaged, p.id, database.JSON{Value: damaged}),
		database.Stmt("UPDATE drive_pack SET missing = ?2 WHERE id = ?1 AND missing <> ?2", p.id, len(damaged) > 0))
	if err != nil || len(damaged) > 0 || (info.Size == p.size && pack.Intact(data)) {
		return tally, err
	}
	// Every file can be read, but a recovery could not tell what the pack holds.
	swap, _, err := s.repack(ctx, p.owner, []string{p.id}, s.now().UnixNano())
	if err != nil || swap == nil {
		return tally, err
	}
	// Damage that devices have mended is no news.
	if !p.unsound {
		tally.PacksRewritten = 1
	}
	_, err = s.db.Batch(ctx, swap...)
	return tally, err
}
