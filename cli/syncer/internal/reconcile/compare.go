package reconcile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// comparer walks the three trees side by side.
type comparer struct {
	changes         Changes
	local           *tree.Local
	drive           *tree.Drive
	driveHasPrivacy bool
	// moved holds the rows whose item is about to be moved in the drive, and so to get a new etag.
	moved map[*tree.Base]bool
	// held holds the rows that must not be taken for deletes.
	held map[*tree.Base]bool
}

// folder is one path in the three trees, any of which may lack it, and the rules inside it.
type folder struct {
	path   string
	rules  *ignore.Rules
	local  *tree.Local
	base   *tree.Base
	remote *tree.Remote
}

// verdict is what a comparison found at a path, or in a folder.
type verdict struct {
	// pinned says that something at or below it is left out of the sync.
	pinned bool
	// dirty says that the entry itself, or one of the folder's own, must be looked at again.
	dirty bool
	// dirtyBelow says so of something deeper.
	dirtyBelow bool
}

func (v verdict) or(other verdict) verdict {
	return verdict{v.pinned || other.pinned, v.dirty || other.dirty, v.dirtyBelow || other.dirtyBelow}
}

func (c *comparer) fail(path string, err error) {
	c.changes.Failures = append(c.changes.Failures, fault.Failure{Path: path, Err: err})
}

func isRemoteFolder(r *tree.Remote) bool { return r != nil && r.Val.Type == syncplan.Folder }

func (c *comparer) compareFolder(dir string, rules *ignore.Rules, l *tree.Local, b *tree.Base, r *tree.Remote) (found verdict) {
	if l != nil {
		rules = rules.With(dir, l.Val.Rules())
		found.dirty = len(l.Val.Temps()) > 0
	}
	f := folder{path: dir, rules: rules, local: l, base: b, remote: r}
	before, keys := len(c.changes.Views), c.keysToCompare(l, b, r)
	orphaned, removed := c.orphanedRules(keys, f), c.removedRules(keys, f)
	for _, key := range keys {
		if !slices.Contains(orphaned, key) && !slices.Contains(removed, key) {
			found = found.or(c.compareKid(f, key, b.Kid(key)))
		}
	}
	found = c.compareOrphaned(orphaned, f, found, c.changes.Views[before:])
	found = c.compareRemoved(removed, f, found, c.changes.Views[before:])
	if tree.IsFolder(l) && b != nil && isRemoteFolder(r) {
		entries, all := !found.dirty, !found.dirty && !found.dirtyBelow
		l.Mark(entries, all)
		b.Mark(entries, all)
		r.Mark(entries, all)
	}
	return found
}

