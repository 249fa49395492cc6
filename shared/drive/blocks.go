package drive

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/pack"
	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

const (
	packPrefix = "packs/"
	packSuffix = ".zip"
	urlLife    = time.Hour
)

func packKey(id string) string { return packPrefix + id + packSuffix }

func packIDOf(key string) string {
	return strings.TrimSuffix(strings.TrimPrefix(key, packPrefix), packSuffix)
}

// placed holds blocks by the pack that they are in.
type placed map[string][]PackedBlock

func (p placed) ids() []string { return slices.Sorted(maps.Keys(p)) }

// drop takes some blocks out of a pack, and the pack out with its last.
func (p placed) drop(id string, which func(PackedBlock) bool) {
	if p[id] = slices.DeleteFunc(p[id], which); len(p[id]) == 0 {
		delete(p, id)
	}
}

// storedLength is how much of its pack a row of drive_block takes.
const storedLength = "iif(stored_length, stored_length, length)"

// locateQuery finds the owner's blocks among the key and value columns of a query, for groupByPack. The
// value is a hash, and the key names it in the answer: the hash again, or its index in a list that the
// caller has, which is far shorter. A lost block may be in no pack at all.
func locateQuery(owner string, hashes database.Statement, limit int) database.Statement {
	return joinPlaces(database.Stmt(`SELECT pack_id, h.key AS hash, position, length, codec, stored_length, crc, lost
		FROM (?) h CROSS JOIN drive_block b ON b.owner = ? AND b.hash = h.value WHERE pack_id <> '' LIMIT ?`, hashes, owner, limit))
}

// indexed gives locateQuery some hashes, each with its index.
func indexed(hashes []string) database.Statement {
	return database.Stmt("SELECT key, value FROM json_each(?)", database.JSON{Value: hashes})
}

// joinPlaces makes one row for each pack of the rows of drive_block that a query yields.
func joinPlaces(blocks database.Statement) database.Statement {
	return database.Stmt(`SELECT pack_id, group_concat(printf('%s/%d/%d/%s/%d/%d/%d', hash, position, length, codec, stored_length, crc, lost), '/')
		FROM (?) GROUP BY pack_id`, blocks)
}

// groupByPack reads the result of joinPlaces, where asked is what was given to indexed, if anything. A lost
// block is still worth trying to download: the store may only have been misconfigured when it was marked.
func groupByPack(rows database.Rows, asked []string, lostToo bool) placed {
	packs, seen := placed{}, map[string]bool{}
	for _, row := range rows {
		id := row.Text(0)
		for r := record.NewReader(row.Text(1)); r.Rest() != ""; {
			block := PackedBlock{Hash: hashOfKey(r.Text(), asked), Offset: r.Int(), Length: r.Int(), Codec: r.Text(), StoredLength: r.Int(), CRC: uint32(r.Int())}
			if lost := r.Int() != 0; (lostToo || !lost) && !seen[block.Hash] {
				packs[id], seen[block.Hash] = append(packs[id], block), true
			}
		}
	}
	return packs
}

// hashOfKey tells an index from a hash by its length, since a hash too can be all digits.
func hashOfKey(key string, asked []string) string {
	const longestIndex = 10
	if len(key) <= longestIndex {
		if index, err := strconv.ParseUint(key, 10, 64); err == nil && index < uint64(len(asked)) {
			return asked[index]
		}
	}
	return key
}

// sign returns as many downloads as one response holds.
func (s *Service) sign(ctx context.Context, c caller, packs placed) ([]PackSource, error) {
	const most = 500
	sources := []PackSource{}
	if !c.knows(FeatureCodecs) {
		plain, err := s.signPlain(ctx, packs)
		if err != nil {
			return nil, err
		}
		sources = append(sources, plain[:min(len(plain), most)]...)
	}
	for _, id := range packs.ids()[:min(len(packs), most-len(sources))] {
		get, err := s.objects.SignGet(ctx, packKey(id), urlLife)
		if err != nil {
			return nil, fmt.Errorf("sign download: %w", err)
		}
		sources = append(sources, PackSource{ID: id, Get: get, Blocks: packs[id]})
	}
	return sources, nil
}

func (s *Service) locate(ctx context.Context, c caller, req LocateRequest) (Locations, error) {
	if len(req.Hashes) > MaxPageItems {
		return Locations{}, tooMany("hashes", MaxPageItems)
	}
	rows, err := database.Query(ctx, s.db, locateQuery(c.owner, indexed(req.Hashes), MaxPageItems))
	if err != nil {
		return Locations{}, fmt.Errorf("locate blocks: %w", err)
	}
	packs := groupByPack(rows, req.Hashes, true)
	if req.Verify {
		// The work is bounded, and the map's order is random, so repeated calls cover everything.
		const most = 64
		ids := slices.Collect(maps.Keys(packs))
		if err := s.dropMissing(ctx, c.owner, packs, ids[:min(len(ids), most)]); err != nil {
			return Locations{}, err
		}
		if err := s.dropDamaged(ctx, c.owner, packs); err != nil {
			return Locations{}, err
		}
	}
	sources, err := s.sign(ctx, c, packs)
	return Locations{Packs: sources}, err
}

