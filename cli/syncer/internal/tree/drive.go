package tree

import (
	"errors"
	"iter"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/internal/record"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Remote is a name in the drive.
type Remote = Node[*Item]

// Item is one state of something in the drive, without its name and parent, which its node has. It is
// never changed, so that the drive's tree and the baseline can share it.
type Item struct {
	ID, ETag, Hash, Target string
	Type                   syncplan.Type
	Size, Version          int64
	// Mtime and ChangedAt are Unix nanoseconds, or [record.NoTime].
	Mtime, ChangedAt int64
	// Mark is nil but for an item that stands for a conflict.
	Mark       *drive.ConflictMark
	Executable bool
	// Privacy is, in a row of the baseline, the level that both sides agreed on.
	Privacy disk.Privacy
}

var wirePrivacies = [...]drive.Privacy{disk.Public: drive.Public, disk.GroupOnly: drive.GroupOnly, disk.OwnerOnly: drive.OwnerOnly}

// WirePrivacy converts a level to its form in the API.
func WirePrivacy(p disk.Privacy) drive.Privacy { return wirePrivacies[p] }

// PrivacyOf converts a level from its form in the API. One that it does not know keeps everybody out.
func PrivacyOf(p drive.Privacy) disk.Privacy {
	switch p {
	case "", drive.Public:
		return disk.Public
	case drive.GroupOnly:
		return disk.GroupOnly
	default:
		return disk.OwnerOnly
	}
}

// StatedPrivacy is WirePrivacy, but says nothing for what is public. That changes no item, and
// every server takes it.
func StatedPrivacy(p disk.Privacy) drive.Privacy {
	if p == disk.Public {
		return ""
	}
	return WirePrivacy(p)
}

// NewRemoteFolder returns a folder that no commit has made.
func NewRemoteFolder(id string) *Item {
	return &Item{ID: id, Type: syncplan.Folder, Mtime: record.NoTime, ChangedAt: record.NoTime}
}

// ItemOf converts an item from its form in the API.
func ItemOf(it *drive.Item) *Item {
	return &Item{
		ID: it.ID, ETag: it.ETag, Hash: it.Hash, Target: it.Target, Type: it.Type, Size: it.Size, Version: it.Version,
		Mtime: record.Nanos(it.Mtime), ChangedAt: record.Nanos(it.ChangedAt), Executable: it.Executable,
		Privacy: PrivacyOf(it.Privacy), Mark: it.Conflict,
	}
}

// At converts the item to its form in the API, under a name in a folder.
func (it *Item) At(parentID, name string) drive.Item {
	return drive.Item{
		Entry: drive.Entry{
			ID: it.ID, ParentID: parentID, Name: name, Type: it.Type, Hash: it.Hash, Size: it.Size,
			Executable: it.Executable, Mtime: it.ModTime(), Target: it.Target, Privacy: StatedPrivacy(it.Privacy), Conflict: it.Mark,
		},
		ETag: it.ETag, Version: it.Version, ChangedAt: record.Time(it.ChangedAt),
	}
}

// ModTime is zero for an item that has none.
func (it *Item) ModTime() time.Time { return record.Time(it.Mtime) }

// Content returns the item's blocks, given their list if it has several.
func (it *Item) Content(list []drive.Block) []drive.Block {
	return content(it.Type, it.Hash, it.Size, list)
}

// Wire returns the item at r in its form in the API.
func Wire(r *Remote) drive.Item { return r.Val.At(r.Parent.Val.ID, r.Name()) }

// ErrBroken means that the server has sent items that do not fit together. One that is left over
// would look deleted, so none is believed.
var ErrBroken = errors.New("the drive's items do not form a tree, so nothing was changed; `tidemark sync --reset` lists them afresh")

// Drive is the device's copy of the drive.
type Drive struct {
	Root *Remote
	byID map[string]*Remote
}

// NewDrive returns an empty drive.
func NewDrive() *Drive {
	root := &Remote{Val: NewRemoteFolder(drive.RootID)}
	return &Drive{Root: root, byID: map[string]*Remote{drive.RootID: root}}
}

// Len returns the number of items.
func (d *Drive) Len() int { return len(d.byID) - 1 }

// ByID returns an item's node, or nil.
func (d *Drive) ByID(id string) *Remote { return d.byID[id] }

// Add puts a new item in a folder.
func (d *Drive) Add(parent *Remote, name string, item *Item) *Remote {
	d.byID[item.ID] = parent.Add(name, item)
	return d.byID[item.ID]
}

// Apply makes the changes, at a cost that does not depend on the drive's size. Only all of them
// together need to give a tree. After an error the drive is of no further use.
func (d *Drive) Apply(changes iter.Seq[drive.Item]) error {
	type place struct{ parentID, name string }
	// An item waits while its parent has not come yet, or its name is still taken.
	waiting := map[*Remote]place{}
	// A folder that is deleted or replaced must be empty by the end.
	retired := map[string]*Remote{}
	previous := &Item{}
	for change := range changes {
		n := d.byID[change.ID]
		if n == d.Root {
			return ErrBroken
		}
		if n == nil {
			n = retired[change.ID]
		}
		if n.Len() > 0 {
			retired[change.ID] = n
		}
		delete(waiting, n)
		if change.Deleted {
			n.Detach()
			delete(d.byID, change.ID)
			continue
		}
		if n == nil {
			n = &Remote{}
		}
		n.Set(shareStrings(ItemOf(&change), previous))
		previous, d.byID[change.ID] = n.Val, n
		if !d.attach(n, change.ParentID, change.Name) {
			waiting[n] = place{change.ParentID, change.Name}
		}
	}
	for n, at := range waiting {
		if !d.attach(n, at.parentID, at.name) {
			return ErrBroken
		}
	}
	for id, n := range retired {
		if n.Len() > 0 && (d.byID[id] != n || n.Val.Type != syncplan.Folder) {
			return ErrBroken
		}
	}
	return nil
}

// attach puts n in its place if it can, and otherwise leaves it out of the tree.
func (d *Drive) attach(n *Remote, parentID, name string) bool {
	parent := d.byID[parentID]
	if parent != nil && n.Parent == parent && n.Name() == name {
		return true
	}
	n.Detach()
	if parent == nil || parent.Val.Type != syncplan.Folder || parent.Kid(Key(name)) != nil || parent.Within(n) {
		return false
	}
	n.MoveTo(parent, name)
	return true
}

// shareStrings keeps one copy of what the items of a commit have in common.
func shareStrings(item, previous *Item) *Item {
	if item.ETag == previous.ETag {
		item.ETag = previous.ETag
	}
	if item.Type == previous.Type {
		item.Type = previous.Type
	}
	return item
}
