package apply

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// A program can open a file after the last look at it, and all that it then wrote would go with the file.
// So a file first only loses its name, after which no program finds it. It is deleted if it is still untouched.
// The methods here are safe for concurrent use.

// removeFile deletes a file that is unchanged.
func (e editor) removeFile(ctx context.Context, l *tree.Local) error {
	path, aside := l.Spelled(), e.temps.aside(l)
	seen, err := e.lastLook(ctx, l)
	if err != nil {
		return err
	}
	if err := e.root.Replace(path, aside); err != nil {
		return err
	}
	touched := e.checkDisplaced(path, aside, seen)
	if touched == nil {
		return e.root.Remove(aside)
	}
	if e.root.Rename(aside, path) == nil {
		return touched
	}
	return cmp.Or(e.keepAsConflict(aside, l), touched)
}

// replaceFile gives the name of a file that is unchanged to the file at from. After an error, whatever is
// at from is that newcomer or the unchanged file.
func (e editor) replaceFile(ctx context.Context, l *tree.Local, from string) error {
	path := l.Spelled()
	newcomer, err := e.root.Lstat(from)
	if err != nil {
		return err
	}
	seen, err := e.lastLook(ctx, l)
	if err != nil {
		return err
	}
	if err := e.root.Exchange(from, path); errors.Is(err, errors.ErrUnsupported) {
		return e.root.Replace(from, path)
	} else if err != nil {
		return err
	}
	touched := e.checkDisplaced(path, from, seen)
	if touched == nil {
		return e.root.Remove(from)
	}
	// The newcomer has had the name for a moment, so it gets the same check.
	if e.root.Exchange(from, path) == nil && scan.CheckUntouched(e.root, from, newcomer) == nil {
		return touched
	}
	return cmp.Or(e.keepAsConflict(from, l), touched)
}

func (e editor) lastLook(ctx context.Context, l *tree.Local) (disk.Stat, error) {
	seen, isDatabase, err := e.reader.CheckReplaceable(ctx, l)
	if err == nil && isDatabase {
		snapshot.RemoveSideFiles(e.root, l.Spelled())
	}
	return seen, err
}

// checkDisplaced says why the file that has gone from path to aside must not be deleted.
func (e editor) checkDisplaced(path, aside string, seen disk.Stat) error {
	return cmp.Or(scan.CheckUnlocked(e.root, path), scan.CheckUntouched(e.root, aside, seen))
}

// keepAsConflict makes the file at aside a conflict copy of l.
func (e editor) keepAsConflict(aside string, l *tree.Local) error {
	for at := e.now(); ; at = at.Add(time.Second) {
		name := ignore.ConflictName(l.Name(), false, at, drive.MaxNameBytes)
		if err := e.root.Rename(aside, tree.Join(l.Parent.Spelled(), name)); !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}
