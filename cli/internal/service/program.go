package service

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"tidemark/internal/backoff"
)

// Program returns the path of this program as it was called. That may be a link which a package manager
// keeps pointing at the newest version, while the file behind it goes with the next upgrade.
func Program() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if called, err := exec.LookPath(os.Args[0]); err == nil && SameFile(called, self) {
		return filepath.Abs(called)
	}
	return self, nil
}

// SameFile reports whether two paths lead to one file.
func SameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Files is the state of some files at one time. That of a missing one is nil.
type Files struct {
	paths []string
	infos []os.FileInfo
}

// Stat notes the state of files.
func Stat(paths ...string) Files {
	f := Files{paths: paths, infos: make([]os.FileInfo, len(paths))}
	for i, path := range paths {
		f.infos[i], _ = os.Stat(path)
	}
	return f
}

func (f Files) equal(other Files) bool {
	return slices.EqualFunc(f.infos, other.infos, func(a, b os.FileInfo) bool {
		if a == nil || b == nil {
			return a == b
		}
		return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
	})
}

// AwaitChange returns the new state, once the files have changed and have then been still for a second.
func (f Files) AwaitChange(ctx context.Context) (Files, error) {
	for last := f; ; {
		if err := backoff.Sleep(ctx, time.Second); err != nil {
			return f, err
		}
		now := Stat(f.paths...)
		if !now.equal(f) && now.equal(last) {
			return now, nil
		}
		last = now
	}
}
