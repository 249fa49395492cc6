package apply

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// editor makes the changes in the folder that need no content, and tells the journal what to flush.
type editor struct {
	root    *disk.Root
	reader  scan.Reader
	journal *journal
	temps   Temps
	now     func() time.Time
}

func newEditor(config Config, j *journal) editor {
	return editor{root: config.Root, reader: config.Reader, journal: j, temps: config.Temps, now: config.Now}
}

func (e editor) mkdir(path string, privacy disk.Privacy) (tree.Entry, error) {
	if err := e.root.Mkdir(path, privacy.Restrict(0o777)); err != nil {
		return tree.Entry{}, err
	}
	e.journal.changedOnDisk(path)
	st, err := e.root.Lstat(path)
	return tree.Entry{File: &tree.File{Stat: st}}, err
}

// rename fails if the new name is taken.
func (e editor) rename(from, to string) error {
	if err := e.root.Rename(from, to); err != nil {
		return err
	}
	e.journal.changedOnDisk(from)
	e.journal.changedOnDisk(to)
	return nil
}

// remove deletes a file that is unchanged, or a folder that is empty.
func (e editor) remove(ctx context.Context, l *tree.Local) error {
	path := l.Spelled()
	if !l.Val.Stat.IsDir() {
		if err := e.removeFile(ctx, l); err != nil {
			return err
		}
	} else if err := e.root.Rmdir(path); errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, fs.ErrExist) {
		return fault.ErrChanged
	} else if err != nil {
		return err
	}
	e.journal.changedOnDisk(path)
	l.Detach()
	return nil
}

// Waiting returns the actions that would have to wait for a program to close a file.
func Waiting(root *disk.Root, trees tree.Trees, actions []syncplan.Action) (failures []fault.Failure) {
	for _, a := range actions {
		l := trees.Local.Find(a.Path)
		if l == nil || (a.Kind != syncplan.Download && a.Kind != syncplan.DeleteLocal && a.Kind != syncplan.KeepBoth) {
			continue
		}
		if err := scan.CheckIdle(root, l.Spelled()); err != nil {
			failures = append(failures, fault.Failure{Path: a.Path, Err: err})
		}
	}
	return failures
}

// isEmptied reports whether nothing that syncs is left in a folder.
func isEmptied(dir *tree.Local) bool {
	for l := range dir.Kids() {
		if l.Val.Skip() != tree.SideFile {
			return false
		}
	}
	return true
}

// setAttributes gives an unchanged file an executable bit and a modification time.
func (e editor) setAttributes(ctx context.Context, l *tree.Local, executable bool, mtime int64) error {
	if _, err := e.reader.CheckUnchanged(ctx, l); err != nil {
		return err
	}
	path := l.Spelled()
	file, err := e.root.Read(path)
	if err != nil {
		return err
	}
	defer file.Release()
	if file.Opened.Executable() != executable {
		if err := file.Chmod(disk.WithExecutable(file.Opened.Mode, executable)); err != nil {
			return err
		}
	}
	if err := e.root.SetMtime(path, mtime); err != nil {
		return err
	}
	st, err := file.Stat()
	if err != nil {
		return err
	}
	// The new ctime would hide a write made just now. With no ReadAt, the next sync reads the file.
	l.Set(tree.Entry{File: &tree.File{Stat: st, Hash: l.Val.Hash, Parts: l.Val.Parts}})
	return nil
}

// explainTaken says why a name that was free in the scan is not.
func explainTaken(parent *tree.Local, name string, err error) error {
	if !errors.Is(err, fs.ErrExist) {
		return fault.ChangedIfGone(err)
	}
	if twin := caseTwin(parent, tree.Key(name)); twin != nil {
		return fmt.Errorf("this disk cannot tell it from %q, which differs only in letter case: rename one of them on another device", twin.Name())
	}
	return fault.ErrChanged
}

func caseTwin(dir *tree.Local, key string) *tree.Local {
	twins := dir.SortedWhere(func(other *tree.Local) bool { return other.Key != key && strings.EqualFold(other.Key, key) })
	if len(twins) == 0 {
		return nil
	}
	return twins[0]
}

// shadowed reports whether, on a disk that folds case, path would lead to something else.
func shadowed(local *tree.Local, path string) bool {
	dir, key := tree.Split(path)
	if parent := local.Find(dir); parent != nil {
		return caseTwin(parent, key) != nil
	}
	return shadowed(local, dir)
}
