package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// Reader cuts files into blocks and hashes them.
type Reader struct {
	Root      *disk.Root
	BlockSize int64
	Workers   int
}

// isLarge reports whether a file is worth reading on several workers.
func (r Reader) isLarge(size int64) bool { return size > 4*r.BlockSize }

// read hashes the file or link at path. It returns one state that the file really had: a file that
// changes meanwhile gives [fault.ErrChanged].
func (r Reader) read(ctx context.Context, path string, st disk.Stat, progress *meter.Meter) (*tree.File, error) {
	// This is compared with the file system's clock, so it is never the injected one.
	readAt := time.Now().UnixNano()
	if st.IsLink() {
		target, err := r.ReadLink(path)
		return &tree.File{Stat: st, Hash: drive.BlockHash([]byte(target)), ReadAt: readAt}, err
	}
	file, err := r.Root.Read(path)
	if err != nil {
		return nil, fault.ChangedIfGone(err)
	}
	defer file.Release()
	blocks, crcs, err := r.readBlocks(ctx, file, progress)
	after, statErr := file.Stat()
	if err := cmp.Or(err, statErr); errors.Is(err, io.ErrUnexpectedEOF) || (err == nil && after != file.Opened) {
		return nil, fault.ErrChanged
	} else if err != nil {
		return nil, err
	}
	read := &tree.File{Stat: file.Opened, Hash: drive.ContentHash(blocks), ReadAt: readAt, Parts: tree.PartsOf(blocks, crcs), HasCRC: true}
	if len(crcs) == 1 {
		read.CRC = crcs[0]
	}
	return read, nil
}

func (r Reader) readBlocks(ctx context.Context, file *disk.File, progress *meter.Meter) ([]drive.Block, []uint32, error) {
	size := file.Opened.Size
	count := (size + r.BlockSize - 1) / r.BlockSize
	if count > drive.MaxFileBlocks {
		return nil, nil, fmt.Errorf("it is larger than %d GiB, the most that a drive holds in one file", drive.MaxFileBlocks*drive.MaxBlockSize>>30)
	}
	blocks, crcs := make([]drive.Block, count), make([]uint32, count)
	readBlock := func(i int) error {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		offset := int64(i) * r.BlockSize
		return file.WithRange(offset, min(r.BlockSize, size-offset), func(data []byte) error {
			blocks[i], crcs[i] = drive.Block{Hash: drive.BlockHash(data), Length: int64(len(data))}, crc32.ChecksumIEEE(data)
			progress.Add(int64(len(data)))
			return nil
		})
	}
	if !r.isLarge(size) {
		for i := range blocks {
			if err := readBlock(i); err != nil {
				return nil, nil, err
			}
		}
		return blocks, crcs, nil
	}
	var group errgroup.Group
	group.SetLimit(r.Workers)
	for i := range blocks {
		group.Go(func() error { return readBlock(i) })
	}
	return blocks, crcs, group.Wait()
}

// ReadLink returns a link's target, if a drive can hold it.
func (r Reader) ReadLink(path string) (string, error) {
	target, err := r.Root.Readlink(path)
	if err != nil {
		return "", fault.ChangedIfGone(err)
	}
	return target, drive.CheckTarget(target)
}

// CheckUnchanged is the last look before a file is replaced or deleted.
func (r Reader) CheckUnchanged(ctx context.Context, l *tree.Local) error {
	path := l.Spelled()
	st, err := r.Root.Lstat(path)
	if err != nil {
		return fault.ChangedIfGone(err)
	}
	if l.Val.Describes(st) {
		return nil
	}
	if (&tree.File{Stat: st}).Type() != l.Val.Type() || st.Executable() != l.Val.Stat.Executable() {
		return fault.ErrChanged
	}
	now, err := r.read(ctx, path, st, nil)
	if err != nil {
		return err
	}
	// Reading takes time, in which an editor may have put another file under the name.
	st, err = r.Root.Lstat(path)
	if err != nil || st != now.Stat || now.Hash != l.Val.Hash {
		return fault.ErrChanged
	}
	return nil
}
