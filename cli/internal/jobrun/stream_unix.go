//go:build unix

package jobrun

import (
	"os"

	"golang.org/x/sys/unix"
)

// closeCopy closes a duplicate of the file's descriptor, and leaves the file open.
func closeCopy(file *os.File) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var duplicate int
	var dupErr error
	if err := raw.Control(func(fd uintptr) { duplicate, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return err
	}
	if dupErr != nil {
		return dupErr
	}
	return unix.Close(duplicate)
}
