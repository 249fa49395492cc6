package tree

import (
	"strings"

	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Base is a name in the baseline.
type Base = Node[Row]

// Row is what each side held when a path was last in sync. The zero Row is a placeholder: it stands
// for a folder that has no row, above paths that do.
type Row struct {
	Local  *File
	Remote *Item
}

// Type is empty for a placeholder.
func (r Row) Type() syncplan.Type {
	if r.Remote == nil {
		return ""
	}
	return r.Remote.Type
}

// ItemID is empty for a placeholder.
func (r Row) ItemID() string {
	if r.Remote == nil {
		return ""
	}
	return r.Remote.ID
}

// ReleasedMark starts the made-up id of a row whose item has got a row at another path.
const ReleasedMark = "-"

// Released reports whether the row's item has got a row at another path.
func (r Row) Released() bool { return strings.HasPrefix(r.ItemID(), ReleasedMark) }

// OwnItemID is the id that the row's item has in the drive, also once it has been released. The first
// release stored only random capitals after the mark. They give a well-formed id that no item has.
func (r Row) OwnItemID() string {
	const idLength = 24
	id := strings.TrimPrefix(r.ItemID(), ReleasedMark)
	return strings.ToLower(id[:min(len(id), idLength)])
}

// NewBase returns an empty baseline.
func NewBase() *Base {
	return &Base{Val: Row{Local: NewFolder().File, Remote: NewRemoteFolder(drive.RootID)}}
}

// HasRow reports whether b is neither nil nor a placeholder.
func HasRow(b *Base) bool { return b != nil && b.Val.Remote != nil }

// Prune removes b and the folders above it for as long as they are placeholders with nothing below.
func Prune(b *Base) {
	for b != nil && !HasRow(b) && b.Len() == 0 {
		parent := b.Parent
		b.Detach()
		b = parent
	}
}

// Vacated reports whether what the row describes has left the place where l now is.
func Vacated(b *Base, l *Local) bool {
	return HasRow(b) && (l == nil || l.Val.Stat.IsDir() != (b.Val.Type() == syncplan.Folder))
}

// SameThing reports whether l is what a row describes, wherever it is now. An equal inode is no proof,
// since a file system hands it out again at once, and nor is equal content. So a file must have kept
// its time too, and a folder must hold such a file.
func SameThing(l *Local, b *Base) bool {
	if l.Val.Skipped() || l.Val.Type() != b.Val.Type() || l.Val.Stat.Inode != b.Val.Local.Stat.Inode {
		return false
	}
	if !l.Val.Stat.IsDir() || b.Len() == 0 {
		return l.Val.Hash == b.Val.Local.Hash && l.Val.Stat.Mtime == b.Val.Local.Stat.Mtime
	}
	for kid := range l.Kids() {
		if row := b.Kid(kid.Key); row != nil && SameThing(kid, row) {
			return true
		}
	}
	return false
}