// keysToCompare returns, sorted, the keys in any of three folders but those that plainly need nothing.
func (c *comparer) keysToCompare(l *tree.Local, b *tree.Base, r *tree.Remote) (keys []string) {
	inBase, inDrive := 0, 0
	for here := range l.Kids() {
		row, there := b.Kid(here.Key), r.Kid(here.Key)
		if row != nil {
			inBase++
		}
		if there != nil {
			inDrive++
		}
		if !c.needsNothing(here, row, there) {
			keys = append(keys, here.Key)
		}
	}
	if inBase < b.Len() {
		keys = appendMissing(keys, b, l)
	}
	if inDrive < r.Len() {
		keys = appendMissing(keys, r, l)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (c *comparer) needsNothing(l *tree.Local, b *tree.Base, r *tree.Remote) bool {
	if l.Val.Skipped() || !inSync(l, b, r) || c.outdated(l, b, r) {
		return false
	}
	switch _, differs := c.privacyChange(l, b, r); {
	case differs:
		return false
	case l.Val.Stat.IsDir():
		return l.Clean() && b.Clean() && r.Clean()
	default:
		return b.Len() == 0
	}
}

// appendMissing appends the keys that n has and l lacks.
func appendMissing[T any](keys []string, n *tree.Node[T], l *tree.Local) []string {
	for kid := range n.Kids() {
		if l.Kid(kid.Key) == nil {
			keys = append(keys, kid.Key)
		}
	}
	return keys
}

func (c *comparer) compareKid(f folder, key string, row *tree.Base) verdict {
	return c.comparePath(tree.Join(f.path, key), f.rules, f.local.Kid(key), row, f.remote.Kid(key))
}

func (c *comparer) comparePath(path string, rules *ignore.Rules, l *tree.Local, b *tree.Base, r *tree.Remote) verdict {
	isDir := (l != nil && l.Val.Stat.IsDir()) || isRemoteFolder(r)
	// A database's side files go with it, so they do not keep a folder from being deleted.
	if l != nil && l.Val.Skip() == tree.SideFile && b == nil && r == nil {
		return verdict{}
	}
	if rules.Match(path, isDir) {
		if b != nil {
			c.changes.Forget = append(c.changes.Forget, path)
		}
		return verdict{pinned: l != nil || r != nil, dirty: b != nil}
	}
	if c.held[b] || (l != nil && l.Val.Skipped()) {
		return verdict{pinned: true, dirty: b != nil || l.Val.Skip() == tree.Failed}
	}
	if r != nil {
		if err := checkItem(path, r); err != nil {
			c.fail(path, fmt.Errorf("the drive's item cannot be put on this disk: %w", err))
			return verdict{pinned: true, dirty: true}
		}
	}
	before := len(c.changes.Views)
	var inside verdict
	if isDir || b.Len() > 0 {
		inside = c.compareFolder(path, rules, l, b, r)
	}
	found := verdict{pinned: inside.pinned, dirty: true, dirtyBelow: inside.dirty || inside.dirtyBelow}
	if !tree.HasRow(b) {
		b = nil
	}
	switch {
	case inSync(l, b, r):
		found.dirty = c.compareMetadata(l, b, r)
	case l == nil && b == nil && r == nil:
	case found.pinned && len(c.changes.Views) == before && b != nil && b.Val.Type() == syncplan.Folder && (l == nil || r == nil):
		// Deleted on one side and held on the other, as it will be on every sync until that changes.
	default:
		c.changes.Views = append(c.changes.Views, viewOf(path, l, b, r, found.pinned))
	}
	return found
}

// compareMetadata reports whether a path whose content is in sync needs anything.
func (c *comparer) compareMetadata(l *tree.Local, b *tree.Base, r *tree.Remote) bool {
	if change, differs := c.privacyChange(l, b, r); differs {
		c.changes.Privacy = append(c.changes.Privacy, change)
	} else if c.outdated(l, b, r) {
		c.changes.Outdated = append(c.changes.Outdated, Pair{l, r})
	} else {
		return false
	}
	return true
}

// checkItem does not take the server's word for what is safe to write.
func checkItem(path string, r *tree.Remote) error {
	item := r.Val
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
	return tree.CheckPath(path, r.Name())
}

func inSync(l *tree.Local, b *tree.Base, r *tree.Remote) bool {
	if l == nil || !tree.HasRow(b) || r == nil {
		return false
	}
	here, there, was := l.Val.File, r.Val, b.Val
	if here.Type() != was.Type() || there.Type != was.Type() || here.Hash != was.Local.Hash || there.Hash != was.Remote.Hash {
		return false
	}
	return there.Type != syncplan.File || (here.Stat.Executable() == was.Local.Stat.Executable() && there.Executable == was.Remote.Executable &&
		here.Stat.Mtime == was.Local.Stat.Mtime && there.Mtime == was.Remote.Mtime)
}

// outdated reports whether the row of a path that is in sync has old metadata.
func (c *comparer) outdated(l *tree.Local, b *tree.Base, r *tree.Remote) bool {
	here, there, was := l.Val.File, r.Val, b.Val
	if there.ID != was.Remote.ID || there.ETag != was.Remote.ETag || c.moved[b] {
		return true
	}
	if here.Stat.IsDir() {
		return here.Stat.Inode != was.Local.Stat.Inode || here.Stat.Mount != was.Local.Stat.Mount || here.Stat.Privacy() != was.Local.Stat.Privacy()
	}
	return here.Stat != was.Local.Stat || (!was.Local.Stat.Settled(was.Local.ReadAt) && here.Stat.Settled(here.ReadAt))
}
