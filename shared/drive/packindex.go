package drive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sync/errgroup"

	"tidemark/internal/pack"
	"tidemark/shared/objects"
)

// indexesAtOnce is how many packs to give readIndexes.
const indexesAtOnce = 16

// storedPack is a pack as the store has it.
type storedPack struct {
	objects.Info
	owner string
	// blocks are those that it names. There are none if it is missing or damaged.
	blocks []pack.Extent
}

// readIndexes fills in the blocks of some packs.
func readIndexes(ctx context.Context, store objects.Store, packs []storedPack) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, p := range packs {
		group.Go(func() (err error) {
			packs[i].blocks, err = readIndex(ctx, store, p.Info)
			if err != nil && !errors.Is(err, pack.ErrBadIndex) && !errors.Is(err, objects.ErrNotFound) {
				return fmt.Errorf("read %s: %w", p.Key, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func readRange(ctx context.Context, store objects.Store, key string, offset, length int64) ([]byte, error) {
	body, err := store.Get(ctx, key, objects.Range{Offset: offset, Length: length})
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	data := make([]byte, length)
	_, err = io.ReadFull(body, data)
	return data, err
}

// readIndex asks for the pack's size unless that is given.
func readIndex(ctx context.Context, store objects.Store, object objects.Info) ([]pack.Extent, error) {
	if object.Size == 0 {
		info, err := store.Stat(ctx, object.Key)
		if err != nil {
			return nil, err
		}
		object.Size = info.Size
	}
	if object.Size < 1 || object.Size > maxPackSize {
		return nil, pack.ErrBadIndex
	}
	r := &packReader{size: object.Size, fetch: func(offset, length int64) ([]byte, error) { return readRange(ctx, store, object.Key, offset, length) }}
	blocks, err := pack.Index(r, object.Size)
	if r.err != nil {
		return nil, r.err
	}
	return blocks, err
}

// packReader makes few requests of the reads of a zip's directory. It fetches a pack's end, then one other place,
// and for any more the whole pack, as the first format needs.
type packReader struct {
	size  int64
	fetch func(offset, length int64) ([]byte, error)
	// tail is the end of the pack.
	tail   []byte
	peeked bool
	err    error
}

func (r *packReader) ReadAt(p []byte, offset int64) (int, error) {
	const tailBytes = 512 << 10
	switch start := r.size - int64(len(r.tail)); {
	case r.err != nil || offset < 0 || offset >= r.size:
		return 0, io.EOF
	case r.tail == nil:
		r.tail, r.err = r.fetch(max(0, r.size-tailBytes), min(r.size, tailBytes))
	case offset >= start:
		return bytes.NewReader(r.tail).ReadAt(p, offset-start)
	case !r.peeked && offset+int64(len(p)) <= r.size:
		var data []byte
		data, r.err = r.fetch(offset, int64(len(p)))
		r.peeked = true
		return copy(p, data), r.err
	default:
		r.tail, r.err = r.fetch(0, r.size)
	}
	return r.ReadAt(p, offset)
}
