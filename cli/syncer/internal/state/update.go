package state

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/cli/syncer/internal/leftout"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/database"
	"tidemark/shared/drive"
)

// writeTimeout allows for a first listing of millions of items on a slow disk.
const writeTimeout = 10 * time.Minute

// Update is a group of outcomes that are stored together. Its fields apply in their order here.
type Update struct {
	Binding       *Binding
	ClearBaseline bool
	// Snapshot replaces the log of the drive's changes with just its live items, and clears the cursor.
	Snapshot *tree.Drive
	Moves    []Move
	// InvalidLocal and InvalidRemote are files whose row must no longer match anything on that side.
	InvalidLocal, InvalidRemote []string
	// Drops are paths to forget, each with all below it.
	Drops []string
	// Released are item ids that leave one path for another. The old row stays, under a made-up id,
	// because it still says what the file at that path is known to hold.
	Released []string
	Puts     []Put
	Hold     Hold
	// LeftOut, unless it is nil, replaces the list of folders to leave out.
	LeftOut leftout.List
	// Items are changes to the drive, in order.
	Items     []drive.Item
	Conflicts []Conflict
	Cursor    *Cursor
	// Idle is the digest of a scan that needed nothing done. Any other update clears it.
	Idle string
}

// Empty reports whether the update has no outcome in it.
func (u *Update) Empty() bool {
	return len(u.Moves)+len(u.InvalidLocal)+len(u.InvalidRemote)+len(u.Drops)+len(u.Puts)+len(u.Items)+len(u.Conflicts) == 0
}

// Move gives a path of the baseline, and all below it, a new name.
type Move struct{ From, To string }

// Put is the new baseline of a path.
type Put struct {
	Path     string
	ParentID string
	Row      tree.Row
}

// Apply stores an update durably, whole or not at all.
func (d *DB) Apply(ctx context.Context, driveID string, now time.Time, u Update) error {
	var batch []database.Statement
	add := func(sql string, args ...any) { batch = append(batch, database.Stmt(sql, args...)) }
	if b := u.Binding; b != nil {
		add("REPLACE INTO folder VALUES (1, ?, ?, ?, ?, ?, ?, ?, ?, '', ?)",
			[]byte(b.Path), int64(b.Inode), b.MarkerID, b.Generation, b.Drive.ID, b.Drive.Name, b.Drive.Realm, b.MarkerCtime, b.Drive.KeyID)
	}
	if u.ClearBaseline {
		add("DELETE FROM baseline")
	}
	if u.Snapshot != nil {
		add("DELETE FROM remote_log")
		add("DELETE FROM delta_tokens")
		batch = append(batch, logItems(func(yield func(drive.Item) bool) {
			for r := range u.Snapshot.Root.All() {
				if !yield(tree.Wire(r)) {
					return
				}
			}
		})...)
	}
	// '0' is the character after '/', so these ranges are exactly a folder's content.
	for _, m := range u.Moves {
		add("UPDATE baseline SET path = ?2 || substr(path, length(?1) + 1) WHERE path = ?1 OR (path > ?1 || '/' AND path < ?1 || '0')", m.From, m.To)
		add(`UPDATE conflicts SET path = ?2 || substr(path, length(?1) + 1), copy_path = ?2 || substr(copy_path, length(?1) + 1)
			WHERE resolution = 'unresolved' AND path > ?1 || '/' AND path < ?1 || '0'`, m.From, m.To)
	}
	if len(u.InvalidLocal) > 0 {
		add("UPDATE baseline SET local_hash = '', read_at = 0 WHERE path IN (SELECT value FROM json_each(?))", database.JSON{Value: u.InvalidLocal})
	}
	if len(u.InvalidRemote) > 0 {
		add("UPDATE baseline SET remote_hash = '' WHERE path IN (SELECT value FROM json_each(?))", database.JSON{Value: u.InvalidRemote})
	}
	if len(u.Drops) > 0 {
		add(`DELETE FROM baseline WHERE path IN (
			SELECT value FROM json_each(?1) UNION ALL
			SELECT b.path FROM json_each(?1) j CROSS JOIN baseline b ON b.path > j.value || '/' AND b.path < j.value || '0')`,
			database.JSON{Value: u.Drops})
	}
	if len(u.Released) > 0 {
		// The random end lets an item leave two paths, since no two rows may have one id.
		add("UPDATE baseline SET item_id = ? || item_id || hex(randomblob(8)) WHERE drive_id = ? AND item_id IN (SELECT value FROM json_each(?))",
			tree.ReleasedMark, driveID, database.JSON{Value: u.Released})
	}
	for puts := range slices.Chunk(u.Puts, 50) {
		batch = append(batch, putRows(driveID, now, puts))
	}
	if len(u.Hold.Paths) > 0 {
		add("UPDATE baseline SET held = ? WHERE path IN (SELECT value FROM json_each(?))", u.Hold.Files, database.JSON{Value: u.Hold.Paths})
	}
	if u.LeftOut != nil {
		add("DELETE FROM left_out")
		add("INSERT INTO left_out SELECT key, value FROM json_each(?)", database.JSON{Value: u.LeftOut})
	}
	batch = append(batch, logItems(slices.Values(u.Items))...)
	for _, c := range u.Conflicts {
		batch = append(batch, putConflict(driveID, c)...)
	}
	if c := u.Cursor; c != nil {
		add("REPLACE INTO delta_tokens VALUES (?, ?, ?, ?)", driveID, c.Token, now.UnixNano(), c.Stamp)
	}
	// The random part is the revision, by which a watch sees that another command has written.
	add("UPDATE folder SET idle = ?", u.Idle+"/"+rand.Text())
	if _, err := d.db.Batch(ctx, batch...); err != nil {
		return fmt.Errorf("save sync state: %w", err)
	}
	return nil
}

// putRows binds each value, which on a local file costs less than taking it out of JSON.
func putRows(driveID string, now time.Time, puts []Put) database.Statement {
	const row = ",(?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)"
	insert := database.Stmt(`
		REPLACE INTO baseline (path, item_id, parent_id, item_type, local_hash, remote_hash, etag, size, mtime, ctime, inode, mode,
			read_at, remote_mtime, remote_changed_at, remote_executable, privacy, mount, blocks, drive_id, synced_at)
		VALUES ` + strings.Repeat(row, len(puts))[1:])
	insert.Args = slices.Grow(insert.Args, len(puts)*strings.Count(row, "?"))
	for _, put := range puts {
		file, item := put.Row.Local, put.Row.Remote
		var blocks *string
		if file.Blocks() != nil {
			list, _ := json.Marshal(file.Blocks()) // Strings and integers always encode.
			blocks = new(string(list))
		}
		insert.Args = append(insert.Args, put.Path, item.ID, put.ParentID, string(item.Type), file.Hash, item.Hash, item.ETag,
			file.Stat.Size, file.Stat.Mtime, file.Stat.Ctime, int64(file.Stat.Inode), int64(file.Stat.Mode),
			file.ReadAt, item.Mtime, item.ChangedAt, item.Executable, int64(item.Privacy), file.Stat.Mount, blocks, driveID, now.UnixNano())
	}
	return insert
}

// PutsOf returns the rows of a baseline whose items are all in the drive.
func PutsOf(trees tree.Trees) (puts []Put) {
	for b := range trees.Base.All() {
		if tree.HasRow(b) {
			puts = append(puts, Put{Path: b.Path(), ParentID: trees.Drive.ByID(b.Val.ItemID()).Parent.Val.ID, Row: b.Val})
		}
	}
	return puts
}
