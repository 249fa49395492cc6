//go:build unix

package sqlite

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"tidemark/shared/database/internal/driverutil"
)

const supportsReadOnly = true

// The bytes that SQLite's readers lock. They are a part of its file format.
const (
	sharedFirst = 0x40000002
	sharedSize  = 510
)

func lockShared(file *os.File) error {
	err := unix.FcntlFlock(file.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Whence: io.SeekStart, Start: sharedFirst, Len: sharedSize})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EACCES), errors.Is(err, unix.EINTR):
		return driverutil.Retry{Err: errors.New("database is locked")}
	}
	return fmt.Errorf("lock for reading: %w", err)
}

// refusesNewFiles asks in two ways, since each can refuse wrongly: the first ignores capabilities,
// and on an old kernel the second ignores access lists.
func refusesNewFiles(dir string) bool {
	return isRefusal(unix.Access(dir, unix.W_OK)) && isRefusal(unix.Faccessat(unix.AT_FDCWD, dir, unix.W_OK, unix.AT_EACCESS))
}

func isRefusal(err error) bool { return errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) }
