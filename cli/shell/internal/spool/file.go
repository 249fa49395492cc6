package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"tidemark/internal/fsutil"
)

const (
	// maxBytes bounds memory. It is half a million changes of directory with no
	// bd in between, of which a session would keep 10,000.
	maxBytes = 64 << 20

	// abandonedAfter catches a shell whose process id has gone to another program.
	// A shell that is only idle makes its spool again, and goes on counting.
	abandonedAfter = 7 * 24 * time.Hour
)

// File is one shell's spool, named PID-TIME-RANDOM.spool.
type File struct {
	Path string
	// ID names the shell, and the session unless a record has another.
	ID  string
	PID int
}

// At returns the spool at a path, and whether its name is a spool's.
func At(path string) (File, bool) {
	id, isSpool := strings.CutSuffix(filepath.Base(path), ".spool")
	number, _, _ := strings.Cut(id, "-")
	pid, err := strconv.ParseInt(number, 10, 32)
	return File{Path: path, ID: id, PID: int(pid)}, isSpool && err == nil && pid > 0 && strings.Trim(id, "0123456789-") == "" && len(id) < 100
}

// List returns the spools in a folder, which may be missing.
func List(dir string) ([]File, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("list spools: %w", err)
	}
	var files []File
	for _, entry := range entries {
		if file, ok := At(filepath.Join(dir, entry.Name())); ok && entry.Type().IsRegular() {
			files = append(files, file)
		}
	}
	return files, nil
}

// Ended reports whether the spool's shell is gone.
func (f File) Ended() bool {
	if !running(f.PID) {
		return true
	}
	info, err := os.Stat(f.Path)
	return err == nil && time.Since(info.ModTime()) > abandonedAfter
}

// Ensure makes the file, or makes it private if the hook had to create it.
func (f File) Ensure() error {
	info, err := os.Stat(f.Path)
	if err == nil {
		if info.Mode().IsRegular() && info.Mode().Perm() != 0o600 {
			return os.Chmod(f.Path, 0o600)
		}
		return nil
	}
	return fsutil.Touch(f.Path)
}

// CheckWritable opens the file as the hook does, and writes nothing.
func (f File) CheckWritable() error {
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return file.Close()
}

// Contents is what a spool held at one moment.
type Contents struct {
	File
	Records []Record
	Moves   Moves
	size    int64
}

// Read returns the spool's records. One with no time gets the file's. A spool
// that another process has removed is empty.
func (f File) Read() (Contents, error) {
	c := Contents{File: f}
	file, err := os.Open(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return c, nil
	} else if err != nil {
		return c, fmt.Errorf("read spool: %w", err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return c, fmt.Errorf("read spool: %w", err)
	}
	c.size = info.Size()
	data := make([]byte, min(c.size, maxBytes))
	n, err := file.ReadAt(data, c.size-int64(len(data)))
	if err != nil && !errors.Is(err, io.EOF) {
		return c, fmt.Errorf("read spool: %w", err)
	}
	text := string(data[:n])
	c.Records, c.Moves = Parse(text), parseMoves(text)
	for i := range c.Records {
		if c.Records[i].At.IsZero() {
			c.Records[i].At = info.ModTime()
		}
	}
	return c, nil
}

// Empty drops the records of a shell that is waiting for this process. A spool
// that has only its moves is left as it is.
func (c Contents) Empty() error {
	if c.size == 0 || len(c.Records) == 0 && c.Moves.Depth > 0 || !c.unchanged() {
		return nil
	}
	return os.Truncate(c.Path, 0)
}

// Remove deletes the spool of a shell that has ended.
func (c Contents) Remove() error {
	if !c.unchanged() {
		return nil
	}
	if err := os.Remove(c.Path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// unchanged protects a shell that only seems to have ended, as one on another
// machine or in a container does.
func (c Contents) unchanged() bool {
	info, err := os.Stat(c.Path)
	return err == nil && info.Size() == c.size
}
