//go:build linux || darwin

package disk

import (
	"errors"
	"io/fs"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"tidemark/internal/handover"
)

// Root is an open folder. Paths are relative to it, with forward slashes; "" is the folder itself.
type Root struct {
	fd int
	// Fault, when set, is asked before every change. Its error is the operation's.
	Fault func(op, path string) error
	// heldFD is the folder at heldPath, unless that is empty.
	heldPath string
	heldFD   int
	// handsOver is set when root works in another user's folder, whose new entries are then that user's.
	handsOver bool
	// modes is held while a read-only folder has been made writable. Holding's copies share it.
	modes *sync.Mutex
}

// Open opens the folder at path.
func Open(path string) (*Root, error) {
	fd, err := openat(unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, wrap("open", path, err)
	}
	return &Root{fd: fd, modes: new(sync.Mutex), handsOver: handover.Applies(fd)}, nil
}

// Close releases the folder and its lock.
func (r *Root) Close() { _ = unix.Close(r.fd) }

// Holding lends a Root that keeps one folder open, which spares each change in that folder from finding
// it again. Those changes follow the folder if it is moved, so the loan should be short.
func (r *Root) Holding(dir string, use func(*Root)) {
	held := *r
	if fd, err := r.open(dir, unix.O_RDONLY|unix.O_DIRECTORY, 0); err == nil {
		defer closeFD(fd)
		held.heldPath, held.heldFD = dir, fd
	}
	use(&held)
}

// TryLock takes a lock that the system drops when the process ends. On a file system that cannot
// lock a folder it reports success.
func (r *Root) TryLock() bool {
	return !errors.Is(unix.Flock(r.fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

func wrap(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

func openat(dir int, name string, flags int, mode uint32) (int, error) {
	for {
		fd, err := unix.Openat(dir, name, flags|unix.O_CLOEXEC, mode)
		if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

func (r *Root) open(path string, flags int, mode uint32) (int, error) {
	if path == "" {
		return openat(r.fd, ".", flags, mode)
	}
	if fd, done, err := openBeneath(r.fd, path, flags, mode); done {
		return fd, err
	}
	return openByStep(r.fd, path, flags, mode)
}

func openByStep(dir int, path string, flags int, mode uint32) (int, error) {
	name, rest, more := strings.Cut(path, "/")
	if !plainName(name) {
		return -1, unix.EINVAL
	}
	if !more {
		return openat(dir, name, flags|unix.O_NOFOLLOW, mode)
	}
	next, err := openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return -1, err
	}
	defer closeFD(next)
	return openByStep(next, rest, flags, mode)
}

func plainName(name string) bool { return name != "" && name != "." && name != ".." }

func closeFD(fd int) { _ = unix.Close(fd) }

// inParent calls do with path's open folder and its last name.
func (r *Root) inParent(path string, do func(dir int, name string) error) error {
	i := strings.LastIndexByte(path, '/')
	if !plainName(path[i+1:]) {
		return unix.EINVAL
	}
	if i < 0 {
		return do(r.fd, path)
	}
	if i > 0 && path[:i] == r.heldPath {
		return do(r.heldFD, path[i+1:])
	}
	dir, err := r.open(path[:i], unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer closeFD(dir)
	return do(dir, path[i+1:])
}

func (r *Root) fault(op, path string) error {
	if r.Fault == nil {
		return nil
	}
	return wrap(op, path, r.Fault(op, path))
}

func (r *Root) change(op, path string, do func(dir int, name string) error) error {
	if err := r.fault(op, path); err != nil {
		return err
	}
	return wrap(op, path, r.inParent(path, do))
}

// Mkdir makes a folder, with perm less the umask. It fails if the name is taken.
func (r *Root) Mkdir(path string, perm uint32) error {
	return r.editEntries("mkdir", path, func(dir int, name string) error {
		err := unix.Mkdirat(dir, name, perm)
		if err == nil && r.handsOver {
			handover.DirAt(dir, name)
		}
		return err
	})
}

// Symlink makes a link. It fails if the name is taken.
func (r *Root) Symlink(target, path string) error {
	return r.editEntries("symlink", path, func(dir int, name string) error { return unix.Symlinkat(target, dir, name) })
}

// Remove deletes a file or a link.
func (r *Root) Remove(path string) error {
	return r.editEntries("remove", path, func(dir int, name string) error { return unix.Unlinkat(dir, name, 0) })
}

// Rmdir deletes a folder if it is empty.
func (r *Root) Rmdir(path string) error {
	return r.editEntries("rmdir", path, func(dir int, name string) error { return unix.Unlinkat(dir, name, unix.AT_REMOVEDIR) })
}

// Replace renames from over whatever file is at to.
func (r *Root) Replace(from, to string) error { return r.rename("replace", from, to, unix.Renameat) }

// Exchange gives each of two entries the other's name, in one step. Where the file system cannot, its
// error matches [errors.ErrUnsupported].
func (r *Root) Exchange(from, to string) error {
	return r.rename("replace", from, to, func(fromDir int, fromName string, toDir int, toName string) error {
		// In this order, the last that a watcher of the name to hears is that a file has arrived.
		err := renameExchange(toDir, toName, fromDir, fromName)
		if errors.Is(err, unix.EINVAL) {
			return unix.ENOTSUP
		}
		return err
	})
}

// Rename renames from to a name that must be free.
func (r *Root) Rename(from, to string) error {
	return r.rename("rename", from, to, func(fromDir int, fromName string, toDir int, toName string) error {
		err := renameExclusive(fromDir, fromName, toDir, toName)
		unsupported := errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.ENOTSUP)
		if !unsupported && !errors.Is(err, unix.EEXIST) {
			return err
		}
		// Either the file system cannot refuse by itself, or it folds case and has found the file itself.
		source, err := lstat(fromDir, fromName)
		if err != nil {
			return err
		}
		there, err := lstat(toDir, toName)
		if errors.Is(err, unix.ENOENT) || (err == nil && there.Inode == source.Inode && strings.EqualFold(from, to)) {
			return unix.Renameat(fromDir, fromName, toDir, toName)
		}
		return unix.EEXIST
	})
}

type renameFunc func(fromDir int, fromName string, toDir int, toName string) error

func (r *Root) rename(op, from, to string, do renameFunc) error {
	return r.change(op, to, func(toDir int, toName string) error {
		if name, ok := strings.CutPrefix(from, to[:len(to)-len(toName)]); ok && plainName(name) && !strings.Contains(name, "/") {
			return r.moveEntry(do, toDir, name, toDir, toName)
		}
		return r.inParent(from, func(fromDir int, fromName string) error { return r.moveEntry(do, fromDir, fromName, toDir, toName) })
	})
}
