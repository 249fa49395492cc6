//go:build linux || darwin

package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Flush puts the content of the files, and the entries of the folders, on the disk. The folder of
// each file must be among dirs, unless there is only one file.
func (r *Root) Flush(files, dirs []string) error {
	if len(files)+len(dirs) == 0 {
		return nil
	}
	if err := r.fault("flush", ""); err != nil {
		return err
	}
	// From here on, one pass over the file system is cheaper than a flush of each file.
	const many = 24
	if canFlushAll && len(files)+len(dirs) >= many {
		return r.each(dirs, onePerDevice())
	}
	if err := errors.Join(r.each(files, unix.Fsync), r.each(dirs, unix.Fsync)); err != nil {
		return err
	}
	return wrap("flush", "", flushCache(r.fd))
}

// FlushAhead writes out what the folder's file system holds so far, where one call can, so that a later
// Flush has less to wait for. Its error matters: the system reports a failed write only once.
func (r *Root) FlushAhead() error {
	if !canFlushAll {
		return nil
	}
	if err := r.fault("flush", ""); err != nil {
		return err
	}
	return r.each([]string{""}, flushAll)
}

// onePerDevice flushes whole file systems. A folder may have others mounted inside it.
func onePerDevice() func(fd int) error {
	done := map[uint64]bool{}
	return func(fd int) error {
		var st unix.Stat_t
		if err := unix.Fstat(fd, &st); err != nil {
			return err
		}
		device := uint64(st.Dev) //nolint:unconvert // Its type differs between systems.
		if done[device] {
			return nil
		}
		done[device] = true
		return flushAll(fd)
	}
}

func (r *Root) each(paths []string, flush func(fd int) error) error {
	for _, path := range paths {
		fd, err := r.open(path, unix.O_RDONLY|unix.O_NONBLOCK, 0)
		if Gone(err) {
			continue
		}
		if err == nil {
			err = flush(fd)
			closeFD(fd)
		}
		// Some network file systems cannot flush a folder, and have no need to.
		if err != nil && !errors.Is(err, unix.EINVAL) {
			return wrap("flush", path, err)
		}
	}
	return nil
}

// Gone reports whether err means that the path no longer leads to what it did.
func Gone(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP)
}
