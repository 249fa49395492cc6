package drive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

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
	for _, packed := range groupByPack(rows, true)[p.id] {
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

func readRange(ctx context.Context, store objects.Store, key string, offset, length int64) ([]byte, error) {
	body, err := store.Get(ctx, key, objects.Range{Offset: offset, Length: length})
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	data := make([]byte, length)
	_, err = io.ReadFull(body, data)
	return data, err
}

// readIndex returns the blocks that a pack names. It fails with [pack.ErrBadIndex] for a damaged one.
func readIndex(ctx context.Context, store objects.Store, object objects.Info) ([]pack.Extent, error) {
	if object.Size < 1 || object.Size > maxPackSize {
		return nil, pack.ErrBadIndex
	}
	r := &packReader{size: object.Size, fetch: func(offset, length int64) ([]byte, error) { return readRange(ctx, store, object.Key, offset, length) }}
	blocks, err := pack.Index(r, object.Size)
	if r.err != nil {
		return nil, r.err
	}
	return blocks, err
}

// packReader makes few requests of the reads of a zip's directory. It fetches a pack's end, then one other place,
// and for any more the whole pack, as the first format needs.
type packReader struct {
	size  int64
	fetch func(offset, length int64) ([]byte, error)
	// tail is the end of the pack.
	tail   []byte
	peeked bool
	err    error
}

func (r *packReader) ReadAt(p []byte, offset int64) (int, error) {
	const tailBytes = 512 << 10
	switch start := r.size - int64(len(r.tail)); {
	case r.err != nil || offset < 0 || offset >= r.size:
		return 0, io.EOF
	case r.tail == nil:
		r.tail, r.err = r.fetch(max(0, r.size-tailBytes), min(r.size, tailBytes))
	case offset >= start:
		return bytes.NewReader(r.tail).ReadAt(p, offset-start)
	case !r.peeked && offset+int64(len(p)) <= r.size:
		var data []byte
		data, r.err = r.fetch(offset, int64(len(p)))
		r.peeked = true
		return copy(p, data), r.err
	default:
		r.tail, r.err = r.fetch(0, r.size)
	}
	return r.ReadAt(p, offset)
}

// salvage looks for lost blocks in the owner's other packs, also those that are dead or that the database has
// forgotten, as after a restore from a backup.
func (k *checking) salvage(ctx context.Context) error {
	wanted, err := database.Query(ctx, k.db, database.Stmt(
		"SELECT 1 FROM drive_block INDEXED BY idx_drive_block_lost WHERE owner = ? AND lost = 1 AND refs > 0 AND ? LIMIT 1", k.owner, k.request.Repair))
	if err != nil || len(wanted) == 0 {
		k.nextPhase()
		return err
	}
	page, err := k.objects.List(ctx, objects.ListParams{Prefix: packPrefix, After: k.at.Key, Limit: 20})
	if err != nil {
		return fmt.Errorf("list packs: %w", err)
	}
	for _, object := range page.Objects {
		k.at.Key = object.Key
		found, err := k.salvageFrom(ctx, object)
		if k.progress.BlocksFound += found; err != nil || found > 0 {
			return err
		}
	}
	if !page.More {
		k.nextPhase()
	}
	return nil
}

// salvageFrom copies the lost blocks that a pack has into a new one.
func (k *checking) salvageFrom(ctx context.Context, object objects.Info) (found int64, err error) {
	id := packIDOf(object.Key)
	// A hash is no proof of having had the content, so other owners' packs stay closed.
	if !namesOwner(id, k.owner) {
		rows, err := database.Query(ctx, k.db, database.Stmt(
			"SELECT 1 FROM drive_pack WHERE id = ?1 AND owner = ?2 UNION ALL SELECT 1 FROM drive_block WHERE pack_id = ?1 AND +owner = ?2 LIMIT 1", id, k.owner))
		if err != nil || len(rows) == 0 {
			return 0, err
		}
	}
	blocks, err := readIndex(ctx, k.objects, object)
	if errors.Is(err, pack.ErrBadIndex) || errors.Is(err, objects.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	hashes := make([]string, len(blocks))
	for i, b := range blocks {
		hashes[i] = b.Hash
	}
	rows, err := database.Query(ctx, k.db, database.Stmt(
		"SELECT key FROM json_each(?) CROSS JOIN drive_block ON owner = ? AND hash = value WHERE lost AND refs > 0", database.JSON{Value: hashes}, k.owner))
	if err != nil || len(rows) == 0 {
		return 0, err
	}
	wanted := make([]PackedBlock, len(rows))
	for i, row := range rows {
		wanted[i] = PackedBlock(blocks[row.Int(0)])
	}
	w := pack.NewWriter(nil)
	damaged, err := k.readBlocks(ctx, id, wanted, w.Add)
	if err != nil || len(damaged) == len(wanted) {
		return 0, err
	}
	newID, copies, err := k.putPack(ctx, k.owner, w)
	if err != nil {
		return 0, err
	}
	return int64(len(copies)), k.commitPack(ctx, k.owner, PackCommit{ID: newID, Blocks: copies})
}

func packedBlocks(extents []pack.Extent) []PackedBlock {
	blocks := make([]PackedBlock, len(extents))
	for i, e := range extents {
		blocks[i] = PackedBlock(e)
	}
	return blocks
}
