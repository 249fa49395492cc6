package scan

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/chunk"
	"tidemark/cli/syncer/internal/crypt"
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// Reader cuts files into blocks and hashes them.
type Reader struct {
	Root *disk.Root
	// Dir is the absolute path of Root.
	Dir       string
	Snapshots *snapshot.Dir
	Chunks    chunk.Config
	// Key is nil for a plain drive.
	Key     *crypt.Key
	Workers int
}

// isLarge reports whether a file is worth reading on several workers.
func (r Reader) isLarge(size int64) bool { return size > 4*r.Chunks.BlockSize }

// reading is what the reading of one file goes by, and tells. Both may be nil.
type reading struct {
	guides   [][]drive.Block
	progress *meter.Meter
}

// read hashes the file or link at l. It returns one state that the file really had: a file that changes
// meanwhile, other than by growing, gives [fault.ErrChanged].
func (r Reader) read(ctx context.Context, l *tree.Local, job reading) (*tree.File, error) {
	// This is compared with the file system's clock, so it is never the injected one.
	path, readAt := l.Spelled(), time.Now().UnixNano()
	if l.Val.Stat.IsLink() {
		st, statErr := r.Root.Lstat(path)
		target, err := r.ReadLink(path)
		return &tree.File{Stat: st, Hash: r.Key.Hash([]byte(target)), ReadAt: readAt}, cmp.Or(err, statErr)
	}
	file, err := r.Root.Read(path)
	if err != nil {
		return nil, fault.ChangedIfGone(err)
	}
	defer file.Release()
	busy := file.InUse()
	var read *tree.File
	switch {
	case snapshot.IsDatabase(file):
		read, err = r.readDatabase(ctx, path, file, job)
	case git.IsIndex(l):
		read, err = r.readIndex(ctx, file, job)
	default:
		read, err = r.readSteady(ctx, file, busy, job)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fault.ErrChanged
	} else if err != nil {
		return nil, err
	}
	// A write to a mapped page, or to a journal, changes none of the file's times.
	read.Stat, read.Busy = file.Opened, busy
	if !busy && !read.Journaled {
		read.ReadAt = readAt
	}
	return read, nil
}

// readSteady reads a file as long as it was when it was opened. If it may have changed meanwhile, or
// with suspect, that part is read again and must be the same.
func (r Reader) readSteady(ctx context.Context, file *disk.File, suspect bool, job reading) (*tree.File, error) {
	parts, err := r.cut(ctx, file, job)
	if err != nil {
		return nil, err
	}
	after, err := file.Stat()
	grown := after.Size > file.Opened.Size
	switch {
	case err != nil:
		return nil, err
	case after != file.Opened && !grown:
		return nil, fault.ErrChanged
	case grown || suspect:
		err = r.checkCRCs(ctx, file, parts)
	}
	return tree.FileOf(parts), err
}

func (r Reader) checkCRCs(ctx context.Context, file *disk.File, parts *tree.Parts) error {
	offset := int64(0)
	for i, b := range parts.Blocks {
		err := file.WithRange(offset, b.Length, func(data []byte) error {
			if crc32.ChecksumIEEE(data) != parts.CRCs[i] {
				return fault.ErrChanged
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
		offset += b.Length
	}
	return nil
}

// readDatabase reads what a SQLite database holds, with all that is committed in its journal.
func (r Reader) readDatabase(ctx context.Context, path string, file *disk.File, job reading) (*tree.File, error) {
	journal := snapshot.LiveJournal(r.Root, path)
	if journal == "" {
		// A whole commit can pass within one tick of the file system's clock.
		read, err := r.readSteady(ctx, file, !file.Opened.Settled(time.Now().UnixNano()), job)
		after, _ := file.Stat()
		if err == nil && (after != file.Opened || snapshot.LiveJournal(r.Root, path) != "") {
			err = fault.ErrChanged
		}
		return read, err
	}
	st, _ := r.Root.Lstat(journal) // If it has gone, the snapshot fails.
	copied, err := r.Snapshots.Database(ctx, r.Root, path, journal)
	if err != nil {
		return nil, err
	}
	read, err := r.readSnapshot(ctx, copied, job)
	if err == nil {
		read.Journaled, read.Parts.Journal = true, st
	}
	return read, err
}

// readIndex reads what is staged in git's index.
func (r Reader) readIndex(ctx context.Context, file *disk.File, job reading) (*tree.File, error) {
	const largest = 1 << 30
	data := make([]byte, min(file.Opened.Size, largest))
	if err := file.ReadAt(data, 0); err != nil {
		return nil, err
	}
	normal, ok := git.NormalizeIndex(data)
	if !ok || slices.Equal(normal, data) {
		return r.readSteady(ctx, file, false, job)
	}
	copied, err := r.Snapshots.Write(normal)
	if err != nil {
		return nil, err
	}
	return r.readSnapshot(ctx, copied, job)
}

func (r Reader) readSnapshot(ctx context.Context, path string, job reading) (*tree.File, error) {
	file, err := snapshot.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Release()
	parts, err := r.cut(ctx, file, job)
	if err != nil {
		return nil, err
	}
	parts.Snapshot = path
	return tree.FileOf(parts), nil
}

// ReadLink returns a link's target, if a drive can hold it.
func (r Reader) ReadLink(path string) (string, error) {
	target, err := r.Root.Readlink(path)
	if err != nil {
		return "", fault.ChangedIfGone(err)
	}
	return target, drive.CheckTarget(target)
}
