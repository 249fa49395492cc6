package tree

import (
	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Local is a name in the synced folder.
type Local = Node[Entry]

// File is one state of something on the disk. It is never changed, so that the folder's tree and the
// baseline can share it.
type File struct {
	Stat disk.Stat
	// Hash is empty for a folder, and for a file that has not been read yet.
	Hash string
	// ReadAt is when Hash was last known to be true.
	ReadAt int64
	// Parts is nil but for a file of several blocks, or with a snapshot.
	Parts *Parts
	// CRC is the checksum of a lone block. HasCRC says that it is set, or those in Parts are: this
	// process has read the file.
	CRC    uint32
	HasCRC bool
	// Busy says that a program had the file open for writing when it was read.
	Busy bool
	// Journaled marks a database with a part of its content in a journal. Its own metadata proves nothing.
	Journaled bool
}

// Parts is the blocks of a file.
type Parts struct {
	Blocks []drive.Block
	CRCs   []uint32
	// Snapshot is the absolute path that the blocks were read from, if that is not the file's. It lasts
	// until the end of the sync.
	Snapshot string
	// Journal is the state of a database's journal from before the snapshot.
	Journal disk.Stat
}

// PartsOf returns nil for fewer than two blocks.
func PartsOf(blocks []drive.Block) *Parts {
	if len(blocks) < 2 {
		return nil
	}
	return &Parts{Blocks: blocks}
}

// FileOf returns a file that has just been read as these parts.
func FileOf(parts *Parts) *File {
	file := &File{Hash: drive.ContentHash(parts.Blocks), HasCRC: true}
	if len(parts.Blocks) > 1 || parts.Snapshot != "" {
		file.Parts = parts
	} else if len(parts.CRCs) == 1 {
		file.CRC = parts.CRCs[0]
	}
	return file
}

// Blocks returns the blocks of a file that has several.
func (f *File) Blocks() []drive.Block {
	if f.Parts == nil || len(f.Parts.Blocks) < 2 {
		return nil
	}
	return f.Parts.Blocks
}

// Snapshot returns where the file's content is to be read, or "" for the file itself.
func (f *File) Snapshot() string {
	if f.Parts == nil {
		return ""
	}
	return f.Parts.Snapshot
}

// Size is that of the content, which differs from the file's if it has a snapshot.
func (f *File) Size() int64 { return SizeOf(f.Content()) }

// BlockCRC returns the checksum of a block of a file that has them.
func (f *File) BlockCRC(i int) uint32 {
	if f.Parts == nil {
		return f.CRC
	}
	return f.Parts.CRCs[i]
}

// Type is empty for what cannot sync, such as a socket.
func (f *File) Type() syncplan.Type {
	switch {
	case f.Stat.IsFile():
		return syncplan.File
	case f.Stat.IsDir():
		return syncplan.Folder
	case f.Stat.IsLink():
		return syncplan.Symlink
	default:
		return ""
	}
}

// Describes reports whether the hash is certainly that of a file whose metadata is now st.
func (f *File) Describes(st disk.Stat) bool { return f.Stat == st && st.Settled(f.ReadAt) }

// Content returns the file's blocks, however many.
func (f *File) Content() []drive.Block {
	if f.Parts != nil {
		return f.Parts.Blocks
	}
	return content(f.Type(), f.Hash, f.Stat.Size, nil)
}

func content(typ syncplan.Type, hash string, size int64, list []drive.Block) []drive.Block {
	switch {
	case typ != syncplan.File || size == 0:
		return nil
	case drive.IsList(hash):
		return list
	default:
		return []drive.Block{{Hash: hash, Length: size}}
	}
}

// Skip says why something that is there takes no part in the sync. Nothing is concluded about it, or
// about anything below it.
type Skip uint8

// The reasons to skip.
const (
	Ignored Skip = iota + 1
	// SideFile belongs to a SQLite database, which travels with all that is committed in it.
	SideFile
	// Special is a socket, a pipe or a device.
	Special
	// Failed could not be read, or has a name that no drive can hold.
	Failed
)

// Entry is what the scan found at one name.
type Entry struct {
	*File
	// Extras is nil for most, which matters in a tree of a million.
	Extras *Extras
}

// Extras is what few entries have.
type Extras struct {
	Skip Skip
	// Rules are those of a folder's ignore files, and Temps the names of its unfinished downloads.
	Rules ignore.File
	Temps []string
}

// NewEntry returns an entry that is skipped for a reason, or with zero is not.
func NewEntry(file *File, skip Skip) Entry {
	if skip == 0 {
		return Entry{File: file}
	}
	return Entry{File: file, Extras: &Extras{Skip: skip}}
}

// Skip is zero for an entry that takes part in the sync.
func (e Entry) Skip() Skip {
	if e.Extras == nil {
		return 0
	}
	return e.Extras.Skip
}

// Skipped reports whether the entry takes no part in the sync.
func (e Entry) Skipped() bool { return e.Skip() != 0 }

// Rules returns the rules of a folder's ignore files.
func (e Entry) Rules() ignore.File {
	if e.Extras == nil {
		return nil
	}
	return e.Extras.Rules
}

// Temps returns the names of a folder's unfinished downloads.
func (e Entry) Temps() []string {
	if e.Extras == nil {
		return nil
	}
	return e.Extras.Temps
}

// NewFolder returns the entry of a folder that has not been looked at.
func NewFolder() Entry { return Entry{File: &File{Stat: disk.Stat{Mode: disk.ModeDir}}} }

// IsFolder reports whether l is a folder that takes part in the sync.
func IsFolder(l *Local) bool { return l != nil && l.Val.Stat.IsDir() && !l.Val.Skipped() }

// LeaveOut marks l as failed, and forgets all below it.
func LeaveOut(l *Local) {
	for kid := range l.Kids() {
		kid.Detach()
	}
	l.Set(NewEntry(l.Val.File, Failed))
}
