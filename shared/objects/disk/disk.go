// Package disk implements the object store on a local folder, one file per key.
package disk

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"tidemark/internal/fsutil"
	"tidemark/shared/objects"
)

// privateDir holds the signing key and unfinished writes. No key can name it.
const privateDir = ".tidemark"

// Config says where the objects live.
type Config struct {
	Dir string
	// Now is the clock for signed URLs. Nil means [time.Now].
	Now func() time.Time
}

// Store is a folder of objects. It is also the [net/http.Handler] that serves
// its signed URLs, at [SignedPath].
type Store struct {
	dir       string
	now       func() time.Time
	sweepOnce sync.Once

	mu     sync.Mutex
	secret []byte
}

var _ objects.Store = (*Store)(nil)

// New returns the store. The folder is made by the first write.
func New(config Config) *Store {
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Store{dir: filepath.Clean(config.Dir), now: config.Now}
}

func (s *Store) path(key string) (string, error) {
	local, err := filepath.Localize(key)
	if first, _, _ := strings.Cut(key, "/"); err != nil || key == "." || strings.EqualFold(first, privateDir) {
		return "", fmt.Errorf("object key %q cannot be a file in a folder", key)
	}
	return filepath.Join(s.dir, local), nil
}

// Put implements [objects.Store]. A folder keeps no content type.
func (s *Store) Put(ctx context.Context, key string, data []byte, _ string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return s.write(key, bytes.NewReader(data), func() error { return nil })
}

// write publishes body under key, if verify accepts it once it has been read.
func (s *Store) write(key string, body io.Reader, verify func() error) error {
	path, err := s.path(key)
	if err != nil {
		return err
	}
	scratch := filepath.Join(s.dir, privateDir, "tmp")
	if err := fsutil.MkdirAll(scratch); err != nil {
		return fmt.Errorf("put object: %w", err)
	}
	s.sweepOnce.Do(func() { removeAbandoned(scratch) })
	f, err := fsutil.CreateTemp(scratch, "")
	if err != nil {
		return fmt.Errorf("put object: %w", err)
	}
	_, err = io.Copy(f, body)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = verify()
	}
	if err == nil {
		err = publish(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return fmt.Errorf("put object: %w", err)
	}
	return nil
}

func publish(temp, path string) (err error) {
	// A concurrent delete may prune the folder between making and using it.
	for range 10 {
		if err = fsutil.MkdirAll(filepath.Dir(path)); err == nil {
			if err = os.Rename(temp, path); err == nil {
				return fsutil.SyncDir(filepath.Dir(path))
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return err
}

// removeAbandoned clears what crashed writers left behind.
func removeAbandoned(scratch string) {
	entries, _ := os.ReadDir(scratch)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > 24*time.Hour {
			_ = os.Remove(filepath.Join(scratch, entry.Name()))
		}
	}
}

func (s *Store) open(key string) (*os.File, objects.Info, error) {
	path, err := s.path(key)
	if err != nil {
		return nil, objects.Info{}, err
	}
	f, err := os.Open(path)
	if isMissing(err) {
		err = objects.ErrNotFound
	}
	if err != nil {
		return nil, objects.Info{}, fmt.Errorf("read %s: %w", key, err)
	}
	info, err := f.Stat()
	if err == nil && info.IsDir() {
		err = objects.ErrNotFound
	}
	if err != nil {
		_ = f.Close()
		return nil, objects.Info{}, fmt.Errorf("read %s: %w", key, err)
	}
	return f, objects.Info{Key: key, Size: info.Size(), Modified: info.ModTime()}, nil
}

func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// Get implements [objects.Store].
func (s *Store) Get(_ context.Context, key string, part objects.Range) (io.ReadCloser, error) {
	f, info, err := s.open(key)
	if err != nil {
		return nil, err
	}
	if part != (objects.Range{}) && part.Offset >= info.Size {
		_ = f.Close()
		return nil, fmt.Errorf("read %s: offset %d is past its %d bytes", key, part.Offset, info.Size)
	}
	if part.Length == 0 {
		part.Length = info.Size - part.Offset
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(f, part.Offset, part.Length), f}, nil
}

// Stat implements [objects.Store].
func (s *Store) Stat(_ context.Context, key string) (objects.Info, error) {
	f, info, err := s.open(key)
	if err != nil {
		return objects.Info{}, err
	}
	return info, f.Close()
}

// Delete implements [objects.Store].
func (s *Store) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	var failures []objects.Failure
	for _, key := range keys {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := s.remove(key); err != nil && !isMissing(err) {
			failures = append(failures, objects.Failure{Key: key, Reason: err.Error()})
		}
	}
	return failures, nil
}

func (s *Store) remove(key string) error {
	path, err := s.path(key)
	if err != nil {
		return err
	}
	if info, err := os.Lstat(path); err != nil || info.IsDir() {
		return err // a folder is no object
	}
	if err := os.Remove(path); err != nil {
		return err
	}
	// Rmdir, unlike os.Remove, leaves a symlink to another disk in place.
	dir := filepath.Dir(path)
	for dir != s.dir && syscall.Rmdir(dir) == nil {
		dir = filepath.Dir(dir)
	}
	return nil
}
