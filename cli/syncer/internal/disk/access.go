//go:build linux || darwin

package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Restrict takes from a file or a folder the rights that privacy withholds.
func (r *Root) Restrict(path string, privacy Privacy) error {
	if err := r.fault("chmod", path); err != nil {
		return err
	}
	fd, err := r.open(path, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return wrap("chmod", path, err)
	}
	defer closeFD(fd)
	var st unix.Stat_t
	if err = unix.Fstat(fd, &st); err == nil {
		err = unix.Fchmod(fd, privacy.Restrict(statOf(&st).Mode)&0o7777)
	}
	if errors.Is(err, unix.ENOTSUP) {
		return nil
	}
	return wrap("chmod", path, err)
}

// InheritAccess gives f the owner, group and access list of the file that it is to replace, and returns
// the mode that lets the same people in. If the group cannot be kept, that mode gives it no rights of its own.
func (f *File) InheritAccess(old *File) (mode uint32, err error) {
	var was, is unix.Stat_t
	if err := errors.Join(unix.Fstat(old.fd, &was), unix.Fstat(f.fd, &is)); err != nil {
		return 0, wrap("stat", f.path, err)
	}
	if was.Uid != is.Uid {
		_ = unix.Fchown(f.fd, int(was.Uid), -1) // Only root may, and the user could read the old file.
	}
	sameGroup := was.Gid == is.Gid || unix.Fchown(f.fd, -1, int(was.Gid)) == nil
	mode = statOf(&was).Mode
	if !sameGroup || !copyAccessList(old.fd, f.fd) {
		// The group keeps only what everybody has.
		mode &^= 0o070 &^ (mode << 3)
	}
	return mode, nil
}
