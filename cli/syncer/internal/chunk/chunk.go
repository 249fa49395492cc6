// Package chunk decides where a file is cut into blocks. It does no I/O.
package chunk

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"
)

// Config says how a drive's files are cut.
type Config struct {
	// BlockSize is the length of the largest block. A file of up to this size is one block.
	BlockSize int64
	// ByContent cuts where the bytes say, so that an insertion changes one block. Without it every block
	// but the last has BlockSize.
	ByContent bool
	// Key, if set, keeps the server from knowing a file by the lengths of its blocks.
	Key []byte
}

// steps gives the mean length of a file's blocks, as a part of BlockSize, by the file's size in multiples of it.
// Blocks grow with the file to keep its list short. An insertion that takes a file over a step has it cut anew,
// so none is at a round size.
var steps = []struct{ below, part int64 }{{45, 16}, {90, 8}, {2900, 4}, {5800, 2}}

func (c Config) mean(size int64) int64 {
	const least = 8
	for _, step := range steps {
		if c.ByContent && size > c.BlockSize && size < step.below*c.BlockSize {
			return max(c.BlockSize/step.part, least)
		}
	}
	return c.BlockSize
}

// Fixed reports whether a file of this size is cut at multiples of BlockSize.
func (c Config) Fixed(size int64) bool { return c.mean(size) == c.BlockSize }

// Estimate returns about how many blocks a file of this size has.
func (c Config) Estimate(size int64) int { return int(size/c.mean(size)) + 1 }

// Cutter cuts one file where a gear hash of the last 64 bytes is small, as FastCDC does. The libraries' loops
// take two to three times as long as this one, and the cuts must not move with a new version of one.
type Cutter struct {
	gear              [256]uint64
	shortest, longest int
	// mask has the bits of the hash that must be zero.
	mask uint64
}

// For returns the cutter of a file of this size.
func (c Config) For(size int64) *Cutter {
	mean := int(c.mean(size))
	if c.Fixed(size) {
		return &Cutter{shortest: mean, longest: mean}
	}
	// The first three quarters of a block are passed over, and from there a cut comes after a quarter on average.
	cutter := &Cutter{shortest: mean / 4 * 3, longest: 2 * mean, mask: ^(math.MaxUint64 >> bits.TrailingZeros(uint(mean/4)))}
	mac := hmac.New(sha256.New, c.Key)
	for i := range cutter.gear {
		mac.Reset()
		mac.Write([]byte{byte(i)})
		cutter.gear[i] = binary.BigEndian.Uint64(mac.Sum(nil))
	}
	return cutter
}

// Longest is the length of the longest block.
func (c *Cutter) Longest() int64 { return int64(c.longest) }

// Split returns the blocks at the start of data. Unless data is the last, it leaves over the rest that
// may belong with what follows.
func (c *Cutter) Split(data []byte, last bool) (blocks [][]byte, rest []byte) {
	for len(data) > 0 {
		n := c.firstCut(data[:min(len(data), c.longest)])
		if n == len(data) && n < c.longest && !last {
			break
		}
		blocks, data = append(blocks, data[:n]), data[n:]
	}
	return blocks, data
}

func (c *Cutter) firstCut(data []byte) int {
	if len(data) <= c.shortest {
		return len(data)
	}
	gear, mask, hash := &c.gear, c.mask, uint64(0)
	for _, b := range data[max(c.shortest-64, 0):c.shortest] {
		hash = hash<<1 + gear[b]
	}
	for i, b := range data[c.shortest:] {
		hash = hash<<1 + gear[b]
		if hash&mask == 0 {
			return c.shortest + i + 1
		}
	}
	return len(data)
}
