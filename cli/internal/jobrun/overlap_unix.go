//go:build unix

package jobrun

import (
	"errors"

	"golang.org/x/sys/unix"
)

// inheritedLockFD is above the descriptors that scripts pick for themselves.
const inheritedLockFD = 100

// lockFile lets the command inherit the lock, so that it holds even if the wrapper
// is killed. Unlocking frees it whatever the command has left in the background.
func lockFile(path string) (unlock func(), err error) {
	opened, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(opened) }()
	err = unix.Flock(opened, unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, errOverlap
	} else if err != nil {
		return nil, err
	}
	inherited, err := unix.FcntlInt(uintptr(opened), unix.F_DUPFD, inheritedLockFD)
	if err != nil {
		return nil, err
	}
	return func() {
		_ = unix.Flock(inherited, unix.LOCK_UN)
		_ = unix.Close(inherited)
	}, nil
}
