// Package snapshot makes stand-ins for files whose own bytes are not what should travel: a SQLite
// database that keeps a part of itself in a journal, and git's index, which caches local metadata.
package snapshot

import (
	"os"
	"path/filepath"
	"sync"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/internal/fsutil"
)

// Dir holds the snapshots of one sync. It is made on first use, and is safe for concurrent use.
type Dir struct {
	mu sync.Mutex
	// path is empty until a temporary folder has been chosen.
	path string
	made bool
}

// NewDir keeps snapshots at path, which it empties first. With no path it takes a temporary folder.
func NewDir(path string) *Dir { return &Dir{path: path} }

func (d *Dir) create() (*os.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.made {
		var err error
		if d.path == "" {
			d.path, err = os.MkdirTemp("", "tidemark-")
		} else if err = os.RemoveAll(d.path); err == nil {
			err = fsutil.Mkdir(d.path)
		}
		if err != nil {
			return nil, err
		}
		d.made = true
	}
	return fsutil.CreateTemp(d.path, "")
}

// Write stores a snapshot that is in memory, and returns its path.
func (d *Dir) Write(data []byte) (string, error) {
	file, err := d.create()
	if err != nil {
		return "", err
	}
	_, err = file.Write(data)
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	return file.Name(), err
}

// Close removes the snapshots, also those that a killed sync has left.
func (d *Dir) Close() {
	if d.path != "" {
		_ = os.RemoveAll(d.path) // The next sync tries again.
	}
}

// Open opens a snapshot for reading.
func Open(path string) (*disk.File, error) {
	dir, err := disk.Open(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.Read(filepath.Base(path))
}
