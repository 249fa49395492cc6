package project

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// inodeOf names a folder in a way that outlasts a rename, or returns "". The inode's
// number is not enough, as a new folder often gets that of one just deleted.
func inodeOf(dir string) string {
	var st unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, 0, unix.STATX_INO|unix.STATX_BTIME, &st) == nil && st.Mask&unix.STATX_BTIME != 0 && st.Btime.Sec != 0 {
		return fmt.Sprint(st.Ino, st.Btime.Sec, st.Btime.Nsec)
	}
	// A disk without birth times may still count the uses of an inode, and a handle holds that count.
	var disk unix.Statfs_t
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, dir, 0)
	if err != nil || unix.Statfs(dir, &disk) != nil {
		return ""
	}
	return fmt.Sprintf("%x %x", disk.Fsid.Val, handle.Bytes())
}
