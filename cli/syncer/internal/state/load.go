package state

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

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

// Baseline loads the baseline, a page at a time so that memory holds each row only once. The next
// page is read while one is put into the tree.
func (d *DB) Baseline(ctx context.Context) (*tree.Node[Row], error) {
	root := &tree.Node[Row]{Val: Row{Type: syncplan.Folder, ItemID: drive.RootID}}
	var planting errgroup.Group
	planting.SetLimit(1)
	const page = 500
	for after := ""; ; {
		rows, err := database.Query(ctx, d.db, database.Stmt(`
			SELECT path, mtime, ctime, read_at, remote_mtime, remote_changed_at, size, inode, mode, remote_executable, mount,
				printf('%s/%s/%s/%s/%s/%s/%s', item_type, item_id, parent_id, etag, local_hash, remote_hash, blocks)
			FROM baseline WHERE path > ? ORDER BY path LIMIT ?`, after, page))
		planting.Go(func() error { return plant(root, rows) })
		if len(rows) < page {
			if err := errors.Join(err, planting.Wait()); err != nil {
				return nil, fmt.Errorf("load baseline: %w", err)
			}
			return root, nil
		}
		after = rows[page-1].Text(0)
	}
}

func plant(root *tree.Node[Row], rows database.Rows) error {
	lastDir, parent := "", root
	for _, r := range rows {
		dir, key := tree.Split(r.Text(0))
		if dir != lastDir {
			lastDir, parent = dir, root.Ensure(dir)
		}
		row, texts := &parent.Ensure(key).Val, record.NewReader(r.Text(11))
		*row = Row{
			Type: syncplan.Type(texts.Text()), ItemID: texts.Text(), ParentID: texts.Text(), ETag: texts.Text(), LocalHash: texts.Text(), RemoteHash: texts.Text(),
			Stat:   disk.Stat{Mtime: r.Int(1), Ctime: r.Int(2), Size: r.Int(6), Inode: uint64(r.Int(7)), Mode: uint32(r.Int(8))},
			ReadAt: r.Int(3), RemoteMtime: r.Int(4), RemoteChangedAt: r.Int(5), RemoteExecutable: r.Bool(9), Mount: r.Bool(10),
		}
		if blocks := texts.Rest(); blocks != "" {
			if err := json.Unmarshal([]byte(blocks), &row.Blocks); err != nil {
				return err
			}
		}
	}
	return nil
}
