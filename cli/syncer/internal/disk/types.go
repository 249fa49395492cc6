// Package disk reads and changes what is inside one folder, and nothing else. No operation follows a
// symlink at any step of its path. os.Root is not enough, since it follows links that stay inside.
package disk

import "time"

// The kinds of thing that a mode can name.
const (
	ModeFile = 0o100000
	ModeDir  = 0o040000
	ModeLink = 0o120000

	typeBits = 0o170000
)

// Stat is what a file's metadata says of it. Times are Unix nanoseconds. Two equal values mean an
// unchanged file, unless it was read within the clock tick of its last change: see Settled.
type Stat struct {
	Size, Mtime, Ctime int64
	Inode              uint64
	Mode               uint32
	// Mount says that a file system is mounted on this folder.
	Mount bool
}

// IsFile reports a regular file.
func (s Stat) IsFile() bool { return s.Mode&typeBits == ModeFile }

// IsDir reports a folder.
func (s Stat) IsDir() bool { return s.Mode&typeBits == ModeDir }

// IsLink reports a symlink.
func (s Stat) IsLink() bool { return s.Mode&typeBits == ModeLink }

// Executable reports a file that its owner may run.
func (s Stat) Executable() bool { return s.IsFile() && s.Mode&0o100 != 0 }

// WithExecutable returns mode with the right to run given to all who may read, or taken from all.
func WithExecutable(mode uint32, on bool) uint32 {
	switch {
	case on == (mode&0o100 != 0):
		return mode
	case on:
		return mode | 0o100 | mode&0o044>>2
	default:
		return mode &^ 0o111
	}
}

// Settled reports whether any change after readAt must show in the ctime. A ctime in whole seconds
// marks a file system with a coarse clock.
func (s Stat) Settled(readAt int64) bool {
	tick := 20 * time.Millisecond
	if s.Ctime%int64(time.Second) == 0 {
		tick = 2 * time.Second
	}
	return readAt > s.Ctime+int64(tick)
}

// Entry is one name in a folder. Err says why it could not be examined.
type Entry struct {
	Name string
	Stat Stat
	Err  error
}