// dropMissing looks for packs in the store. Those that it says it does not have are marked, and
// taken out of packs. A store that gives no answer proves nothing.
func (s *Service) dropMissing(ctx context.Context, owner string, packs placed, ids []string) error {
	looking, stop := context.WithTimeout(ctx, 5*time.Second)
	defer stop()
	errs := make([]error, len(ids))
	var group errgroup.Group
	group.SetLimit(16)
	for i, id := range ids {
		group.Go(func() error {
			_, errs[i] = s.objects.Stat(looking, packKey(id))
			return nil
		})
	}
	_ = group.Wait()
	for i, id := range ids {
		if errors.Is(errs[i], objects.ErrNotFound) {
			if err := s.markLost(ctx, owner, id, nil); err != nil {
				return err
			}
			delete(packs, id)
		}
	}
	return nil
}

// lookForReplacing marks the missing packs among those that hold what some changes put in the place of other
// content. A client without [FeatureCare] restores a version without having read it.
func (s *Service) lookForReplacing(ctx context.Context, owner string, req CommitRequest) error {
	hashes, lists := []string{}, []int64{}
	for _, c := range req.Changes {
		if c.IfMatch != "" && c.Source != 0 {
			lists = append(lists, c.Source)
		} else if c.IfMatch != "" && c.Size > 0 {
			hashes = append(hashes, c.Hash)
		}
	}
	if len(hashes)+len(lists) == 0 {
		return nil
	}
	rows, err := database.Query(ctx, s.db, locateQuery(owner, database.Stmt(`? UNION ALL
		SELECT entry.value->>'hash', entry.value->>'hash' FROM drive_version v, json_each(`+listOf("v")+`) entry
		WHERE v.drive_id = (SELECT id FROM drive WHERE id = ? AND owner = ?) AND v.seq IN (SELECT value FROM json_each(?))`,
		indexed(hashes), req.DriveID, owner, database.JSON{Value: lists}), 2*MaxPageItems))
	if err != nil {
		return fmt.Errorf("locate blocks: %w", err)
	}
	_, err = s.stillStored(ctx, owner, rows, hashes)
	return err
}

// dropDamaged reads some of the blocks, and marks and takes out those that do not have their hash.
func (s *Service) dropDamaged(ctx context.Context, owner string, packs placed) error {
	reading, stop := context.WithTimeout(ctx, 10*time.Second)
	defer stop()
	budget := 4
	for id, blocks := range packs {
		if budget--; budget < 0 {
			break
		}
		bad, err := s.readBlocks(reading, id, blocks, func(pack.Extent, []byte) {})
		if err != nil || len(bad) == 0 {
			continue
		}
		if err := s.markLost(ctx, owner, id, bad); err != nil {
			return err
		}
		packs.drop(id, func(b PackedBlock) bool { return slices.Contains(bad, b.Hash) })
	}
	return nil
}

// readBlocks hands use the stored bytes of the sound blocks of a pack, and returns the hashes of the
// damaged ones.
func (s *Service) readBlocks(ctx context.Context, id string, blocks []PackedBlock, use func(pack.Extent, []byte)) (damaged []string, err error) {
	extents := make([]pack.Extent, len(blocks))
	for i, b := range blocks {
		extents[i] = pack.Extent(b)
	}
	var codec pack.Codec
	sound := map[string]bool{}
	err = s.readStored(ctx, id, extents, func(b pack.Extent, stored []byte) {
		if codec.Sound(b, stored) {
			sound[b.Hash] = true
			use(b, stored)
		}
	})
	if err != nil {
		return nil, err
	}
	for _, b := range blocks {
		if !sound[b.Hash] {
			damaged = append(damaged, b.Hash)
		}
	}
	return damaged, nil
}

// readStored hands use what a pack has at the place of each block. It passes over those past its end.
func (s *Service) readStored(ctx context.Context, id string, blocks []pack.Extent, use func(pack.Extent, []byte)) error {
	info, err := s.objects.Stat(ctx, packKey(id))
	if err != nil {
		return err
	}
	blocks = slices.DeleteFunc(blocks, func(b pack.Extent) bool { return b.Offset+b.Size() > info.Size })
	for _, span := range pack.Spans(blocks, maxPackSize) {
		data, err := readRange(ctx, s.objects, packKey(id), span.Offset, span.Length)
		if err != nil {
			return err
		}
		_ = span.Split(data, func(b pack.Extent, stored []byte) error { // The whole span has been read.
			use(b, stored)
			return nil
		})
	}
	return nil
}

// markLost asks devices for some blocks of a pack again, or with nil for all of them. The rows keep
// their places, so that nothing is forgotten, or cleaned up, on the word of a misconfigured store.
func (s *Service) markLost(ctx context.Context, owner, packID string, hashes []string) error {
	_, err := database.Repeat(ctx, s.db,
		database.Stmt("UPDATE drive_pack SET missing = 1 WHERE id = ? AND owner = ?", packID, owner),
		database.Stmt(`UPDATE drive_block INDEXED BY idx_drive_block_pack SET lost = 1
			WHERE pack_id = ? AND owner = ? AND (? OR hash IN (SELECT value FROM json_each(?)))`,
			packID, owner, hashes == nil, database.JSON{Value: hashes}))
	if err != nil {
		return fmt.Errorf("mark pack as missing: %w", err)
	}
	return nil
}
