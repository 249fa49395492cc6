package syncer

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// findings is how the three trees differ.
type findings struct {
	// views are the paths that need a decision, each after all below it.
	views []drive.PlanView
	// outdated are in sync, but their rows have old metadata.
	outdated []pair
	// ignored are rows of paths that are now ignored. Were they kept, a file removed while it was
	// ignored would be deleted everywhere on the day its rule went.
	ignored []string
}

type pair struct {
	local  *localNode
	remote *remoteNode
}

func (c *cycle) compare() *findings {
	found := &findings{}
	c.compareKids(found, "", nil, c.local, c.base, c.remote)
	return found
}

// compareKids reports whether anything below the folder is left out of the sync.
func (c *cycle) compareKids(found *findings, dir string, rules *ignore.Rules, l *localNode, b *baseNode, r *remoteNode) (pinned bool) {
	if l != nil {
		rules = rules.With(dir, l.Val.rules)
	}
	keys := l.Keys()
	known := len(keys)
	keys = appendMissing(keys, b, func(key string) bool { return l.Kid(key) != nil })
	keys = appendMissing(keys, r, func(key string) bool { return l.Kid(key) != nil || b.Kid(key) != nil })
	if len(keys) > known {
		slices.Sort(keys)
	}
	before, orphaned := len(found.views), rulesOrphaned(l, b, r)
	for _, key := range keys {
		if !orphaned || key != ignoreName {
			pinned = c.comparePath(found, tree.Join(dir, key), rules, l.Kid(key), b.Kid(key), r.Kid(key)) || pinned
		}
	}
	if !orphaned {
		return pinned
	}
	// What a deleted folder still holds would go up if its ignore file went. So that stays too, and
	// goes up again as a new file if the folder comes back to life.
	row := b.Kid(ignoreName)
	if pinned {
		if r == nil && !slices.ContainsFunc(found.views[before:], changedHere) {
			return true
		}
		row = nil
	}
	return c.comparePath(found, tree.Join(dir, ignoreName), rules, l.Kid(ignoreName), row, nil) || pinned
}

// rulesOrphaned reports whether a folder's ignore file has been deleted elsewhere along with the folder.
func rulesOrphaned(l *localNode, b *baseNode, r *remoteNode) bool {
	file, row := l.Kid(ignoreName), b.Kid(ignoreName)
	return file != nil && row != nil && file.Val.hash == row.Val.LocalHash && r.Kid(ignoreName) == nil && (r == nil || r.Val.ID != b.Val.ItemID)
}

func changedHere(v drive.PlanView) bool {
	return v.Local != nil && (v.Baseline == nil || v.Local.Type != v.Baseline.Type || v.Local.Hash != v.Baseline.LocalHash)
}

func appendMissing[T any](keys []string, n *tree.Node[T], has func(key string) bool) []string {
	if n != nil {
		for key := range n.Kids {
			if !has(key) {
				keys = append(keys, key)
			}
		}
	}
	return keys
}

func (c *cycle) comparePath(found *findings, path string, rules *ignore.Rules, l *localNode, b *baseNode, r *remoteNode) (pinned bool) {
	isDir := (l != nil && l.Val.typ == syncplan.Folder) || (r != nil && r.Val.Type == syncplan.Folder)
	if c.ignored(rules, path, isDir) {
		if b != nil {
			found.ignored = append(found.ignored, path)
		}
		return l != nil || r != nil
	}
	if (l != nil && l.Val.opaque) || c.strays[b] {
		return true
	}
	if r != nil {
		if err := checkItem(path, &r.Val); err != nil {
			c.fail(path, fmt.Errorf("the drive's item cannot be put on this disk: %w", err))
			return true
		}
	}
	before := len(found.views)
	if isDir || (b != nil && len(b.Kids) > 0) {
		pinned = c.compareKids(found, path, rules, l, b, r)
	}
	if b != nil && b.Val.Type == "" {
		b = nil
	}
	switch {
	case inSync(l, b, r):
		if outdated(l, b, r) {
			found.outdated = append(found.outdated, pair{l, r})
		}
	case l == nil && b == nil && r == nil:
	case pinned && len(found.views) == before && b != nil && b.Val.Type == syncplan.Folder && (l == nil || r == nil):
		// Deleted on one side and held on the other, as it will be on every sync until that changes.
	default:
		found.views = append(found.views, viewOf(path, l, b, r, pinned))
	}
	return pinned
}

// checkItem does not take the server's word for what is safe to write.
func checkItem(path string, item *drive.Item) error {
	switch item.Type {
	case syncplan.File, syncplan.Folder:
	case syncplan.Symlink:
		if err := drive.CheckTarget(item.Target); err != nil {
			return err
		}
	default:
		return fmt.Errorf("its type, %q, needs a newer Tidemark", item.Type)
	}
	for _, field := range [...]string{item.ID, item.ETag, item.Hash} {
		if strings.Contains(field, "/") {
			return errors.New("its id, etag or hash is malformed")
		}
	}
	return checkPath(path, item.Name)
}

func inSync(l *localNode, b *baseNode, r *remoteNode) bool {
	if l == nil || b == nil || r == nil {
		return false
	}
	here, row, there := &l.Val, &b.Val, &r.Val
	if here.typ != row.Type || there.Type != row.Type || here.hash != row.LocalHash || there.Hash != row.RemoteHash {
		return false
	}
	return row.Type != syncplan.File || (here.stat.Executable() == row.Stat.Executable() && there.Executable == row.RemoteExecutable &&
		here.stat.Mtime == row.Stat.Mtime && record.Nanos(there.Mtime) == row.RemoteMtime)
}

func outdated(l *localNode, b *baseNode, r *remoteNode) bool {
	here, row, there := &l.Val, &b.Val, &r.Val
	if there.ID != row.ItemID || there.ETag != row.ETag || there.ParentID != row.ParentID || here.stat.Inode != row.Stat.Inode || here.mount != row.Mount {
		return true
	}
	return here.typ != syncplan.Folder && (here.stat != row.Stat || (!row.Stat.Settled(row.ReadAt) && here.stat.Settled(here.readAt)))
}

func viewOf(path string, l *localNode, b *baseNode, r *remoteNode, pinned bool) drive.PlanView {
	v := drive.PlanView{PathView: syncplan.PathView{Path: path, Pinned: pinned}}
	if b != nil {
		row := &b.Val
		v.Baseline = &syncplan.Baseline{
			Type: row.Type, LocalHash: row.LocalHash, RemoteHash: row.RemoteHash,
			LocalExecutable: row.Stat.Executable(), RemoteExecutable: row.RemoteExecutable,
		}
	}
	if l != nil {
		v.Local = &syncplan.State{
			Type: l.Val.typ, Hash: l.Val.hash, Executable: l.Val.stat.Executable(), Touched: b != nil && l.Val.stat.Mtime != b.Val.Stat.Mtime,
		}
		for _, block := range l.Val.blocks {
			v.Blocks = append(v.Blocks, block.Hash)
		}
	}
	if r != nil {
		v.Remote = &syncplan.State{
			Type: r.Val.Type, Hash: r.Val.Hash, Executable: r.Val.Executable, Touched: b != nil && record.Nanos(r.Val.Mtime) != b.Val.RemoteMtime,
		}
		// A folder that a move is about to make has no etag, and there is nothing to check.
		if r.Val.ETag != "" {
			v.ItemID, v.ETag = r.Val.ID, r.Val.ETag
		}
	}
	return v
}
