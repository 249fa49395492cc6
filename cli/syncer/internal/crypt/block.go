package crypt

import (
	"encoding/binary"
	"hash/crc32"

	"tidemark/internal/pack"
)

// A sealed block's plaintext is one of these bytes, the payload's length in four, the payload, and zeros.
const (
	plainPayload = 0
	zstdPayload  = 1
	headerSize   = 5
)

// Codec turns blocks into their stored form and back. What a method returns holds until the next call.
type Codec struct {
	// Key may be nil.
	Key *Key

	zstd         pack.Codec
	body, sealed []byte
}

// Encode compresses a block, and seals it if there is a key.
func (c *Codec) Encode(hash string, data []byte) (pack.Extent, []byte) {
	if c.Key == nil {
		return c.zstd.Encode(hash, data)
	}
	payload, compressed := c.zstd.Compress(data)
	c.body = append(c.body[:0], plainPayload)
	if compressed {
		c.body[0] = zstdPayload
	}
	c.body = append(binary.BigEndian.AppendUint32(c.body, uint32(len(payload))), payload...)
	c.body = append(c.body, make([]byte, int(roundUp(int64(len(payload))))-len(payload))...)
	c.sealed = c.Key.blocks.Seal(c.sealed[:0], nil, c.body, []byte(hash))
	return pack.Extent{
		Hash: hash, Length: roundUp(int64(len(data))), Codec: pack.Sealed, StoredLength: int64(len(c.sealed)), CRC: crc32.ChecksumIEEE(c.sealed),
	}, c.sealed
}

// Decode is the inverse of Encode. It fails with [pack.ErrDamaged] unless the result has the block's hash.
// With a key, it does not take the server's word for the block's codec.
func (c *Codec) Decode(block pack.Extent, stored []byte) (data []byte, err error) {
	if c.Key == nil {
		return c.zstd.Decode(block, stored)
	}
	if c.body, err = c.Key.blocks.Open(c.body[:0], nil, stored, []byte(block.Hash)); err != nil || len(c.body) < headerSize {
		return nil, pack.ErrDamaged
	}
	form, length, data := c.body[0], binary.BigEndian.Uint32(c.body[1:]), c.body[headerSize:]
	if int64(length) > int64(len(data)) {
		return nil, pack.ErrDamaged
	}
	data = data[:length]
	if form == zstdPayload {
		data, err = c.zstd.Decompress(data, block.Length)
	}
	if err != nil || c.Key.Hash(data) != block.Hash {
		return nil, pack.ErrDamaged
	}
	return data, nil
}
