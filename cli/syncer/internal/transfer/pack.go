package transfer

import (
	"cmp"
	"context"
	"crypto/md5" //nolint:gosec // S3 checks a body in transit with MD5; blocks are named by SHA-256.
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/state"
	"tidemark/internal/pack"
	"tidemark/internal/throttle"
	"tidemark/shared/api"
	"tidemark/shared/drive"
)

// builtPack is a pack in memory.
type builtPack struct {
	data   []byte
	blocks []drive.PackedBlock
	// content is the sum of their plain lengths.
	content int64
	// unread has, by path, the files whose blocks had to be left out.
	unread map[string]error
}

// buildPack reads pieces into a pack, in buf if that has the room.
func (k *Link) buildPack(buf []byte, pieces []Piece) (builtPack, error) {
	size := int64(512)
	for _, p := range pieces {
		size += p.Length + pack.Overhead
	}
	w, built := pack.NewWriter(disk.Resize(buf, size)), builtPack{unread: map[string]error{}}
	k.withScratch(func(s *scratch) {
		for _, p := range pieces {
			err := k.read(p, func(data []byte) {
				built.content += p.Length
				if k.Compress || k.config.Key != nil {
					w.Add(s.codec.Encode(p.Hash, data))
				} else {
					w.Add(pack.Extent{Hash: p.Hash, Length: p.Length}, data)
				}
			})
			if err != nil {
				built.unread[p.source.Path] = err
			}
		}
	})
	data, extents, err := w.Finish()
	built.data, built.blocks = data, make([]drive.PackedBlock, len(extents))
	for i, e := range extents {
		built.blocks[i] = drive.PackedBlock(e)
	}
	return built, err
}

// sendPack uploads and commits one pack. Every attempt has a new URL, and so a new key.
func (k *Link) sendPack(ctx context.Context, built builtPack, progress *meter.Meter) error {
	done, err := throttle.Up(ctx).Turn(ctx)
	if err != nil {
		return err
	}
	defer done()
	sum := md5.Sum(built.data) //nolint:gosec // See the import.
	size := int64(len(built.data))
	var shown atomic.Int64
	show := func(sent int64) { progress.Add((sent - shown.Swap(sent)) * built.content / size) }
	for attempt := 1; ; attempt++ {
		upload, err := k.config.Client.SignPack(ctx, drive.PackRequest{Size: size, MD5: sum[:]})
		if err != nil {
			return err
		}
		// The session is saved first: a kill can come between the store's taking the pack and its answer.
		session := state.Session{Pack: drive.PackCommit{ID: upload.ID, Blocks: built.blocks}, StartedAt: k.config.Now()}
		_ = k.config.Sessions.Save(session) // Without it, a crash costs one pack.
		putErr := k.config.Client.Upload(ctx, upload.Put, built.data, show)
		// Even a PUT that failed may have arrived. The drive looks.
		committed, err := k.commitPack(ctx, session)
		switch {
		case err != nil:
			return cmp.Or(putErr, err)
		case committed:
			k.sent.Add(size)
			return nil
		case attempt == attempts:
			return fmt.Errorf("upload: %w", cmp.Or(putErr, errors.New("the store does not keep the packs that it accepts")))
		}
		if err := k.pause(ctx, attempt); err != nil {
			return err
		}
	}
}

func (k *Link) commitPack(ctx context.Context, session state.Session) (committed bool, err error) {
	err = k.config.Client.CommitPack(ctx, session.Pack)
	if err != nil && !api.HasCode(err, drive.CodePackGone) {
		return false, err
	}
	_ = k.config.Sessions.Delete(session.Pack.ID) // One that stays is committed again, which does nothing.
	return err == nil, nil
}

// Resume commits what an interrupted run had sent, so that the next plan finds those blocks stored.
func (k *Link) Resume(ctx context.Context) error {
	if err := k.config.Sessions.CleanStale(k.config.Now().Add(-7 * 24 * time.Hour)); err != nil {
		return err
	}
	sessions, err := k.config.Sessions.Load()
	for _, session := range sessions {
		if _, err := k.commitPack(ctx, session); err != nil {
			return err
		}
	}
	return err
}
