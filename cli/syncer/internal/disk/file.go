//go:build linux || darwin

package disk

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"tidemark/internal/handover"
)

// File is an open regular file. It is a bare descriptor, because an os.File costs more system calls
// to open than a small file costs to read.
type File struct {
	root *Root
	fd   int
	path string
	// Opened is the file's state when it was opened.
	Opened Stat
}

// Read opens a regular file for reading.
func (r *Root) Read(path string) (*File, error) { return r.openFile("read", path, unix.O_RDONLY, 0) }

// Update opens a regular file for reading and writing.
func (r *Root) Update(path string) (*File, error) { return r.openFile("update", path, unix.O_RDWR, 0) }

// Create makes a file, with perm less the umask. It fails if the name is taken.
func (r *Root) Create(path string, perm uint32) (*File, error) {
	return r.openFile("create", path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, perm)
}

func (r *Root) openFile(op, path string, flags int, perm uint32) (*File, error) {
	if err := r.fault(op, path); err != nil {
		return nil, err
	}
	// Without O_NONBLOCK, a pipe put in the file's place would hang the sync.
	flags |= unix.O_NONBLOCK
	fd, err := r.open(path, flags, perm)
	if flags&unix.O_CREAT != 0 && errors.Is(err, unix.EACCES) {
		fd, err = r.createInReadOnly(path, flags, perm)
	}
	if err != nil {
		return nil, wrap(op, path, err)
	}
	if flags&unix.O_EXCL != 0 && r.handsOver {
		// If the folder has gone meanwhile, the next step reports it.
		_ = r.inParent(path, func(dir int, name string) error {
			handover.FileAt(dir, name, fd)
			return nil
		})
	}
	f := &File{root: r, fd: fd, path: path}
	if f.Opened, err = f.Stat(); err == nil && !f.Opened.IsFile() {
		err = wrap(op, path, unix.ENOENT)
	}
	if err != nil {
		closeFD(fd)
		return nil, err
	}
	return f, nil
}

// ReadFile returns the content of a file of at most limit bytes.
func (r *Root) ReadFile(path string, limit int64) ([]byte, error) {
	f, err := r.Read(path)
	if err != nil {
		return nil, err
	}
	defer f.Release()
	if f.Opened.Size > limit {
		return nil, wrap("read", path, unix.EFBIG)
	}
	data := make([]byte, f.Opened.Size)
	return data, f.ReadAt(data, 0)
}

// Stat describes the file now.
func (f *File) Stat() (Stat, error) {
	var st unix.Stat_t
	err := unix.Fstat(f.fd, &st)
	return statOf(&st), wrap("stat", f.path, err)
}

// ReadAt fills buf, or fails with io.ErrUnexpectedEOF.
func (f *File) ReadAt(buf []byte, offset int64) error {
	return wrap("read", f.path, transfer(unix.Pread, f.fd, buf, offset))
}

// WriteAt writes all of data.
func (f *File) WriteAt(data []byte, offset int64) error {
	if err := f.root.fault("write", f.path); err != nil {
		return err
	}
	return wrap("write", f.path, transfer(unix.Pwrite, f.fd, data, offset))
}

func transfer(call func(int, []byte, int64) (int, error), fd int, buf []byte, offset int64) error {
	for len(buf) > 0 {
		n, err := call(fd, buf, offset)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF
		default:
			buf, offset = buf[n:], offset+int64(n)
		}
	}
	return nil
}

// Truncate sets the file's length.
func (f *File) Truncate(size int64) error {
	return wrap("truncate", f.path, unix.Ftruncate(f.fd, size))
}

// Chmod sets the file's permissions. A file system that has none is left as it is.
func (f *File) Chmod(mode uint32) error {
	err := unix.Fchmod(f.fd, mode&0o777)
	if errors.Is(err, unix.ENOTSUP) {
		return nil
	}
	return wrap("chmod", f.path, err)
}

// Close closes a file that was written. Some file systems report a full disk only now.
func (f *File) Close() error { return wrap("close", f.path, unix.Close(f.fd)) }

// Release closes a file when no error could matter.
func (f *File) Release() { closeFD(f.fd) }

// StartFlush begins writing a range to the disk, so that a later Flush has less to wait for.
func (f *File) StartFlush(offset, length int64) { startFlush(f.fd, offset, length) }
