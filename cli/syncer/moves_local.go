package syncer

import (
	"strconv"

	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// clue is a way to recognise a moved thing: two with the same non-empty key may be one.
type clue func(typ syncplan.Type, inode uint64, size int64, hash, name string) string

// clues are tried in order, so that a folder moves whole before its files can be claimed by copies.
var clues = [...]clue{
	func(typ syncplan.Type, inode uint64, _ int64, _, _ string) string {
		return keyIf(typ == syncplan.Folder, strconv.FormatUint(inode, 10))
	},
	func(typ syncplan.Type, inode uint64, _ int64, _, _ string) string {
		return keyIf(typ != syncplan.Folder, strconv.FormatUint(inode, 10))
	},
	func(typ syncplan.Type, _ uint64, _ int64, hash, name string) string {
		return keyIf(typ != syncplan.Folder, hash+name)
	},
	func(typ syncplan.Type, _ uint64, size int64, hash, _ string) string {
		return keyIf(typ != syncplan.Folder && size > 0, hash)
	},
}

func keyIf(ok bool, key string) string {
	if ok {
		return key
	}
	return ""
}

// findLocal pairs what has appeared in the folder with what has gone from it.
func (m *mover) findLocal() {
	for _, keyOf := range clues {
		gone := map[string][]*baseNode{}
		missing := 0
		walkGone(m.base, m.local, func(b *baseNode) {
			missing++
			if key := keyOf(b.Val.Type, b.Val.Stat.Inode, b.Val.Stat.Size, b.Val.LocalHash, b.Key); key != "" {
				gone[key] = append(gone[key], b)
			}
		})
		if missing == 0 {
			return
		}
		m.walkNew(m.local, m.base, func(l *localNode) {
			key := keyOf(l.Val.typ, l.Val.stat.Inode, l.Val.stat.Size, l.Val.hash, l.Key)
			for len(gone[key]) > 0 {
				b := gone[key][0]
				if gone[key] = gone[key][1:]; sameThing(l, b) && m.moveThere(b, l) {
					return
				}
			}
		})
	}
}

// vacated reports whether what the row describes has left the place where l now is.
func vacated(b *baseNode, l *localNode) bool {
	return b.Val.Type != "" && (l == nil || (l.Val.typ == syncplan.Folder) != (b.Val.Type == syncplan.Folder))
}

func walkGone(b *baseNode, l *localNode, visit func(*baseNode)) {
	for _, key := range b.KeysWhere(func(row *baseNode) bool { return vacated(row, l.Kid(row.Key)) }) {
		row, here := b.Kids[key], l.Kid(key)
		if here != nil && here.Val.opaque {
			continue
		}
		if vacated(row, here) {
			visit(row)
		}
		walkGone(row, here, visit)
	}
}

// walkNew visits what has no row, parents first. A visit may give it one.
func (m *mover) walkNew(l *localNode, b *baseNode, visit func(*localNode)) {
	mayBeNew := func(kid *localNode) bool {
		row := b.Kid(kid.Key)
		return row == nil || vacated(row, kid)
	}
	for _, key := range l.KeysWhere(mayBeNew) {
		kid, row := l.Kids[key], b.Kid(key)
		if kid.Val.opaque {
			continue
		}
		if row == nil {
			before := len(m.moves)
			if visit(kid); len(m.moves) > before {
				row = m.base.Find(kid.Path())
				b = row.Parent
			}
		}
		m.walkNew(kid, row, visit)
	}
}

// moveThere plans to move b's item, in the drive, to where l is.
func (m *mover) moveThere(b *baseNode, l *localNode) bool {
	from, to, isDir := b.Path(), l.Path(), b.Val.Type == syncplan.Folder
	dir, _ := tree.Split(to)
	r := m.remote.Find(from)
	if r == nil || r.Val.ID != b.Val.ItemID || r.Val.Type != b.Val.Type || m.unmovable[r.Val.ID] ||
		!vacated(b, m.local.Find(from)) || !m.visible(from, isDir) || !m.visible(to, isDir) ||
		m.base.Find(to) != nil || m.remote.Find(to) != nil || below(to, from) || !m.canHold(dir, m.remoteHolds) {
		return false
	}
	parent := m.makeRemote(l.Parent, r.Val.ID)
	r.MoveTo(parent, l.Name)
	r.Val.ParentID, r.Val.Name = parent.Val.ID, l.Name
	b.MoveTo(m.base.Ensure(dir), l.Key)
	b.Val.ParentID = "" // This makes the row outdated, so that it gets the etag of the move.
	m.moves = append(m.moves, move{kind: moveRemote, itemID: r.Val.ID, from: from, to: to, remote: r})
	return true
}

// restate is a change that keeps an item's content.
func restate(item *drive.Item) drive.Change {
	change := drive.Change{Entry: item.Entry, IfMatch: item.ETag}
	if drive.IsList(item.Hash) {
		change.Source = item.Version
	}
	return change
}
