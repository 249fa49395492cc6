package syncer

import (
	"context"
	"crypto/md5" //nolint:gosec // S3 checks a body in transit with MD5; blocks are named by SHA-256.
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync/atomic"
	"time"

	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/backoff"
	"tidemark/internal/pack"
	"tidemark/shared/drive"
)

// piece is one block of a local file.
type piece struct {
	drive.Block
	file   *localNode
	index  int
	offset int64
}

func piecesOf(l *localNode, visit func(piece)) {
	offset := int64(0)
	for i, b := range l.Val.contentBlocks() {
		visit(piece{Block: b, file: l, index: i, offset: offset})
		offset += b.Length
	}
}

// readPiece reads a block again and checks that it is still what was hashed. A block that this cycle
// has hashed is checked by its CRC, which zip needs anyway and which costs a fraction of SHA-256.
func (c *cycle) readPiece(p piece, use func(data []byte, crc uint32) error) error {
	file, err := c.root.Read(p.file.Spelled())
	if err != nil {
		return changedIfGone(err)
	}
	defer file.Release()
	return withBuffer(p.Length, func(buf []byte) error {
		if err := file.ReadAt(buf, p.offset); errors.Is(err, io.ErrUnexpectedEOF) {
			return errChanged
		} else if err != nil {
			return err
		}
		l, crc := &p.file.Val, crc32.ChecksumIEEE(buf)
		if trusted := l.crcs != nil && file.Opened == l.stat; (trusted && crc != l.crcs[p.index]) || (!trusted && drive.BlockHash(buf) != p.Hash) {
			return errChanged
		}
		return use(buf, crc)
	})
}

// packBuffers returns the buffers for packs in transit. Each is also a permit, which bounds memory.
func packBuffers() chan []byte {
	spare := make(chan []byte, 4)
	for range cap(spare) {
		spare <- nil
	}
	return spare
}

// resize returns size bytes of scratch space, in buf if that has the room.
func resize(buf []byte, size int64) []byte {
	if int64(cap(buf)) < size {
		buf = make([]byte, size+size/8)
	}
	return buf[:size]
}

func (c *cycle) buildPack(buf []byte, pieces []piece) ([]byte, []drive.PackedBlock, map[*localNode]error, error) {
	size := int64(128)
	for _, p := range pieces {
		size += p.Length + pack.Overhead
	}
	w, skipped := pack.NewWriter(resize(buf, size)), map[*localNode]error{}
	for _, p := range pieces {
		if err := c.readPiece(p, func(data []byte, crc uint32) error { return w.Add(p.Hash, crc, data) }); err != nil {
			skipped[p.file] = err
		}
	}
	data, extents, err := w.Finish()
	blocks := make([]drive.PackedBlock, len(extents))
	for i, e := range extents {
		blocks[i] = drive.PackedBlock(e)
	}
	return data, blocks, skipped, err
}

const transferAttempts = 4

// sendPack uploads and commits one pack. Every attempt has a new URL, and so a new key.
func (c *cycle) sendPack(ctx context.Context, data []byte, blocks []drive.PackedBlock, progress *meter) error {
	sum := md5.Sum(data) //nolint:gosec // See the import.
	var shown atomic.Int64
	payload := int64(len(data) - len(blocks)*pack.Overhead)
	for attempt := 1; ; attempt++ {
		upload, err := c.config.Client.SignPack(ctx, drive.PackRequest{Size: int64(len(data)), MD5: sum[:]})
		if err != nil {
			return err
		}
		// The session is saved first: a kill can come between the store's taking the pack and its answer.
		session := state.Session{Pack: drive.PackCommit{ID: upload.ID, Blocks: blocks}, StartedAt: c.now()}
		_ = c.sessions().Save(session) // Without it, a crash costs one pack.
		putErr := c.config.Client.Upload(ctx, upload.Put, data, func(sent int64) {
			if before := shown.Swap(sent); sent != before {
				progress.add((sent - before) * payload / int64(len(data)))
			}
		})
		// Even a PUT that failed may have arrived. The drive looks.
		committed, err := c.commitPack(ctx, session)
		switch {
		case err != nil:
			return firstError(putErr, err)
		case committed:
			c.sent.Add(int64(len(data)))
			return nil
		case attempt == transferAttempts:
			return fmt.Errorf("upload: %w", firstError(putErr, errors.New("the store does not keep the packs that it accepts")))
		}
		if err := c.pause(ctx, attempt); err != nil {
			return err
		}
	}
}

func (f *Folder) pause(ctx context.Context, attempt int) error {
	return backoff.Sleep(ctx, backoff.Delay(attempt-1, f.retryPause, 10*f.retryPause))
}

func (f *Folder) sessions() state.SessionStore { return state.SessionStore{Dir: f.statePath} }

func (c *cycle) commitPack(ctx context.Context, session state.Session) (committed bool, err error) {
	err = c.config.Client.CommitPack(ctx, session.Pack)
	if err != nil && problemCode(err) != drive.CodePackGone {
		return false, err
	}
	_ = c.sessions().Delete(session.Pack.ID) // One that stays is committed again, which does nothing.
	return err == nil, nil
}

// resumePacks commits what an interrupted run had sent, so that the plan finds those blocks stored.
func (c *cycle) resumePacks(ctx context.Context) error {
	if c.opts.DryRun {
		return nil
	}
	if err := c.sessions().CleanStale(c.now().Add(-7 * 24 * time.Hour)); err != nil {
		return err
	}
	sessions, err := c.sessions().Load()
	for _, session := range sessions {
		if _, err := c.commitPack(ctx, session); err != nil {
			return err
		}
	}
	return err
}

// repair sends again the blocks that the store has lost, if this folder has them.
func (c *cycle) repair(ctx context.Context) error {
	if len(c.lost) == 0 {
		return nil
	}
	lost := map[string]bool{}
	for _, hash := range c.lost {
		lost[hash] = true
	}
	var files []*localNode
	c.local.Walk(func(l *localNode) {
		if !l.Val.opaque {
			files = append(files, l)
		}
	})
	sent := map[string]bool{}
	s := c.ship(ctx, files, func(hash string) bool { return lost[hash] }, sent, &meter{})
	defer s.end()
	err := s.await(len(files))
	// The drive names only so many at a time.
	c.again = c.again || (len(sent) > 0 && len(lost) >= drive.MaxLost)
	return err
}
