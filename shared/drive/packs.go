package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"tidemark/internal/pack"
	"tidemark/internal/record"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// signPack gives a pack a key and a pending row. A repeat after a lost reply leaves a row that
// nothing will claim, which cleanup removes.
func (s *Service) signPack(ctx context.Context, c caller, req PackRequest) (PackUpload, error) {
	upload := objects.Upload{Size: req.Size}
	if req.Size < 1 || req.Size > maxPackSize {
		return PackUpload{}, invalid("size", fmt.Errorf("a pack has 1 to %d bytes", maxPackSize))
	}
	if len(req.MD5) != len(upload.MD5) {
		return PackUpload{}, invalid("md5", errors.New("it is 16 bytes, in base64"))
	}
	id, err := s.newPack(ctx, c.owner, req.Size)
	if err != nil {
		return PackUpload{}, err
	}
	upload.Key, upload.MD5 = packKey(id), [16]byte(req.MD5)
	put, err := s.objects.SignPut(ctx, upload, urlLife)
	if err != nil {
		return PackUpload{}, fmt.Errorf("sign upload: %w", err)
	}
	return PackUpload{ID: id, Put: put}, nil
}

// ownerTag starts the id of each of an owner's packs, so that the store alone says whose a pack is.
func ownerTag(owner string) string { return BlockHash([]byte(owner))[:ownerTagLength] }

const ownerTagLength = 16

// tagOf returns the ownerTag that a pack's id starts with, or nothing for the shorter ids of the first release.
func tagOf(packID string) string {
	if len(packID) <= 24 {
		return ""
	}
	return packID[:ownerTagLength]
}

func (s *Service) newPack(ctx context.Context, owner string, size int64) (id string, err error) {
	id = ownerTag(owner) + randomHex(12)
	_, err = database.Repeat(ctx, s.db, database.Stmt(
		"INSERT INTO drive_pack (id, owner, state, since, size) VALUES (?, ?, 'pending', ?, ?) ON CONFLICT DO NOTHING",
		id, owner, s.now().UnixNano(), size))
	if err != nil {
		return "", fmt.Errorf("add pack: %w", err)
	}
	return id, nil
}

func errPackGone() error {
	return api.Errorf(http.StatusNotFound, CodePackGone, "the pack did not arrive whole, or has been cleaned up; send its blocks again")
}

// commitPack makes a pack's blocks available. Doing so again does nothing.
func (s *Service) commitPack(ctx context.Context, owner string, req PackCommit) error {
	rows, err := database.Query(ctx, s.db, database.Stmt("SELECT state, size FROM drive_pack WHERE id = ? AND owner = ?", req.ID, owner))
	if err != nil {
		return fmt.Errorf("find pack: %w", err)
	}
	if len(rows) == 0 {
		return errPackGone()
	}
	size := rows[0].Int(1)
	if err := checkPacked(req.Blocks, size); err != nil || rows[0].Text(0) != "pending" {
		return err
	}
	info, err := s.objects.Stat(ctx, packKey(req.ID))
	if errors.Is(err, objects.ErrNotFound) || (err == nil && info.Size != size) {
		return errPackGone()
	} else if err != nil {
		return fmt.Errorf("check pack: %w", err)
	}
	now := s.now().UnixNano()
	blocks, total := packedRows(req.Blocks)
	pending := database.Stmt("EXISTS (SELECT 1 FROM drive_pack WHERE id = ? AND state = 'pending')", req.ID)
	_, err = database.Repeat(ctx, s.db,
		guard("pack_gone").Require("EXISTS (SELECT 1 FROM drive_pack WHERE id = ?)", req.ID),
		addBlocks(owner, req.ID, now, blocks, pending),
		countPack(req.ID), claimPack(req.ID, now, total),
		recount(database.Stmt("SELECT ? UNION ALL SELECT id FROM drive_pack WHERE owner = ? AND missing = 1 AND state = 'live'", req.ID, owner)))
	if guard("pack_gone").Failed(err) {
		return errPackGone()
	} else if err != nil {
		return fmt.Errorf("commit pack: %w", err)
	}
	return nil
}

