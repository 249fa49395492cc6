package main

import (
	"cmp"
	"context"
	"crypto/md5" //nolint:gosec // It is the checksum that a signed upload carries.
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// hugeFile is the work on a file of many blocks, and its copies.
type hugeFile struct {
	*stage
	driveID string
	blocks  []drive.Block
	// files has the original first, and each one's etag once it is committed.
	files []drive.Change
	// version is the original's.
	version int64
	count   int
}

func copies(o options) scenario {
	blocks, count := o.of(drive.MaxFileBlocks), o.of(300)
	return scenario{
		title: fmt.Sprintf("A file of %d blocks", blocks),
		work: func(ctx context.Context, s *stage) error {
			if err := s.upgrade(ctx); err != nil {
				return err
			}
			h := &hugeFile{stage: s, count: count}
			if err := h.prepare(ctx, blocks); err != nil {
				return err
			}
			other, err := newNeighbour(ctx, s)
			if err != nil {
				return err
			}
			err = s.measure(ctx,
				other.beside("Its commit", h.commitOriginal),
				other.beside(fmt.Sprintf("A commit of %d copies", count), h.commitCopies),
				other.beside("A commit that deletes them all", h.deleteAll),
				other.beside("Their expiry, and that of the blocks", h.expire))
			if err == nil {
				_, err = checkAll(ctx, s.client)
			}
			return err
		},
	}
}

func (h *hugeFile) prepare(ctx context.Context, blocks int) error {
	d, err := h.client.Drive(ctx, drive.DriveRequest{Name: "copies", Create: true})
	if err != nil {
		return err
	}
	contents := make([]string, blocks)
	for i := range contents {
		contents[i] = contentOf("block", i)
	}
	h.driveID = d.ID
	h.blocks, err = upload(ctx, h.client, contents)
	return err
}

func (h *hugeFile) commit(ctx context.Context, changes []drive.Change) (drive.Commit, error) {
	done, err := h.client.DriveCommit(ctx, drive.CommitRequest{DriveID: h.driveID, Changes: changes})
	for _, c := range changes {
		c.IfMatch = done.Stamp
		h.files = append(h.files, c)
	}
	return done, err
}

func (h *hugeFile) commitOriginal(ctx context.Context) error {
	done, err := h.commit(ctx, []drive.Change{{Blocks: h.blocks, Entry: drive.Entry{
		ID: drive.NewID(), ParentID: drive.RootID, Name: "original", Type: syncplan.File, Hash: drive.ContentHash(h.blocks), Size: int64(len(h.blocks)) * fileSize,
	}}})
	h.version = done.FirstVersion
	return err
}

func (h *hugeFile) commitCopies(ctx context.Context) error {
	changes := make([]drive.Change, h.count)
	for i := range changes {
		changes[i] = drive.Change{Entry: h.files[0].Entry, Source: h.version}
		changes[i].ID, changes[i].Name = drive.NewID(), fmt.Sprint("copy-", i)
	}
	_, err := h.commit(ctx, changes)
	return err
}

func (h *hugeFile) deleteAll(ctx context.Context) error {
	changes := make([]drive.Change, len(h.files))
	for i, file := range h.files {
		changes[i] = drive.Change{Entry: drive.Entry{ID: file.ID}, IfMatch: file.IfMatch, Delete: true}
	}
	_, err := h.commit(ctx, changes)
	return err
}

func (h *hugeFile) expire(ctx context.Context) error {
	h.ahead.Add(int64(31 * cleanup.Day))
	result, err := h.runJob(ctx, "drives")
	return cmp.Or(err, equal("versions_deleted", result.Count("versions_deleted"), int64(h.count+1)),
		equal("blocks_deleted", result.Count("blocks_deleted"), int64(len(h.blocks))))
}

// upload stores blocks as a device does.
func upload(ctx context.Context, c *client.Client, contents []string) (blocks []drive.Block, err error) {
	for part := range slices.Chunk(contents, drive.MaxPackBlocks) {
		data, extents, err := packOf(part)
		if err != nil {
			return nil, err
		}
		sum := md5.Sum(data) //nolint:gosec // See the import.
		signed, err := c.SignPack(ctx, drive.PackRequest{Size: int64(len(data)), MD5: sum[:]})
		if err != nil {
			return nil, err
		}
		if err := c.Upload(ctx, signed.Put, data, nil); err != nil {
			return nil, err
		}
		commit := drive.PackCommit{ID: signed.ID}
		for _, e := range extents {
			commit.Blocks, blocks = append(commit.Blocks, drive.PackedBlock(e)), append(blocks, drive.Block{Hash: e.Hash, Length: e.Length})
		}
		if err := c.CommitPack(ctx, commit); err != nil {
			return nil, err
		}
	}
	return blocks, nil
}

// neighbour is another owner, who writes to the same database through a server with a meter of its own.
type neighbour struct {
	client  *client.Client
	meter   *meter
	driveID string
}

func newNeighbour(ctx context.Context, s *stage) (n *neighbour, err error) {
	n = &neighbour{meter: &meter{}}
	if n.client, _, err = s.serve(ctx, s.db, n.meter, api.Principal{Owner: "neighbour"}); err != nil {
		return nil, err
	}
	d, err := n.client.Drive(ctx, drive.DriveRequest{Name: "small", Create: true})
	n.driveID = d.ID
	return n, err
}

// beside is work during which the neighbour commits a new folder again and again.
func (n *neighbour) beside(title string, do func(context.Context) error) work {
	const pause = 5 * time.Millisecond
	return work{title, func(ctx context.Context) (string, error) {
		n.meter.requests.take()
		done := make(chan struct{})
		var group errgroup.Group
		group.Go(func() error {
			defer close(done)
			return do(ctx)
		})
		group.Go(func() error {
			for {
				id := drive.NewID()
				folder := drive.Change{Entry: drive.Entry{ID: id, ParentID: drive.RootID, Name: id, Type: syncplan.Folder}}
				if _, err := n.client.DriveCommit(ctx, drive.CommitRequest{DriveID: n.driveID, Changes: []drive.Change{folder}}); err != nil {
					return fmt.Errorf("the other owner's write: %w", err)
				}
				select {
				case <-done:
					return nil
				case <-time.After(pause):
				}
			}
		})
		err := group.Wait()
		_, longest := n.meter.requests.take()
		return "another owner's write takes up to " + millis(longest), err
	}}
}
