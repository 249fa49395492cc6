package state

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Items replays the log of the drive's changes, oldest first, deletes included. It returns the log's
// length, by which the caller knows when to replace it with just the live items.
func (d *DB) Items(ctx context.Context, each func(drive.Item)) (logged int, err error) {
	for after := int64(0); ; {
		rows, err := database.Query(ctx, d.db, database.Stmt("SELECT n, items FROM remote_log WHERE n > ? ORDER BY n LIMIT 64", after))
		if err != nil {
			return 0, fmt.Errorf("load the drive's items: %w", err)
		}
		if len(rows) == 0 {
			return logged, nil
		}
		for _, row := range rows {
			after = row.Int(0)
			r := itemReader{data: row.Bytes(1), text: row.Text(1)}
			for r.at < len(r.data) {
				item := r.item()
				if r.broken {
					return 0, errors.New("load the drive's items: the sync state is damaged; run `tidemark sync --reset`")
				}
				each(item)
				logged++
			}
		}
	}
}

// encodeItems writes each item as seven strings and six integers. An integer is a signed varint, and
// a string is its length and its bytes.
func encodeItems(items []drive.Item) []byte {
	out := make([]byte, 0, 200*len(items))
	for i := range items {
		it := &items[i]
		for _, s := range [...]string{it.ID, it.ParentID, it.Name, string(it.Type), it.Hash, it.Target, it.ETag} {
			out = append(binary.AppendVarint(out, int64(len(s))), s...)
		}
		for _, n := range [...]int64{it.Size, bit(it.Executable), record.Nanos(it.Mtime), it.Version, record.Nanos(it.ChangedAt), bit(it.Deleted)} {
			out = binary.AppendVarint(out, n)
		}
	}
	return out
}

func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// itemReader has the same bytes twice, so that its strings share one allocation.
type itemReader struct {
	data   []byte
	text   string
	at     int
	broken bool
}

func (r *itemReader) item() (it drive.Item) {
	it.ID, it.ParentID, it.Name, it.Type, it.Hash, it.Target, it.ETag = r.string(), r.string(), r.string(), syncplan.Type(r.string()), r.string(), r.string(), r.string()
	it.Size, it.Executable, it.Mtime = r.int(), r.int() != 0, record.Time(r.int())
	it.Version, it.ChangedAt, it.Deleted = r.int(), record.Time(r.int()), r.int() != 0
	return it
}

func (r *itemReader) int() int64 {
	n, size := binary.Varint(r.data[r.at:])
	r.at, r.broken = r.at+max(size, 0), r.broken || size <= 0
	return n
}

func (r *itemReader) string() string {
	n := r.int()
	if n < 0 || n > int64(len(r.text)-r.at) {
		r.broken = true
		return ""
	}
	r.at += int(n)
	return r.text[r.at-int(n) : r.at]
}
