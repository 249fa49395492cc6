package scan

import (
	"context"
	"fmt"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
)

// CheckIdle returns an error that matches [fault.ErrInUse] if a program is working on the file at path.
func CheckIdle(root *disk.Root, path string) error {
	_, err := checkIdle(root, path)
	return err
}

// CheckUnlocked is the part of [CheckIdle] that goes by the name alone.
func CheckUnlocked(root *disk.Root, path string) error {
	// Git writes a file's next content to its lock, and renames that over whatever is there by then.
	if git.Inside(path) {
		if _, err := root.Lstat(path + ".lock"); err == nil {
			return fault.InUsef("git has locked it; if no git is running, remove %s.lock", path)
		}
	}
	if strings.HasSuffix(path, ".git") {
		if _, err := root.Lstat(path + "/gc.pid"); err == nil {
			return fault.ErrInUse
		}
	}
	return nil
}

func checkIdle(root *disk.Root, path string) (isDatabase bool, err error) {
	if err := CheckUnlocked(root, path); err != nil {
		return false, err
	}
	file := root.Peek(path)
	if file == nil {
		return false, nil
	}
	defer file.Release()
	isDatabase = snapshot.IsDatabase(file)
	if file.InUse() || (isDatabase && snapshot.SideFilesInUse(root, path)) {
		return isDatabase, fault.ErrInUse
	}
	return isDatabase, nil
}

// HoldsOpenDatabase reports whether a program has a database open anywhere in the folder dir, which is at
// path on the disk. SQLite stops writing to a file whose path has changed.
func HoldsOpenDatabase(root *disk.Root, dir *tree.Local, path string) bool {
	for l := range dir.Kids() {
		below := tree.Join(path, l.Name())
		if l.Val.Stat.IsFile() && snapshot.FitsDatabase(l.Val.Stat.Size) {
			if isDatabase, err := checkIdle(root, below); isDatabase && err != nil {
				return true
			}
		} else if HoldsOpenDatabase(root, l, below) {
			return true
		}
	}
	return false
}

// Detach readies the file at path to lose its name: no program may be working on it, and a database
// takes in its journal.
func (r Reader) Detach(ctx context.Context, path string) (isDatabase bool, err error) {
	isDatabase, err = checkIdle(r.Root, path)
	if err != nil || !isDatabase {
		return isDatabase, err
	}
	return true, snapshot.Fold(ctx, r.Root, r.Dir, path)
}

// CheckReplaceable is the last look before a file loses its name. It returns the state that it saw.
func (r Reader) CheckReplaceable(ctx context.Context, l *tree.Local) (seen disk.Stat, isDatabase bool, err error) {
	if isDatabase, err = r.Detach(ctx, l.Spelled()); err != nil {
		return seen, isDatabase, err
	}
	if seen, err = r.CheckUnchanged(ctx, l); err != nil {
		return seen, isDatabase, err
	}
	// Reading takes time, in which a program may have opened the file.
	return seen, isDatabase, CheckIdle(r.Root, l.Spelled())
}

// CheckUntouched reports whether a program has opened, written or replaced a file that was in some state
// before it was renamed to path.
func CheckUntouched(root *disk.Root, path string, before disk.Stat) error {
	// In this order, a program that has closed the file by the first look has written it by the second.
	if root.InUse(path) {
		return fault.ErrInUse
	}
	st, err := root.Lstat(path)
	before.Ctime = st.Ctime
	if err == nil && st != before {
		return fault.ErrChanged
	}
	return fault.ChangedIfGone(err)
}

// CheckUnchanged returns the file's state if it still holds what was hashed, or else [fault.ErrChanged].
func (r Reader) CheckUnchanged(ctx context.Context, l *tree.Local) (disk.Stat, error) {
	path := l.Spelled()
	st, err := r.Root.Lstat(path)
	if err != nil {
		return st, fault.ChangedIfGone(err)
	}
	if l.Val.Describes(st) {
		return st, nil
	}
	if (&tree.File{Stat: st}).Type() != l.Val.Type() || st.Mode != l.Val.Stat.Mode {
		return st, fault.ErrChanged
	}
	now, err := r.read(ctx, l, reading{guides: guideOf(l.Val.File)})
	if err != nil {
		return st, err
	}
	// An editor may have put another file under the name meanwhile.
	st, err = r.Root.Lstat(path)
	if err != nil || st != now.Stat || now.Hash != l.Val.Hash {
		return st, fault.ErrChanged
	}
	return st, nil
}

// CheckFree is the last look before a file takes a name that nothing has. neighbours is its folder as
// the scan found it, which spares most files the look.
func CheckFree(root *disk.Root, neighbours *tree.Local, path string) error {
	_, name := tree.Split(path)
	if git.Inside(path) {
		return CheckIdle(root, path)
	}
	if neighbours.Kid(name+"-wal") != nil || neighbours.Kid(name+"-journal") != nil {
		if journal := snapshot.LiveJournal(root, path); journal != "" {
			return fmt.Errorf("%s is left from another database, and would damage this one: move it away", journal)
		}
	}
	if database, ok := snapshot.DatabaseOf(name); ok && neighbours.Kid(database) != nil && snapshot.IsSideFile(root, path) {
		return fmt.Errorf("it is another device's journal, and would damage %s: update Tidemark there", database)
	}
	return nil
}
