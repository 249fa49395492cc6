package state

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Row is one path of the baseline. The zero Row stands for a folder that has none, above paths that do.
type Row struct {
	Type                   syncplan.Type
	ItemID, ParentID, ETag string
	LocalHash, RemoteHash  string
	Stat                   disk.Stat
	ReadAt                 int64
	RemoteExecutable       bool
	RemoteMtime            int64
	RemoteChangedAt        int64
	Blocks                 []drive.Block
}

// Baseline loads the baseline.
func (d *DB) Baseline(ctx context.Context) (*tree.Node[Row], error) {
	root := &tree.Node[Row]{Val: Row{Type: syncplan.Folder, ItemID: drive.RootID}}
	err := d.scan(ctx, "baseline", "path", `item_type, item_id, parent_id, etag, local_hash, remote_hash, size, mtime, ctime,
		inode, mode, read_at, remote_executable, remote_mtime, remote_changed_at, coalesce(blocks, '')`,
		func(path string, r *record.Reader) error {
			row := &root.Ensure(path).Val
			*row = Row{
				Type: syncplan.Type(r.Text()), ItemID: r.Text(), ParentID: r.Text(), ETag: r.Text(), LocalHash: r.Text(), RemoteHash: r.Text(),
				Stat:   disk.Stat{Size: r.Int(), Mtime: r.Int(), Ctime: r.Int(), Inode: uint64(r.Int()), Mode: uint32(r.Int())},
				ReadAt: r.Int(), RemoteExecutable: r.Int() != 0, RemoteMtime: r.Int(), RemoteChangedAt: r.Int(),
			}
			if blocks := r.Rest(); blocks != "" {
				return json.Unmarshal([]byte(blocks), &row.Blocks)
			}
			return nil
		})
	return root, err
}

// Items loads the drive's live items as of the cursor.
func (d *DB) Items(ctx context.Context, each func(drive.Item)) error {
	// A name that is not fit to use may hold a slash, so it comes last, after its length.
	return d.scan(ctx, "remote_items", "item_id", `parent_id, item_type, hash, size, executable, mtime, etag, version, changed_at,
		octet_length(target), target || name`,
		func(id string, r *record.Reader) error {
			item := drive.Item{
				Entry: drive.Entry{
					ID: id, ParentID: r.Text(), Type: syncplan.Type(r.Text()), Hash: r.Text(), Size: r.Int(),
					Executable: r.Int() != 0, Mtime: record.Time(r.Int()),
				},
				ETag: r.Text(), Version: r.Int(), ChangedAt: time.Unix(0, r.Int()),
			}
			split := r.Int()
			item.Target, item.Name = r.Rest()[:split], r.Rest()[split:]
			each(item)
			return nil
		})
}

// scan reads a table by its key, a page at a time so that memory holds each row only once.
func (d *DB) scan(ctx context.Context, table, key, columns string, each func(key string, r *record.Reader) error) error {
	const page = 5000
	query := fmt.Sprintf("SELECT %[1]s, concat_ws('/', %[2]s) FROM %[3]s WHERE %[1]s > ? ORDER BY %[1]s LIMIT %[4]d", key, columns, table, page)
	for after := ""; ; {
		rows, err := database.Query(ctx, d.db, database.Stmt(query, after))
		if err != nil {
			return fmt.Errorf("load %s: %w", table, err)
		}
		for _, row := range rows {
			after = row.Text(0)
			if err := each(after, record.NewReader(row.Text(1))); err != nil {
				return fmt.Errorf("load %s: %w", table, err)
			}
		}
		if len(rows) < page {
			return nil
		}
	}
}
