// Package transfer moves blocks between local files and the store's packs. It knows nothing of paths
// in the drive, or of what the blocks are for.
package transfer

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"iter"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"tidemark/cli/syncer/internal/crypt"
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
	// Key is nil for a plain drive.
	Key      *crypt.Key
	Now      func() time.Time
	PackSize int64
	// With one worker nothing overlaps, so that the same work takes the same steps.
	Workers    int
	RetryPause time.Duration
}

// Link is the way to the store. It is safe for concurrent use.
type Link struct {
	// Compress says that the server takes compressed blocks. It is set while nothing is being sent.
	Compress bool

	scratch        sync.Pool
	config         Config
	buffers        *buffers
	sent, received atomic.Int64
}

// New returns a link that has moved nothing yet.
func New(config Config) *Link {
	return &Link{config: config, buffers: newBuffers()}
}

// scratch is the space in which one pack is built or taken apart.
type scratch struct {
	codec  crypt.Codec
	joiner joiner
}

func (k *Link) withScratch(use func(*scratch)) {
	s, ok := k.scratch.Get().(*scratch)
	if !ok {
		s = &scratch{codec: crypt.Codec{Key: k.config.Key}}
	}
	defer k.scratch.Put(s)
	use(s)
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
	// index is its place among the source's own blocks, or -1.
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

// Guesses yields the places where the file would have another file's blocks, if it had them at the same
// offsets and were only cut differently.
func (s Source) Guesses(blocks []drive.Block) iter.Seq[Piece] {
	return func(yield func(Piece) bool) {
		own, size := maps.Collect(tree.Offsets(s.File.Content())), s.File.Size()
		for offset, b := range tree.Offsets(blocks) {
			if own[offset].Length != b.Length && offset+b.Length <= size && !yield(Piece{Block: b, source: s, index: -1, offset: offset}) {
				return
			}
		}
	}
}

// read reads a block again and checks that it is still what was hashed. A block that this process
// has hashed is checked by its CRC, which costs a fraction of SHA-256.
func (k *Link) read(p Piece, use func(data []byte)) error {
	file, err := p.source.open(k.config.Root)
	if err != nil {
		return fault.ChangedIfGone(err)
	}
	defer file.Release()
	err = file.WithRange(p.offset, p.Length, func(data []byte) error {
		hashed := p.source.File
		var same bool
		if hashed.HasCRC && p.index >= 0 && (file.Opened == hashed.Stat || hashed.Snapshot() != "") {
			same = crc32.ChecksumIEEE(data) == hashed.BlockCRC(p.index)
		} else {
			same = k.config.Key.Hash(data) == p.Hash
		}
		if !same {
			return fault.ErrChanged
		}
		use(data)
		return nil
	})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fault.ErrChanged
	}
	return err
}
