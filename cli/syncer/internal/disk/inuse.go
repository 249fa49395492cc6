//go:build linux || darwin

package disk

import "golang.org/x/sys/unix"

// InUse reports whether any process has the file open or mapped for writing. Where the system cannot
// tell, as for another user's file, it reports whether any process holds a lock on it.
func (f *File) InUse() bool {
	if open, known := openForWriting(f.fd); known {
		return open
	}
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(uintptr(f.fd), unix.F_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// Peek opens a regular file for a look at its state or its first bytes. It returns nil if it cannot.
func (r *Root) Peek(path string) *File {
	plain := Root{fd: r.fd}
	file, _ := plain.Read(path) // The caller's own use of the path reports the cause.
	return file
}

// InUse is [File.InUse] for a path, and false if that is no file.
func (r *Root) InUse(path string) bool {
	file := r.Peek(path)
	if file == nil {
		return false
	}
	defer file.Release()
	return file.InUse()
}
