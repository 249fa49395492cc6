package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"tidemark/localdev/bench/internal/rig"
)

// step names a row of a table.
type step string

const (
	upload       step = "First upload"
	download     step = "First download"
	noChange     step = "No change"
	unisonIdle   step = "No change, Unison, disk to disk"
	renameFolder step = "Rename a folder"
	oneEdit      step = "One edit"
	watchedEdit  step = "One edit under watch"
	largeUp      step = "Upload"
	largeDown    step = "Download"
	overwrite    step = "Overwrite one byte"
)

// renamed is the folder of Go's tree that gets a new name.
const renamed = "net"

// copyGoTree copies Go's sources to dir. A salt is appended to each file, so that
// copies with different salts share no content.
func copyGoTree(ctx context.Context, dir, salt string) error {
	root, err := rig.GoSource(ctx)
	if err != nil {
		return err
	}
	source := os.DirFS(root)
	return fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		} else if entry.IsDir() {
			return os.MkdirAll(filepath.Join(dir, name), 0o755)
		}
		data, err := fs.ReadFile(source, name)
		return errors.Join(err, os.WriteFile(filepath.Join(dir, name), append(data, salt...), 0o644))
	})
}

// upAndDown times sending folder a, and fetching it into b.
func (t *trial) upAndDown(ctx context.Context, up, down step) error {
	if err := t.time(ctx, up, t.sync, "a"); err != nil {
		return err
	}
	if err := t.time(ctx, down, t.sync, "b"); err != nil {
		return err
	}
	return t.requireSame(ctx, "a", "b")
}

func firstTransfers(ctx context.Context, t *trial) error {
	if err := copyGoTree(ctx, t.path("a"), ""); err != nil {
		return err
	}
	return t.upAndDown(ctx, upload, download)
}

func treeWork(ctx context.Context, t *trial) error {
	if err := firstTransfers(ctx, t); err != nil {
		return err
	}
	if t.withUnison {
		if _, err := unison(t.Rig)(ctx, t.path("a")); err != nil {
			return err
		}
		if err := t.requireSame(ctx, "a", "unison"); err != nil {
			return err
		}
	}
	for range 3 {
		err := t.time(ctx, noChange, t.sync, "a")
		if err == nil && t.withUnison {
			err = t.time(ctx, unisonIdle, unison(t.Rig), "a")
		}
		if err != nil {
			return err
		}
	}
	if err := os.Rename(t.path("a/"+renamed), t.path("a/"+renamed+"-renamed")); err != nil {
		return err
	}
	if err := t.time(ctx, renameFolder, t.sync, "a"); err != nil {
		return err
	}
	if _, err := t.sync(ctx, t.path("b")); err != nil {
		return err
	}
	// rclone leaves the old name's empty folders behind, which is no loss.
	if _, err := t.Run(ctx, nil, "find", t.path("b"), "-type", "d", "-empty", "-delete"); err != nil {
		return err
	}
	return t.requireSame(ctx, "a", "b")
}

func largeFileWork(ctx context.Context, t *trial) (err error) {
	const size = 1 << 30
	// rclone refuses a sync in which every file has changed, so there are two.
	if err := errors.Join(os.Mkdir(t.path("a"), 0o755), os.WriteFile(t.path("a/small"), []byte("small"), 0o644)); err != nil {
		return err
	}
	f, err := os.Create(t.path("a/large"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if _, err := io.CopyN(f, rand.Reader, size); err != nil {
		return err
	}
	if err := t.upAndDown(ctx, largeUp, largeDown); err != nil {
		return err
	}
	one := make([]byte, 1)
	if _, err := f.ReadAt(one, size/2); err != nil {
		return err
	}
	if _, err := f.WriteAt([]byte{^one[0]}, size/2); err != nil {
		return fmt.Errorf("overwrite: %w", err)
	}
	if err := t.time(ctx, overwrite, t.sync, "a"); err != nil {
		return err
	}
	return t.carry(ctx)
}
