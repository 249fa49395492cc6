package state

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/database"
	"tidemark/shared/syncplan"
)

// Baseline loads the baseline. A row shares the drive's item wherever that is unchanged, which halves
// the memory. The next page is read while one is put into the tree.
func (d *DB) Baseline(ctx context.Context, drive *tree.Drive) (*tree.Base, error) {
	root := tree.NewBase()
	var adding errgroup.Group
	adding.SetLimit(1)
	const page = 500
	for after := ""; ; {
		rows, err := database.Query(ctx, d.db, database.Stmt(`
			SELECT path, mtime, ctime, read_at, remote_mtime, remote_changed_at, size, inode, mode, remote_executable, mount,
				printf('%s/%s/%s/%s/%s/%s', item_type, item_id, etag, remote_hash, local_hash, blocks), privacy
			FROM baseline WHERE path > ? ORDER BY path LIMIT ?`, after, page))
		adding.Go(func() error { return addRows(root, rows, drive) })
		if len(rows) < page {
			if err := errors.Join(err, adding.Wait()); err != nil {
				return nil, fmt.Errorf("load baseline: %w", err)
			}
			return root, nil
		}
		after = rows[page-1].Text(0)
	}
}

func addRows(root *tree.Base, rows database.Rows, drive *tree.Drive) error {
	lastDir, parent := "", root
	for _, r := range rows {
		dir, key := tree.Split(r.Text(0))
		if dir != lastDir {
			lastDir, parent = dir, root.Ensure(dir)
		}
		texts := record.NewReader(r.Text(11))
		agreed := tree.Item{
			Type: syncplan.Type(texts.Text()), ID: texts.Text(), ETag: texts.Text(), Hash: texts.Text(),
			Mtime: r.Int(4), ChangedAt: r.Int(5), Executable: r.Bool(9), Privacy: disk.Privacy(r.Int(12)),
		}
		current := drive.ByID(agreed.ID)
		item := shareItem(agreed, current)
		file := &tree.File{
			Stat: disk.Stat{Mtime: r.Int(1), Ctime: r.Int(2), Size: r.Int(6), Inode: uint64(r.Int(7)), Mode: uint32(r.Int(8)), Mount: r.Bool(10)},
			Hash: share(texts.Text(), item.Hash), ReadAt: r.Int(3),
		}
		if blocks := texts.Rest(); blocks != "" {
			file.Parts = &tree.Parts{}
			if err := json.Unmarshal([]byte(blocks), &file.Parts.Blocks); err != nil {
				return err
			}
		}
		if current != nil {
			key = share(key, current.Key)
		}
		parent.Add(key, tree.Row{Local: file, Remote: item})
	}
	return nil
}

// shareItem returns the drive's current item if it has all that the row stores of agreed.
func shareItem(agreed tree.Item, current *tree.Remote) *tree.Item {
	if current != nil {
		stored := *current.Val
		stored.Target, stored.Size, stored.Version, stored.Mark = "", 0, 0, nil
		if stored == agreed {
			return current.Val
		}
	}
	return new(agreed)
}

// share returns other if it equals part, and otherwise a copy that does not keep the whole row in memory.
func share(part, other string) string {
	if part == other {
		return other
	}
	return strings.Clone(part)
}
