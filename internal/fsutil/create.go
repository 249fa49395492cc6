package fsutil

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"tidemark/internal/handover"
)

// All of Tidemark's state is made through this file. Whatever the umask, and even if
// root makes it, the owner of its folder can use it and nobody else can.

// MkdirAll makes a private folder and its parents, durably.
func MkdirAll(dir string) error {
	dir = filepath.Clean(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(parent); err != nil {
			return err
		}
	}
	if err := Mkdir(dir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncDir(parent)
}

// Mkdir makes one private folder, which need not survive a crash.
func Mkdir(dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if info, err := os.Lstat(dir); err == nil && lacks(info, 0o700) {
		if parent, err := os.OpenRoot(filepath.Dir(dir)); err == nil {
			_ = parent.Chmod(filepath.Base(dir), 0o700) // some file systems have no modes
			_ = parent.Close()
		}
	}
	handover.Dir(dir)
	return nil
}

// Touch makes an empty private file and its folders, unless the name is taken.
func Touch(path string) error {
	if err := MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	makeUsable(f)
	return f.Close()
}

// CreateTemp is [os.CreateTemp] for a file that is or will become state.
func CreateTemp(dir, pattern string) (*os.File, error) {
	f, err := os.CreateTemp(dir, pattern)
	if err == nil {
		makeUsable(f)
	}
	return f, err
}

func makeUsable(f *os.File) {
	if info, err := f.Stat(); err == nil && lacks(info, 0o600) {
		_ = f.Chmod(0o600) // some file systems have no modes
	}
	handover.File(f)
}

// lacks reports whether the umask has taken rights from the owner.
func lacks(info fs.FileInfo, perm fs.FileMode) bool {
	return info.Mode()&perm != perm && runtime.GOOS != "windows"
}
