package spool

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"
)

// lockTimeout outlasts a delivery that waits for a locked database.
const lockTimeout = 10 * time.Second

// Hold keeps [Erase] out of a folder until release is called. Whoever delivers or
// empties a spool holds its folder, so that no erased path is still on its way to
// the store, and no erasure lands on a newer record. The hooks only append, and
// take no lock.
func Hold(ctx context.Context, dir string) (release func(), err error) {
	return lock(ctx, dir, (*flock.Flock).TryRLockContext)
}

func lock(ctx context.Context, dir string, try func(*flock.Flock, context.Context, time.Duration) (bool, error)) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	folder := flock.New(dir, flock.SetFlag(os.O_RDONLY))
	// Any other failure means a folder that is missing, or a file system without locks.
	if locked, _ := try(folder, ctx, 5*time.Millisecond); !locked && ctx.Err() != nil {
		return nil, fmt.Errorf("another bd is still at work in %s; let it finish or end it, and try again", dir)
	}
	return func() { _ = folder.Close() }, nil
}

// Erase overwrites the chosen paths in all of a folder's spools with spaces, which
// makes [Parse] skip their records. It returns how many there were. The files keep
// their length, so their shells can go on appending meanwhile.
func Erase(ctx context.Context, dir string, chosen func(path string) bool) (int, error) {
	release, err := lock(ctx, dir, (*flock.Flock).TryLockContext)
	if err != nil {
		return 0, err
	}
	defer release()
	files, err := List(dir)
	total := 0
	for _, file := range files {
		count, fileErr := file.erase(chosen)
		total, err = total+count, errors.Join(err, fileErr)
	}
	return total, err
}

// erase goes by fields, and so finds the path of a record that was cut short too.
func (f File) erase(chosen func(string) bool) (count int, err error) {
	file, err := os.OpenFile(f.Path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	fields, offset := bufio.NewReader(file), int64(0)
	for {
		field, readErr := fields.ReadBytes(0)
		if readErr != nil && !errors.Is(readErr, io.EOF) {
			return count, readErr
		}
		if path := bytes.TrimSuffix(field, []byte{0}); bytes.HasPrefix(path, []byte("/")) && chosen(string(path)) {
			if _, err := file.WriteAt(bytes.Repeat([]byte(" "), len(path)), offset); err != nil {
				return count, err
			}
			count++
		}
		offset += int64(len(field))
		if readErr != nil {
			break
		}
	}
	if count == 0 {
		return 0, nil
	}
	return count, file.Sync()
}
