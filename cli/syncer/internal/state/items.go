package state

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"iter"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Drive builds the device's copy of the drive from the log of its changes, followed by newer ones. It
// also returns the log's length, by which the caller knows when to replace it with a snapshot.
func (d *DB) Drive(ctx context.Context, newer iter.Seq[drive.Item]) (copied *tree.Drive, logged int, err error) {
	var readErr error
	copied = tree.NewDrive()
	err = copied.Apply(func(yield func(drive.Item) bool) {
		more := true
		readErr = d.replay(ctx, func(item drive.Item) bool {
			logged++
			more = yield(item)
			return more
		})
		if more {
			newer(yield)
		}
	})
	if readErr != nil {
		return nil, 0, fmt.Errorf("load the drive's items: %w", readErr)
	}
	return copied, logged, err
}

// replay yields the log, oldest first, deletes included.
func (d *DB) replay(ctx context.Context, yield func(drive.Item) bool) error {
	for after := int64(0); ; {
		rows, err := database.Query(ctx, d.db, database.Stmt("SELECT n, items FROM remote_log WHERE n > ? ORDER BY n LIMIT 4", after))
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, row := range rows {
			after = row.Int(0)
			for r := (itemReader{data: row.Bytes(1)}); len(r.data) > 0; {
				item := r.item()
				if r.broken {
					return errors.New("the sync state is damaged; run `tidemark sync --reset`")
				}
				if !yield(item) {
					return nil
				}
			}
		}
	}
}

// logItems returns the statements that add items to the log.
func logItems(items iter.Seq[drive.Item]) (inserts []database.Statement) {
	const rowBytes = 256 << 10
	var row []byte
	endRow := func() {
		inserts = append(inserts, database.Stmt("INSERT INTO remote_log (items) VALUES (?)", bytes.Clone(row)))
		row = row[:0]
	}
	for item := range items {
		row = appendItem(row, &item)
		if len(row) >= rowBytes {
			endRow()
		}
	}
	if len(row) > 0 {
		endRow()
	}
	return inserts
}

// An item's flags: the lowest bit is its executable bit, and the next two are its privacy.
const (
	privacyShift = 1
	hasMark      = 1 << 3
)

// appendItem writes seven strings and six integers, and then any conflict mark as a string of JSON. An
// integer is a signed varint, and a string is its length and its bytes.
func appendItem(out []byte, it *drive.Item) []byte {
	for _, s := range [...]string{it.ID, it.ParentID, it.Name, string(it.Type), it.Hash, it.Target, it.ETag} {
		out = append(binary.AppendVarint(out, int64(len(s))), s...)
	}
	flags := bit(it.Executable) | int64(tree.PrivacyOf(it.Privacy))<<privacyShift | bit(it.Conflict != nil)*hasMark
	for _, n := range [...]int64{it.Size, flags, record.Nanos(it.Mtime), it.Version, record.Nanos(it.ChangedAt), bit(it.Deleted)} {
		out = binary.AppendVarint(out, n)
	}
	if it.Conflict != nil {
		mark, _ := json.Marshal(it.Conflict) // It has been JSON before.
		out = append(binary.AppendVarint(out, int64(len(mark))), mark...)
	}
	return out
}

func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

type itemReader struct {
	data   []byte
	last   drive.Item
	broken bool
}

func (r *itemReader) item() drive.Item {
	it := &r.last
	it.ID, it.ParentID, it.Name = r.string(it.ID), r.string(it.ParentID), r.string(it.Name)
	it.Type = syncplan.Type(r.string(string(it.Type)))
	it.Hash, it.Target, it.ETag = r.string(it.Hash), r.string(it.Target), r.string(it.ETag)
	var flags int64
	it.Size, flags, it.Mtime = r.int(), r.int(), record.Time(r.int())
	it.Version, it.ChangedAt, it.Deleted = r.int(), record.Time(r.int()), r.int() != 0
	it.Executable, it.Privacy, it.Conflict = flags&1 != 0, tree.StatedPrivacy(min(disk.Privacy(flags>>privacyShift&3), disk.OwnerOnly)), nil
	if flags&hasMark != 0 && json.Unmarshal([]byte(r.string("")), &it.Conflict) != nil {
		r.broken = true
	}
	return *it
}

func (r *itemReader) int() int64 {
	n, size := binary.Varint(r.data)
	r.data, r.broken = r.data[max(size, 0):], r.broken || size <= 0
	return n
}

// string allocates nothing if the next string is the one that the item before had.
func (r *itemReader) string(before string) string {
	n := r.int()
	if n < 0 || n > int64(len(r.data)) {
		r.broken = true
		return ""
	}
	text := r.data[:n]
	r.data = r.data[n:]
	if string(text) == before {
		return before
	}
	return string(text)
}
