package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

const canFlushAll = true

// openBeneath resolves a whole path in one call. When done is false the kernel, or a sandbox, would
// not, and the caller goes step by step.
func openBeneath(dir int, path string, flags int, mode uint32) (fd int, done bool, err error) {
	fd, err = unix.Openat2(dir, path, &unix.OpenHow{
		Flags: uint64(flags | unix.O_CLOEXEC), Mode: uint64(mode), Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS,
	})
	return fd, err == nil || errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EEXIST), err
}

func renameExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.Renameat2(fromDir, from, toDir, to, unix.RENAME_NOREPLACE)
}

func renameExchange(fromDir int, from string, toDir int, to string) error {
	return unix.Renameat2(fromDir, from, toDir, to, unix.RENAME_EXCHANGE)
}

func flushAll(fd int) error { return unix.Syncfs(fd) }

func flushCache(int) error { return nil }

func startFlush(fd int, offset, length int64) {
	_ = unix.SyncFileRange(fd, offset, length, unix.SYNC_FILE_RANGE_WRITE) // Only a hint.
}

// bindMounted finds the mounts that have their parent's device. Kernels before 5.8 do not tell.
func bindMounted(dir int, name string) bool {
	var st unix.Statx_t
	return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_NO_AUTOMOUNT, 0, &st) == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// openForWriting asks for a read lease, which is refused exactly while some process can write to the
// file. A process that opens the file meanwhile waits for the release.
func openForWriting(fd int) (open, known bool) {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_UNLCK) // Closing the file ends it too.
		return false, true
	}
	// Network file systems refuse in the same way whenever their server has granted nothing.
	var fs unix.Statfs_t
	if !errors.Is(err, unix.EAGAIN) || unix.Fstatfs(fd, &fs) != nil {
		return false, false
	}
	switch uint32(fs.Type) {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return false, false
	default:
		return true, true
	}
}

// copyAccessList gives one file the POSIX access list of another, or none if that has none.
func copyAccessList(from, to int) bool {
	const name = "system.posix_acl_access"
	list := make([]byte, 4096)
	n, err := unix.Fgetxattr(from, name, list)
	if errors.Is(err, unix.ENODATA) {
		err = unix.Fremovexattr(to, name) // It may have inherited one from its folder.
	} else if err == nil {
		return unix.Fsetxattr(to, name, list[:n], 0) == nil
	}
	return err == nil || errors.Is(err, unix.ENODATA) || errors.Is(err, unix.ENOTSUP)
}
