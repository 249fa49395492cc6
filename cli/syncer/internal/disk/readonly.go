//go:build linux || darwin

package disk

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

// A folder without write permission, as in Go's module cache, refuses every change to its entries.
// Where this user owns it, it gets the owner's write bit for the length of one system call.

// editEntries is change for an operation that makes or removes an entry.
func (r *Root) editEntries(op, path string, do func(dir int, name string) error) error {
	return r.change(op, path, func(dir int, name string) error {
		err := do(dir, name)
		if !errors.Is(err, unix.EACCES) {
			return err
		}
		return r.whileWritable([]int{dir}, func() error { return do(dir, name) })
	})
}

// createInReadOnly is another try at making a file, after its folder has refused it.
func (r *Root) createInReadOnly(path string, flags int, perm uint32) (fd int, err error) {
	err = r.inParent(path, func(dir int, name string) error {
		return r.whileWritable([]int{dir}, func() (err error) {
			fd, err = openat(dir, name, flags|unix.O_NOFOLLOW, perm)
			return err
		})
	})
	return fd, err
}

// moveEntry calls a rename function, and again with both folders writable if it is refused.
func (r *Root) moveEntry(rename renameFunc, fromDir int, fromName string, toDir int, toName string) error {
	err := rename(fromDir, fromName, toDir, toName)
	if !errors.Is(err, unix.EACCES) {
		return err
	}
	dirs := []int{fromDir, toDir}
	// A folder that moves must be writable itself, because its ".." changes.
	if moved, err := openat(fromDir, fromName, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0); err == nil {
		defer closeFD(moved)
		dirs = append(dirs, moved)
	}
	return r.whileWritable(dirs, func() error { return rename(fromDir, fromName, toDir, toName) })
}

// whileWritable calls do with the owner's write bit on those of the open folders that lack it.
func (r *Root) whileWritable(dirs []int, do func() error) error {
	r.modes.Lock()
	defer r.modes.Unlock()
	for _, dir := range dirs {
		if addWriteBit(dir) {
			defer removeWriteBit(dir)
		}
	}
	return do()
}

// addWriteBit reports whether it changed the folder's mode.
func addWriteBit(dir int) bool {
	var st unix.Stat_t
	if unix.Fstat(dir, &st) != nil || int(st.Uid) != unix.Geteuid() || st.Mode&unix.S_IWUSR != 0 {
		return false
	}
	// A chmod by someone outside the folder's group would drop its set-group-ID bit for good.
	if st.Mode&unix.S_ISGID != 0 && !inGroup(int(st.Gid)) {
		return false
	}
	return unix.Fchmod(dir, statOf(&st).Mode&^typeBits|unix.S_IWUSR) == nil
}

// removeWriteBit reads the mode again, so that it undoes no chmod that was made in between.
func removeWriteBit(dir int) {
	var st unix.Stat_t
	if unix.Fstat(dir, &st) == nil {
		// The entry has been changed by now, and an error would tell the caller that it has not.
		_ = unix.Fchmod(dir, statOf(&st).Mode&^(typeBits|unix.S_IWUSR))
	}
}

func inGroup(gid int) bool {
	groups, _ := unix.Getgroups() // Without the list, only the primary group counts.
	return gid == unix.Getegid() || slices.Contains(groups, gid)
}
