// Package transfer moves blocks between local files and the store's packs. It knows nothing of paths
// in the drive, or of what the blocks are for.
package transfer

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"iter"
	"sync/atomic"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/backoff"
	"tidemark/shared/client"
	"tidemark/shared/drive"
)

// attempts is how often a pack is sent, or asked for, before the transfer fails.
const attempts = 4

// Config says where blocks come from and go to.
type Config struct {
	Client   *client.Client
	Root     *disk.Root
	Sessions state.SessionStore
	Now      func() time.Time
	PackSize int64
	// With one worker nothing overlaps, so that the same work takes the same steps.
	Workers    int
	RetryPause time.Duration
}

// Link is the way to the store. It is safe for concurrent use.
type Link struct {
	config         Config
	buffers        *buffers
	sent, received atomic.Int64
}

// New returns a link that has moved nothing yet.
func New(config Config) *Link {
	return &Link{config: config, buffers: newBuffers()}
}

// Bytes returns how much has gone to the store, and how much has come from it.
func (k *Link) Bytes() (sent, received int64) { return k.sent.Load(), k.received.Load() }

func (k *Link) pause(ctx context.Context, attempt int) error {
	return backoff.Sleep(ctx, backoff.Delay(attempt-1, k.config.RetryPause, 10*k.config.RetryPause))
}

// Source is a local file that has been hashed.
type Source struct {
	// Path is spelled as on the disk.
	Path string
	File *tree.File
}

func (s Source) open(root *disk.Root) (*disk.File, error) {
	if path := s.File.Snapshot(); path != "" {
		return snapshot.Open(path)
	}
	return root.Read(s.Path)
}

// Piece is one block of a local file.
type Piece struct {
	drive.Block
	source Source
	index  int
	offset int64
}

// Pieces yields the file's blocks.
func (s Source) Pieces() iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		offset := int64(0)
		for i, b := range s.File.Content() {
			if !yield(Piece{Block: b, source: s, index: i, offset: offset}) {
				return
			}
			offset += b.Length
		}
	}
}

// read reads a block again and checks that it is still what was hashed. A block that this process
// has hashed is checked by its CRC, which zip needs anyway and which costs a fraction of SHA-256.
func (p Piece) read(root *disk.Root, use func(data []byte, crc uint32) error) error {
	file, err := p.source.open(root)
	if err != nil {
		return fault.ChangedIfGone(err)
	}
	defer file.Release()
	err = file.WithRange(p.offset, p.Length, func(data []byte) error {
		hashed, crc := p.source.File, crc32.ChecksumIEEE(data)
		var same bool
		if hashed.HasCRC && (file.Opened == hashed.Stat || hashed.Snapshot() != "") {
			same = crc == hashed.BlockCRC(p.index)
		} else {
			same = drive.BlockHash(data) == p.Hash
		}
		if !same {
			return fault.ErrChanged
		}
		return use(data, crc)
	})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.ErrChanged
	}
	return err
}
