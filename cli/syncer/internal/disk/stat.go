package disk

import (
	"math"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// Stat is what a file's metadata says of it. Times are Unix nanoseconds. Two equal values mean an
// unchanged file, unless it was read within the clock tick of its last change: see Settled.
type Stat struct {
	Size, Mtime, Ctime int64
	Inode              uint64
	Mode               uint32
}

// IsFile reports a regular file.
func (s Stat) IsFile() bool { return s.Mode&unix.S_IFMT == unix.S_IFREG }

// IsDir reports a folder.
func (s Stat) IsDir() bool { return s.Mode&unix.S_IFMT == unix.S_IFDIR }

// IsLink reports a symlink.
func (s Stat) IsLink() bool { return s.Mode&unix.S_IFMT == unix.S_IFLNK }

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

func statOf(st *unix.Stat_t) Stat {
	return Stat{
		Size: st.Size, Mtime: nanos(st.Mtim), Ctime: nanos(st.Ctim), Inode: st.Ino,
		Mode: uint32(st.Mode), //nolint:unconvert // Its type differs between systems.
	}
}

// nanos stops at the ends of the range, where a plain product would wrap round to a plausible date.
func nanos(t unix.Timespec) int64 {
	const limit = math.MaxInt64/int64(time.Second) - 1
	sec, nsec := t.Unix()
	return min(max(sec, -limit), limit)*int64(time.Second) + nsec
}

func lstat(dir int, name string) (Stat, error) {
	var st unix.Stat_t
	err := unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW)
	return statOf(&st), err
}

// Lstat describes what is at path.
func (r *Root) Lstat(path string) (st Stat, err error) {
	if path == "" {
		st, err = lstat(r.fd, ".")
		return st, wrap("stat", ".", err)
	}
	err = r.inParent(path, func(dir int, name string) error {
		st, err = lstat(dir, name)
		return err
	})
	return st, wrap("stat", path, err)
}

// Readlink returns a link's target.
func (r *Root) Readlink(path string) (target string, err error) {
	err = r.inParent(path, func(dir int, name string) error {
		buf := make([]byte, 4096)
		n, err := unix.Readlinkat(dir, name, buf)
		target = string(buf[:max(n, 0)])
		return err
	})
	return target, wrap("readlink", path, err)
}

// Entry is one name in a folder. Err says why it could not be examined.
type Entry struct {
	Name string
	Stat Stat
	Err  error
}

// List returns all of a folder's entries, by name, or an error: never a part of them.
func (r *Root) List(path string) ([]Entry, error) {
	if err := r.fault("list", path); err != nil {
		return nil, err
	}
	fd, err := r.open(path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, wrap("list", path, err)
	}
	dir := os.NewFile(uintptr(fd), path)
	defer func() { _ = dir.Close() }()
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	names = slices.Compact(names)
	entries := make([]Entry, len(names))
	for i, name := range names {
		st, err := lstat(fd, name)
		entries[i] = Entry{Name: name, Stat: st, Err: wrap("stat", name, err)}
	}
	return entries, nil
}

// SetMtime sets the modification time of path itself.
func (r *Root) SetMtime(path string, mtime int64) error {
	return r.change("touch", path, func(dir int, name string) error {
		times := []unix.Timespec{unix.NsecToTimespec(time.Now().UnixNano()), unix.NsecToTimespec(mtime)}
		return unix.UtimesNanoAt(dir, name, times, unix.AT_SYMLINK_NOFOLLOW)
	})
}
