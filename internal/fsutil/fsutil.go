// Package fsutil makes the files and folders of state, and writes files so that a crash
// leaves the old one or the new.
package fsutil

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// SyncDir makes the names in a folder durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // folders cannot be synced there, and NTFS journals names
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// WriteFile replaces path with a file that only this user can read.
func WriteFile(path string, data []byte) error {
	return write(path, data, os.Rename)
}

// CreateFile is [WriteFile] for a path that must not exist yet. It returns
// [os.ErrExist] to all but one of several racing callers.
func CreateFile(path string, data []byte) error {
	return write(path, data, os.Link)
}

func write(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := MkdirAll(dir); err != nil {
		return err
	}
	f, err := CreateTemp(dir, ".tmp-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}
