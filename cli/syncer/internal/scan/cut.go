package scan

import (
	"cmp"
	"context"
	"fmt"
	"hash/crc32"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// A file's hash depends on where it is cut. So a file is first hashed along a guide, which is a list of
// blocks that it is thought to have had. If it is unchanged it keeps its hash, whoever cut it and how. If
// not, it keeps the blocks that are still in their places, and only the rest is cut anew.

// piece is a block that has been found in a file.
type piece struct {
	drive.Block
	offset int64
	crc    uint32
}

func (r Reader) pieceOf(offset int64, data []byte) piece {
	return piece{drive.Block{Hash: r.Key.Hash(data), Length: int64(len(data))}, offset, crc32.ChecksumIEEE(data)}
}

// cut hashes the blocks of a file, along the best of some guides.
func (r Reader) cut(ctx context.Context, file *disk.File, job reading) (*tree.Parts, error) {
	size := file.Opened.Size
	if size > drive.MaxFileBlocks*r.Chunks.BlockSize {
		return nil, fmt.Errorf("it is larger than %d GiB, the most that a drive holds in one file", drive.MaxFileBlocks*drive.MaxBlockSize>>30)
	}
	c := &cutting{Reader: r, file: file, size: size, progress: job.progress}
	var err error
	if len(job.guides) == 0 && size <= r.Chunks.BlockSize {
		err = c.whole()
	} else {
		err = c.along(ctx, c.choose(job.guides))
	}
	if err != nil {
		return nil, err
	}
	parts := &tree.Parts{Blocks: make([]drive.Block, len(c.pieces)), CRCs: make([]uint32, len(c.pieces))}
	for i, p := range c.pieces {
		parts.Blocks[i], parts.CRCs[i] = p.Block, p.crc
	}
	return parts, ctx.Err()
}

// cutting is one file that is being cut.
type cutting struct {
	Reader
	file     *disk.File
	size     int64
	progress *meter.Meter

	mu     sync.Mutex
	pieces []piece
	// covered is the sum of their lengths.
	covered int64
}

func (c *cutting) add(p piece) {
	c.progress.Add(p.Length)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pieces, c.covered = append(c.pieces, p), c.covered+p.Length
}

func (c *cutting) startOver() {
	c.progress.Add(-c.covered)
	c.pieces, c.covered = nil, 0
}

// inParallel waits for the work that start sets going, and puts the pieces in order.
func (c *cutting) inParallel(ctx context.Context, start func(context.Context, *errgroup.Group)) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(1)
	if c.isLarge(c.size) {
		group.SetLimit(c.Workers)
	}
	start(groupCtx, group)
	err := cmp.Or(group.Wait(), ctx.Err())
	slices.SortFunc(c.pieces, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
	return err
}

func (c *cutting) whole() error {
	if c.size == 0 {
		return nil
	}
	return c.file.WithRange(0, c.size, func(data []byte) error {
		c.add(c.pieceOf(0, data))
		return nil
	})
}

// choose returns the first guide that begins as the file does, or else the first.
func (c *cutting) choose(guides [][]drive.Block) []drive.Block {
	const mostReads = 8
	if len(guides) == 0 {
		return nil
	}
	starts := map[int64]string{}
	for _, guide := range guides {
		first := guide[0]
		if len(guides) > 1 && starts[first.Length] == "" && len(starts) < mostReads {
			_ = c.file.WithRange(0, first.Length, func(data []byte) error { // If it cannot be read, it is no match.
				starts[first.Length] = c.Key.Hash(data)
				return nil
			})
		}
		if starts[first.Length] == first.Hash {
			return guide
		}
	}
	return guides[0]
}

func (c *cutting) along(ctx context.Context, guide []drive.Block) error {
	fixed := c.Chunks.Fixed(c.size)
	switch size := tree.SizeOf(guide); {
	case len(guide) == 0:
	case fixed && (size != c.size || c.isFixed(guide)):
		guide = nil // It has nothing to add.
	case size < c.size:
		guide = guide[:len(guide)-1] // Or a log would have a short block for each time that it was synced.
	}
	if err := c.follow(ctx, guide); err != nil || c.covered == c.size {
		return err
	}
	if fixed {
		c.startOver()
	}
	if err := c.fill(ctx); err != nil || len(c.pieces) <= drive.MaxFileBlocks {
		return err
	}
	c.startOver()
	return c.fill(ctx)
}

func (c *cutting) isFixed(guide []drive.Block) bool {
	return !slices.ContainsFunc(guide[:len(guide)-1], func(b drive.Block) bool { return b.Length != c.Chunks.BlockSize })
}

// follow adds the blocks of a guide that are still in their places.
func (c *cutting) follow(ctx context.Context, guide []drive.Block) error {
	return c.inParallel(ctx, func(ctx context.Context, group *errgroup.Group) {
		for offset, b := range tree.Offsets(guide) {
			if offset+b.Length > c.size || ctx.Err() != nil {
				return
			}
			group.Go(func() error {
				return c.file.WithRange(offset, b.Length, func(data []byte) error {
					if p := c.pieceOf(offset, data); p.Hash == b.Hash {
						c.add(p)
					}
					return nil
				})
			})
		}
	})
}

// fill cuts the gaps between the pieces.
func (c *cutting) fill(ctx context.Context) error {
	cutter := c.Chunks.For(c.size)
	window := max(c.Chunks.BlockSize, 2*cutter.Longest())
	kept := append(slices.Clone(c.pieces), piece{offset: c.size})
	return c.inParallel(ctx, func(ctx context.Context, group *errgroup.Group) {
		from := int64(0)
		for _, next := range kept {
			for from < next.offset && ctx.Err() == nil {
				// Only the end of one window's blocks says where the next begins. Hashing them goes on meanwhile.
				start, length, end := from, min(window, next.offset-from), make(chan int64, 1)
				group.Go(func() error {
					return c.file.WithRange(start, length, func(data []byte) error {
						blocks, rest := cutter.Split(data, start+length == next.offset)
						end <- start + length - int64(len(rest))
						c.addAll(start, blocks)
						return nil
					})
				})
				select {
				case from = <-end:
				case <-ctx.Done():
				}
			}
			from = next.offset + next.Length
		}
	})
}

func (c *cutting) addAll(offset int64, blocks [][]byte) {
	for _, data := range blocks {
		c.add(c.pieceOf(offset, data))
		offset += int64(len(data))
	}
}
