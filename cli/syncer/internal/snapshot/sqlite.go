package snapshot

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// The endings of the files that SQLite keeps beside a database. The first two are journals, and hold
// a part of its content.
var sideFiles = [...]string{"-wal", "-journal", "-shm"}

// headerSize covers the random numbers that tell one use of a journal from the next.
const headerSize = 28

// DatabaseOf returns the name of the database that a side file of this name would belong to.
func DatabaseOf(name string) (database string, ok bool) {
	for _, ending := range sideFiles {
		if database, ok := strings.CutSuffix(name, ending); ok && database != "" {
			return database, true
		}
	}
	return "", false
}

// FitsDatabase reports whether a size is a whole number of SQLite's pages.
func FitsDatabase(size int64) bool { return size > 0 && size%512 == 0 }

// IsDatabase reports whether an open file is a SQLite database.
func IsDatabase(file *disk.File) bool {
	const magic = "SQLite format 3\x00"
	var start [len(magic)]byte
	return FitsDatabase(file.Opened.Size) && file.ReadAt(start[:], 0) == nil && string(start[:]) == magic
}

// IsSideFile reports whether the file at path belongs to a SQLite database, or once did.
func IsSideFile(root *disk.Root, path string) bool {
	database, ok := DatabaseOf(path)
	if !ok {
		return false
	}
	if file := root.Peek(database); file != nil {
		defer file.Release()
		// A database is empty until its first commit.
		if IsDatabase(file) || (file.Opened.Size == 0 && file.InUse()) {
			return true
		}
	}
	return liveHeader(root, path) != nil
}

// liveHeader returns the header of a journal that has something in it, and nil for anything else.
func liveHeader(root *disk.Root, path string) []byte {
	file := root.Peek(path)
	if file == nil {
		return nil
	}
	defer file.Release()
	header := make([]byte, headerSize)
	if file.ReadAt(header, 0) != nil {
		return nil
	}
	for _, magic := range [...]string{"\x37\x7f\x06\x82", "\x37\x7f\x06\x83", "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"} {
		if bytes.HasPrefix(header, []byte(magic)) {
			return header
		}
	}
	return nil
}

// LiveJournal returns the path of the journal without which the database at path is not whole, or "".
func LiveJournal(root *disk.Root, path string) string {
	for _, ending := range sideFiles[:2] {
		if liveHeader(root, path+ending) != nil {
			return path + ending
		}
	}
	return ""
}

// SideFilesInUse reports whether a program has the database at path open through its side files, as
// one that only reads does.
func SideFilesInUse(root *disk.Root, path string) bool {
	return root.InUse(path+"-shm") || root.InUse(path+"-wal")
}

// Database returns the path of a copy of the database that needs no journal. It holds what had been
// committed at some moment, and takes no lock, so the database's own programs never wait.
func (d *Dir) Database(ctx context.Context, root *disk.Root, path, journal string) (string, error) {
	target, err := d.Write(nil)
	if err != nil {
		return "", err
	}
	// SQLite puts each page in the journal before it touches the database. So a journal that is copied
	// later covers all that the first copy may have caught halfway, unless it was begun anew meanwhile.
	before := liveHeader(root, journal)
	err = copyFile(ctx, root, path, target)
	if err == nil {
		err = copyFile(ctx, root, journal, target+journal[len(path):])
	}
	if disk.Gone(err) || errors.Is(err, io.ErrUnexpectedEOF) || before == nil || !bytes.Equal(before, liveHeader(root, journal)) {
		err = fault.ErrChanged
	}
	if err == nil {
		err = applyJournal(ctx, target, "synchronous = OFF")
	}
	if err != nil {
		_ = os.Remove(target) // It may be what has filled the disk.
	}
	return target, err
}

func copyFile(ctx context.Context, root *disk.Root, from, to string) error {
	source, err := root.Read(from)
	if err != nil {
		return err
	}
	defer source.Release()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	const step = 1 << 20
	for offset, size := int64(0), source.Opened.Size; offset < size && err == nil; offset += step {
		err = cmp.Or(ctx.Err(), source.WithRange(offset, min(step, size-offset), func(data []byte) error {
			_, err := target.Write(data)
			return err
		}))
	}
	return cmp.Or(err, target.Close())
}

// applyJournal opens and closes a database, which is how SQLite folds a journal into it.
func applyJournal(ctx context.Context, path string, pragmas ...string) error {
	db, err := sqlite.Open(sqlite.Config{Path: path, MustExist: true, Pragmas: pragmas})
	if err != nil {
		return err
	}
	_, err = db.Maintain(ctx, database.Stmt("PRAGMA schema_version"))
	if err := cmp.Or(err, db.Close()); err != nil {
		return fmt.Errorf("SQLite cannot apply the database's journal: %w", err)
	}
	return nil
}

// Fold makes the database at path, which no program has open, whole in itself, so that it can be
// renamed, replaced or deleted alone. dir is the absolute path of root.
func Fold(ctx context.Context, root *disk.Root, dir, path string) error {
	if LiveJournal(root, path) != "" {
		if err := applyJournal(ctx, filepath.Join(dir, path), "synchronous = FULL"); err != nil {
			return err
		}
	}
	if LiveJournal(root, path) != "" || root.InUse(path) || SideFilesInUse(root, path) {
		return fault.ErrInUse
	}
	return nil
}

// RemoveSideFiles removes the empty side files of a database that is leaving its name.
func RemoveSideFiles(root *disk.Root, path string) {
	for _, ending := range sideFiles {
		side := path + ending
		if _, err := root.Lstat(side); err == nil && liveHeader(root, side) == nil && !root.InUse(side) {
			_ = root.Remove(side) // An empty one does no harm.
		}
	}
}
