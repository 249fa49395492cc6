//go:build unix

package handover

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// File hands over a file that was just made with O_EXCL.
func File(f *os.File) {
	inParent(f.Name(), func(dir int, name string) { FileAt(dir, name, int(f.Fd())) })
}

// Dir hands over a folder that was just made.
func Dir(path string) { inParent(path, DirAt) }

// FileAt is [File] for the entry of an open folder.
func FileAt(dir int, name string, fd int) {
	var made, entry unix.Stat_t
	folder, ok := foreignFolder(dir)
	if !ok || unix.Fstat(fd, &made) != nil || unix.Fstatat(dir, name, &entry, unix.AT_SYMLINK_NOFOLLOW) != nil {
		return
	}
	// With a second name, the file could have been made in a folder that is not the user's.
	isThatEntry := entry.Dev == made.Dev && entry.Ino == made.Ino && (entry.Nlink == 1 || entry.Mode&unix.S_IFMT == unix.S_IFDIR)
	if !isThatEntry || unix.Fchown(fd, int(folder.Uid), int(folder.Gid)) != nil {
		return
	}
	// A container's root may be allowed to give a file away, but not to use another's.
	if unix.Faccessat(dir, name, unix.R_OK|unix.W_OK, 0) == unix.EACCES {
		_ = unix.Fchown(fd, int(made.Uid), int(made.Gid))
	}
}

// DirAt is [Dir] for the entry of an open folder.
func DirAt(dir int, name string) {
	if !Applies(dir) {
		return
	}
	fd, err := unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err == nil {
		FileAt(dir, name, fd)
		_ = unix.Close(fd)
	}
}

// Applies reports whether what this process makes in an open folder is handed over.
func Applies(dir int) bool {
	_, ok := foreignFolder(dir)
	return ok
}

// foreignFolder leaves out a sticky folder, which is shared and whose entries are not its owner's.
func foreignFolder(dir int) (folder unix.Stat_t, ok bool) {
	if unix.Geteuid() != 0 || unix.Fstat(dir, &folder) != nil {
		return folder, false
	}
	return folder, folder.Uid != 0 && folder.Mode&unix.S_ISVTX == 0
}

func inParent(path string, do func(dir int, name string)) {
	if unix.Geteuid() != 0 {
		return
	}
	dir, err := unix.Open(filepath.Dir(path), unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err == nil {
		do(dir, filepath.Base(path))
		_ = unix.Close(dir)
	}
}
