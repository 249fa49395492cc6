package state

import (
	"context"
	"strings"

	"tidemark/shared/database"
)

// These look at single rows of the baseline, for checks that come before it is loaded.

// HasPath reports whether the baseline has a row for path.
func (d *DB) HasPath(ctx context.Context, path string) (bool, error) {
	rows, err := database.Query(ctx, d.db, database.Stmt("SELECT 1 FROM baseline WHERE path = ?", path))
	return len(rows) > 0, err
}

// FoldersWith returns the subfolders in which the baseline has an entry of this name.
func (d *DB) FoldersWith(ctx context.Context, name string) ([]string, error) {
	rows, err := database.Query(ctx, d.db, database.Stmt("SELECT path FROM baseline WHERE substr(path, -length(?1)) = ?1", "/"+name))
	dirs := make([]string, len(rows))
	for i, r := range rows {
		dirs[i] = strings.TrimSuffix(r.Text(0), "/"+name)
	}
	return dirs, err
}

// AnyFile reports whether match holds for some file or link of the baseline. It stops at the first.
func (d *DB) AnyFile(ctx context.Context, match func(path string, inode uint64, ctime int64) bool) (bool, error) {
	const page = 500
	for after := ""; ; {
		rows, err := database.Query(ctx, d.db, database.Stmt(
			"SELECT path, inode, ctime FROM baseline WHERE path > ? AND item_type IN ('file', 'symlink') ORDER BY path LIMIT ?", after, page))
		for _, r := range rows {
			if match(r.Text(0), uint64(r.Int(1)), r.Int(2)) {
				return true, nil
			}
		}
		if len(rows) < page {
			return false, err
		}
		after = rows[page-1].Text(0)
	}
}
