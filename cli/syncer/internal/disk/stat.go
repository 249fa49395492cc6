//go:build linux || darwin

package disk

import (
	"math"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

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

// statEntry is lstat that also finds out whether a folder is a mount point.
func statEntry(dir int, parent *unix.Stat_t, name string) (Stat, error) {
	var raw unix.Stat_t
	err := unix.Fstatat(dir, name, &raw, unix.AT_SYMLINK_NOFOLLOW)
	st := statOf(&raw)
	st.Mount = st.IsDir() && (raw.Dev != parent.Dev || bindMounted(dir, name))
	return st, err
}

// Lstat describes what is at path.
func (r *Root) Lstat(path string) (st Stat, err error) {
	if path == "" {
		st, err = lstat(r.fd, ".")
		return st, wrap("stat", ".", err)
	}
	err = r.inParent(path, func(dir int, name string) error {
		var parent unix.Stat_t
		if st, err = lstat(dir, name); err != nil || !st.IsDir() {
			return err
		}
		if err := unix.Fstat(dir, &parent); err != nil {
			return err
		}
		st, err = statEntry(dir, &parent, name)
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
	var self unix.Stat_t
	if err := unix.Fstat(fd, &self); err != nil {
		return nil, wrap("list", path, err)
	}
	entries := make([]Entry, len(names))
	for i, name := range names {
		st, err := statEntry(fd, &self, name)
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
