package scan

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/meter"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/syncplan"
)

// Hashed is what reading found beside the hashes.
type Hashed struct {
	Failures []fault.Failure
	// Busy has the disk paths of the files that were open for writing.
	Busy []string
}

// Known is what is known of the files from earlier.
type Known struct {
	Base *tree.Base
	// Renamed are files that have lost their names and their rows.
	Renamed []*tree.File
	// Rehash trusts no metadata.
	Rehash bool
}

// Hash gives a hash to every file that a walk left without one: the baseline's if the file is provably
// the same, and otherwise by reading it.
func Hash(ctx context.Context, reader Reader, local *tree.Local, known Known, progress meter.Report) (Hashed, error) {
	trusted := known.Base
	if known.Rehash {
		trusted = nil
	}
	unread := takeFromRows(nil, local, trusted)
	if len(unread) == 0 {
		return Hashed{}, nil
	}
	// The files of a renamed folder are untouched, and need not be read for their new path.
	moved := map[uint64]*tree.File{}
	findUnmatched(moved, known.Base, local)
	for _, file := range known.Renamed {
		moved[file.Stat.Inode] = file
	}
	var total int64
	unread = slices.DeleteFunc(unread, func(l *tree.Local) bool {
		if file := moved[l.Val.Stat.Inode]; file != nil && !known.Rehash && standsFor(file, l) {
			l.Set(tree.Entry{File: file})
			return true
		}
		total += l.Val.Stat.Size
		return false
	})
	errs := readAll(ctx, reader, unread, newGuideFinder(known.Base, moved), progress.Start("reading", total))
	if ctx.Err() != nil {
		return Hashed{}, ctx.Err()
	}
	var hashed Hashed
	for i, l := range unread {
		if errs[i] != nil {
			hashed.Failures = append(hashed.Failures, leaveOut(l, errs[i]))
		} else if l.Val.Busy {
			hashed.Busy = append(hashed.Busy, l.Spelled())
		}
	}
	return hashed, nil
}

// standsFor reports whether a row's file spares reading l. A row has no snapshot to send blocks from.
func standsFor(file *tree.File, l *tree.Local) bool {
	return file.Describes(l.Val.Stat) && !l.Val.Journaled && !git.IsIndex(l)
}

// takeFromRows gives each new node its row's hash if that still holds, and appends the rest to unread.
func takeFromRows(unread []*tree.Local, l *tree.Local, b *tree.Base) []*tree.Local {
	needsReading := func(kid *tree.Local) bool {
		switch row := b.Kid(kid.Key); {
		case kid.Val.Skipped() || kid.Val.Hash != "":
			return false
		case kid.Val.Stat.IsDir():
			return !kid.Clean()
		case tree.HasRow(row) && standsFor(row.Val.Local, kid):
			kid.Set(tree.Entry{File: row.Val.Local})
			return false
		default:
			return true
		}
	}
	for _, kid := range l.SortedWhere(needsReading) {
		if kid.Val.Stat.IsDir() {
			unread = takeFromRows(unread, kid, b.Kid(kid.Key))
		} else {
			unread = append(unread, kid)
		}
	}
	return unread
}

// findUnmatched collects, by inode, the rows of files that are not at their path as they were.
func findUnmatched(files map[uint64]*tree.File, b *tree.Base, l *tree.Local) {
	if b.Len() == 0 || (b.Clean() && l.Clean()) {
		return
	}
	for row := range b.Kids() {
		here := l.Kid(row.Key)
		if row.Val.Type() == syncplan.File && (here == nil || here.Val.Stat != row.Val.Local.Stat) {
			files[row.Val.Local.Stat.Inode] = row.Val.Local
		}
		findUnmatched(files, row, here)
	}
}

// readAll reads files into their nodes, and returns an error or nil for each. Small files share the
// workers; a large one has them all, for its blocks.
func readAll(ctx context.Context, reader Reader, files []*tree.Local, guides guideFinder, progress *meter.Meter) []error {
	errs := make([]error, len(files))
	readRange := func(from, to int, large bool) {
		for i := from; i < to && ctx.Err() == nil; i++ {
			l := files[i]
			if reader.isLarge(l.Val.Stat.Size) != large {
				continue
			}
			row := guides.base.Find(l.Path())
			file, err := reader.read(ctx, l, reading{guides.find(l, row, l.Val.Stat.Size > reader.Chunks.BlockSize), progress})
			if err != nil {
				errs[i] = err
				continue
			}
			// One copy of an unchanged hash is enough.
			if tree.HasRow(row) && row.Val.Local.Hash == file.Hash {
				file.Hash = row.Val.Local.Hash
			}
			l.Set(tree.Entry{File: file})
		}
	}
	var group errgroup.Group
	group.SetLimit(reader.Workers)
	batch := min(1+len(files)/(4*reader.Workers), 64)
	for from := 0; from < len(files); from += batch {
		group.Go(func() error {
			readRange(from, min(from+batch, len(files)), false)
			return nil
		})
	}
	_ = group.Wait() // Each file has its own error.
	readRange(0, len(files), true)
	return errs
}