// addBlocks records packedRows if a condition holds. A block that is stored already stays where it is,
// unless it was lost there.
func addBlocks(owner, packID string, now int64, rows string, condition database.Statement) database.Statement {
	return database.Stmt(`INSERT INTO drive_block (owner, hash, pack_id, position, length, codec, stored_length, crc, refs, stored_at)
		SELECT ?1, value->>0, ?2, value->>1, value->>2, value->>3, value->>4, value->>5, 0, ?3 FROM ?4 WHERE ?5
		ON CONFLICT DO UPDATE SET
			pack_id = iif(lost, excluded.pack_id, pack_id), position = iif(lost, excluded.position, position),
			length = iif(lost, excluded.length, length), codec = iif(lost, excluded.codec, codec),
			stored_length = iif(lost, excluded.stored_length, stored_length), crc = iif(lost, excluded.crc, crc),
			lost = 0, stored_at = iif(refs = 0, excluded.stored_at, 0)`,
		owner, packID, now, database.Stmt(record.Rows, rows), condition)
}

// countPack adds a pending pack to the stored total. It goes just before claimPack.
func countPack(id string) database.Statement {
	return database.Stmt("UPDATE drive_total SET bytes = bytes + (SELECT coalesce(sum(size), 0) FROM drive_pack WHERE id = ? AND state = 'pending')", id)
}

func claimPack(id string, now, blockBytes int64) database.Statement {
	return database.Stmt("UPDATE drive_pack SET state = 'live', since = ?, block_bytes = ? WHERE id = ? AND state = 'pending'", now, blockBytes, id)
}

// recount brings live_bytes up to date for the packs that a query names.
func recount(ids database.Statement) database.Statement {
	return database.Stmt(`UPDATE drive_pack SET live_bytes = (SELECT coalesce(sum(`+storedLength+`), 0) FROM drive_block WHERE pack_id = drive_pack.id)
		WHERE id IN (?)`, ids)
}

func checkPacked(blocks []PackedBlock, size int64) error {
	if len(blocks) == 0 || len(blocks) > MaxPackBlocks {
		return invalid("blocks", fmt.Errorf("a pack has 1 to %d blocks", MaxPackBlocks))
	}
	end := int64(0)
	for i, b := range blocks {
		stored := pack.Extent(b).Size()
		err := cmp.Or(Block{Hash: b.Hash, Length: b.Length}.check(), b.checkCodec())
		if err == nil && (b.Offset < end || b.Offset > size-stored) {
			err = errors.New("blocks lie inside the pack, in order, without overlap")
		}
		if err != nil {
			return invalid(fmt.Sprintf("blocks[%d]", i), err)
		}
		end = b.Offset + stored
	}
	return nil
}

// packedRows returns the blocks as rows with the fields of a [PackedBlock], and their total stored length.
func packedRows(blocks []PackedBlock) (rows string, total int64) {
	var w record.Writer
	for _, b := range blocks {
		w.Row().Text(b.Hash).Int(b.Offset, b.Length).Text(b.Codec).Int(b.StoredLength, int64(b.CRC))
		total += pack.Extent(b).Size()
	}
	return w.String(), total
}

func (b PackedBlock) checkCodec() error {
	switch {
	case b.Codec != "" && b.Codec != pack.Zstd && b.Codec != pack.Sealed:
		return errors.New("the codec is zstd, sealed or absent")
	case b.StoredLength < 0 || (b.StoredLength == 0) != (b.Codec == ""):
		return errors.New("a block has a stored_length if it has a codec, and not otherwise")
	}
	return nil
}

func packedBlocks(extents []pack.Extent) []PackedBlock {
	blocks := make([]PackedBlock, len(extents))
	for i, e := range extents {
		blocks[i] = PackedBlock(e)
	}
	return blocks
}
