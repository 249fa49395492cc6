package syncer

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// hashChanged gives every file its hash: the baseline's if the file is provably the same, and
// otherwise by reading it.
func (c *cycle) hashChanged(ctx context.Context) error {
	var unknown []*localNode
	var walk func(l *localNode, b *baseNode)
	walk = func(l *localNode, b *baseNode) {
		for key, kid := range l.Kids {
			switch row := b.Kid(key); {
			case kid.Val.opaque:
			case kid.Val.typ == syncplan.Folder:
				walk(kid, row)
			case row == nil || !c.recall(&kid.Val, &row.Val):
				unknown = append(unknown, kid)
			}
		}
	}
	walk(c.local, c.base)
	if len(unknown) == 0 {
		return nil
	}
	// The files of a renamed folder are untouched, and need not be read for their new path.
	byInode := map[uint64]*state.Row{}
	c.base.Walk(func(b *baseNode) { byInode[b.Val.Stat.Inode] = &b.Val })
	var total int64
	unknown = slices.DeleteFunc(unknown, func(l *localNode) bool {
		if row := byInode[l.Val.stat.Inode]; row != nil && row.Type == syncplan.File && c.recall(&l.Val, row) {
			return true
		}
		total += l.Val.stat.Size
		return false
	})
	progress := c.meter("reading", total)
	read := func(l *localNode) {
		if err := c.read(ctx, l.Spelled(), &l.Val, progress); err != nil {
			c.leaveOut(l, err)
		}
	}
	// Small files share the workers; a large one has them all, for its blocks.
	large := func(l *localNode) bool { return l.Val.stat.Size > 4*c.blockSize }
	var big, small []*localNode
	for _, l := range unknown {
		if large(l) {
			big = append(big, l)
		} else {
			small = append(small, l)
		}
	}
	c.each(ctx, len(small), func(i int) { read(small[i]) })
	for _, l := range big {
		read(l)
	}
	return ctx.Err()
}

// recall takes a file's hash from a row, if no change can have escaped the metadata.
func (c *cycle) recall(l *local, row *state.Row) bool {
	if c.opts.Rehash || l.stat != row.Stat || !row.Stat.Settled(row.ReadAt) {
		return false
	}
	l.hash, l.blocks, l.readAt = row.LocalHash, row.Blocks, row.ReadAt
	return true
}

// buffers holds block-sized scratch space.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// withBuffer lends size bytes to use.
func withBuffer(size int64, use func(buf []byte) error) error {
	buf, _ := buffers.Get().(*[]byte)
	defer buffers.Put(buf)
	*buf = resize(*buf, size)
	return use(*buf)
}

// read hashes what is at path into l. What it records is one state that the file really had: a file
// that changes meanwhile gives errChanged.
func (c *cycle) read(ctx context.Context, path string, l *local, progress *meter) error {
	// This is compared with the file system's clock, so it is never the injected one.
	l.readAt = time.Now().UnixNano()
	if l.typ == syncplan.Symlink {
		return c.readLink(path, l)
	}
	file, err := c.root.Read(path)
	if err != nil {
		return changedIfGone(err)
	}
	defer file.Release()
	l.stat = file.Opened
	count := (l.stat.Size + c.blockSize - 1) / c.blockSize
	if count > drive.MaxFileBlocks {
		return fmt.Errorf("it is larger than %d GiB, the most that a drive holds in one file", drive.MaxFileBlocks*drive.MaxBlockSize>>30)
	}
	blocks, crcs, errs := make([]drive.Block, count), make([]uint32, count), make([]error, count)
	readBlock := func(i int) {
		offset := int64(i) * c.blockSize
		errs[i] = withBuffer(min(c.blockSize, l.stat.Size-offset), func(buf []byte) error {
			if err := file.ReadAt(buf, offset); err != nil {
				return err
			}
			blocks[i], crcs[i] = drive.Block{Hash: drive.BlockHash(buf), Length: int64(len(buf))}, crc32.ChecksumIEEE(buf)
			progress.add(int64(len(buf)))
			return nil
		})
	}
	if count > 4 {
		c.each(ctx, int(count), readBlock)
	} else {
		for i := range blocks {
			readBlock(i)
		}
	}
	after, err := file.Stat()
	if err := errors.Join(append(errs, err, ctx.Err())...); err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	} else if err != nil || after != l.stat {
		return errChanged
	}
	l.hash, l.crcs, l.blocks = drive.ContentHash(blocks), crcs, nil
	if count > 1 {
		l.blocks = blocks
	}
	return nil
}

func (c *cycle) readLink(path string, l *local) (err error) {
	if l.target, err = c.root.Readlink(path); err != nil {
		return changedIfGone(err)
	}
	l.hash = drive.BlockHash([]byte(l.target))
	return drive.CheckTarget(l.target)
}

// contentBlocks returns a file's blocks, however many.
func (l *local) contentBlocks() []drive.Block {
	return blocksOf(l.typ, l.hash, l.stat.Size, l.blocks)
}

func blocksOf(typ syncplan.Type, hash string, size int64, list []drive.Block) []drive.Block {
	switch {
	case typ != syncplan.File || size == 0:
		return nil
	case drive.IsList(hash):
		return list
	default:
		return []drive.Block{{Hash: hash, Length: size}}
	}
}

// checkUnchanged is the last look before a file is replaced or deleted.
func (c *cycle) checkUnchanged(ctx context.Context, l *localNode) error {
	path := l.Spelled()
	st, err := c.root.Lstat(path)
	if err != nil {
		return changedIfGone(err)
	}
	if st == l.Val.stat && st.Settled(l.Val.readAt) {
		return nil
	}
	now := local{typ: typeOf(st), stat: st}
	if now.typ != l.Val.typ || st.Executable() != l.Val.stat.Executable() {
		return errChanged
	}
	if err := c.read(ctx, path, &now, &meter{}); err != nil {
		return err
	}
	// Reading takes time, in which an editor may have put another file under the name.
	if st, err = c.root.Lstat(path); err != nil || st != now.stat || now.hash != l.Val.hash {
		return errChanged
	}
	return nil
}

// absent reports whether nothing is at a disk path.
func (c *cycle) absent(path string) bool {
	_, err := c.root.Lstat(path)
	return disk.Gone(err)
}
