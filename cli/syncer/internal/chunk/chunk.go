// Package chunk decides where a file is cut into blocks. It does no I/O.
package chunk

import (
	"math/bits"

	chunkers "github.com/PlakarKorp/go-cdc-chunkers"
	"github.com/PlakarKorp/go-cdc-chunkers/chunkers/fastcdc"

	"tidemark/shared/drive"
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

// shortest is the least length of a block of a file of this size, but for the last. It is half their mean.
// It grows with the file, which keeps the list short, and leaves room for the blocks of later edits.
func (c Config) shortest(size int64) int64 {
	if !c.ByContent || size <= c.BlockSize {
		return c.BlockSize
	}
	const blocks = drive.MaxFileBlocks / 2
	return min(max(c.BlockSize/32, 4, 1<<bits.Len64(uint64((size-1)/blocks))), c.BlockSize)
}

// Fixed reports whether a file of this size is cut at multiples of BlockSize.
func (c Config) Fixed(size int64) bool { return c.shortest(size) == c.BlockSize }

// Estimate returns about how many blocks a file of this size has.
func (c Config) Estimate(size int64) int {
	return int(size/min(2*c.shortest(size), c.BlockSize)) + 1
}

// Cutter cuts one file.
type Cutter struct {
	cdc     fastcdc.FastCDC
	options chunkers.ChunkerOpts
}

// For returns the cutter of a file of this size.
func (c Config) For(size int64) (*Cutter, error) {
	shortest := c.shortest(size)
	cutter := &Cutter{options: chunkers.ChunkerOpts{
		MinSize: int(shortest), NormalSize: int(shortest), MaxSize: int(min(4*shortest, c.BlockSize)), Key: c.Key,
	}}
	return cutter, cutter.cdc.Setup(&cutter.options)
}

// Longest is the length of the longest block.
func (c *Cutter) Longest() int64 { return int64(c.options.MaxSize) }

// Split returns the blocks at the start of data. Unless data is the last, it leaves over the rest that
// may belong with what follows.
func (c *Cutter) Split(data []byte, last bool) (blocks [][]byte, rest []byte) {
	for len(data) > 0 {
		n := c.cdc.Algorithm(&c.options, data, len(data))
		if n == len(data) && n < c.options.MaxSize && !last {
			break
		}
		blocks, data = append(blocks, data[:n]), data[n:]
	}
	return blocks, data
}
