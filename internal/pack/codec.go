package pack

import (
	"crypto/sha256"
	"encoding/hex"
	"hash/crc32"
	"runtime"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// The forms of a block beside its plain bytes.
const (
	// Zstd is one Zstandard frame.
	Zstd = "zstd"
	// Sealed is encrypted. Only a device with the drive's key can read it.
	Sealed = "sealed"
)

// MaxBlockSize is the length of the largest block.
const MaxBlockSize = 4 << 20

// Each of a coder's workers holds some megabytes. The options are constants, so they cannot fail.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(coders()), zstd.WithEncoderCRC(false), zstd.WithWindowSize(2<<20))
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(coders()), zstd.WithDecoderMaxMemory(MaxBlockSize), zstd.WithDecodeAllCapLimit(true))
		return d
	})
)

func coders() int { return min(runtime.GOMAXPROCS(0), 4) }

// Codec compresses and decompresses blocks. What a method returns holds until the next call.
type Codec struct{ buf, sample []byte }

// Compress returns data as a Zstandard frame, or data itself and false if that saves too little to be
// worth decoding.
func (c *Codec) Compress(data []byte) (stored []byte, compressed bool) {
	// A large block of media or of an archive is known by a sample, for a fraction of the work.
	const samples, sampleSize = 16, 1 << 10
	if len(data) >= 8*samples*sampleSize {
		c.sample = c.sample[:0]
		for i := range samples {
			c.sample = append(c.sample, data[i*len(data)/samples:][:sampleSize]...)
		}
		if !c.shrinks(c.sample) {
			return data, false
		}
	}
	if !c.shrinks(data) {
		return data, false
	}
	return c.buf, true
}

func (c *Codec) shrinks(data []byte) bool {
	c.buf = encoder().EncodeAll(data, c.buf[:0])
	return len(c.buf) < len(data)-len(data)/64
}

// Decompress fails with [ErrDamaged] for a frame that holds more than limit bytes.
func (c *Codec) Decompress(frame []byte, limit int64) ([]byte, error) {
	// With this much room to spare the decoder copies in whole words.
	const slack = 16
	room := int(min(max(limit, 0), MaxBlockSize)) + slack
	c.buf = slices.Grow(c.buf[:0], room)
	data, err := decoder().DecodeAll(frame, c.buf[:0:room])
	if err != nil || int64(len(data)) > limit {
		return nil, ErrDamaged
	}
	return data, nil
}

// Encode returns the stored form of a block of a drive that is not encrypted.
func (c *Codec) Encode(hash string, data []byte) (Extent, []byte) {
	block := Extent{Hash: hash, Length: int64(len(data))}
	stored, compressed := c.Compress(data)
	if compressed {
		block.Codec, block.StoredLength = Zstd, int64(len(stored))
	}
	return block, stored
}

// Decode is the inverse of Encode. It fails with [ErrDamaged] unless the result has the block's hash.
func (c *Codec) Decode(block Extent, stored []byte) (data []byte, err error) {
	data = stored
	if block.Codec == Zstd {
		if data, err = c.Decompress(stored, block.Length); err != nil {
			return nil, err
		}
	}
	if sum := sha256.Sum256(data); hex.EncodeToString(sum[:]) != block.Hash {
		return nil, ErrDamaged
	}
	return data, nil
}

// Sound reports whether stored bytes are those of the block, as far as can be told without a key.
func (c *Codec) Sound(block Extent, stored []byte) bool {
	if block.Codec == Sealed {
		return crc32.ChecksumIEEE(stored) == block.CRC
	}
	_, err := c.Decode(block, stored)
	return err == nil
}
