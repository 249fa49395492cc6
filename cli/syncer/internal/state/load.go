package state

import (
	"context"
	"encoding/json"
	"fmt"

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
	Mount                  bool
	RemoteMtime            int64
	RemoteChangedAt        int64
	Blocks                 []drive.Block
}

// Baseline loads the baseline, a page at a time so that memory holds each row only once.
func (d *DB) Baseline(ctx context.Context) (*tree.Node[Row], error) {
	const page = 2000
	root := &tree.Node[Row]{Val: Row{Type: syncplan.Folder, ItemID: drive.RootID}}
	lastDir, parent := "", root
	for after := ""; ; {
		rows, err := database.Query(ctx, d.db, database.Stmt(`
			SELECT printf('%s/%s/%s/%s/%s/%s/%d/%d/%d/%d/%d/%d/%d/%d/%d/%d/%s/%s', item_type, item_id, parent_id, etag, local_hash, remote_hash,
				size, mtime, ctime, inode, mode, read_at, remote_executable, remote_mtime, remote_changed_at, mount, blocks, path)
			FROM baseline WHERE path > ? ORDER BY path LIMIT ?`, after, page))
		if err != nil {
			return nil, fmt.Errorf("load baseline: %w", err)
		}
		for _, joined := range rows {
			r := record.NewReader(joined.Text(0))
			row := Row{
				Type: syncplan.Type(r.Text()), ItemID: r.Text(), ParentID: r.Text(), ETag: r.Text(), LocalHash: r.Text(), RemoteHash: r.Text(),
				Stat:   disk.Stat{Size: r.Int(), Mtime: r.Int(), Ctime: r.Int(), Inode: uint64(r.Int()), Mode: uint32(r.Int())},
				ReadAt: r.Int(), RemoteExecutable: r.Int() != 0, RemoteMtime: r.Int(), RemoteChangedAt: r.Int(), Mount: r.Int() != 0,
			}
			if blocks := r.Text(); blocks != "" {
				var list []drive.Block
				if err := json.Unmarshal([]byte(blocks), &list); err != nil {
					return nil, fmt.Errorf("load baseline: %w", err)
				}
				row.Blocks = list
			}
			after = r.Rest()
			dir, key := tree.Split(after)
			if dir != lastDir {
				lastDir, parent = dir, root.Ensure(dir)
			}
			parent.Ensure(key).Val = row
		}
		if len(rows) < page {
			return root, nil
		}
	}
}
