package policy

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// previewBatch keeps one window's keys within a libSQL server's answer.
const previewBatch = 5000

// each calls visit for every window that has rows to delete.
func (w walker) each(ctx context.Context, most int, visit func(in window, doomed int64) error) (kept, error) {
	var total kept
	pace := newPacer(most)
	pace.batch = most
	for at := (position{}); at.Stretch < finished; {
		start := time.Now()
		in, err := w.window(ctx, at, pace.span)
		if err != nil {
			return total, err
		}
		pace.asked(time.Since(start))
		doomed, left, err := w.census(ctx, in)
		if err != nil {
			return total, err
		} else if !pace.fits(doomed) {
			continue
		}
		if doomed > 0 {
			if err := visit(in, doomed); err != nil {
				return total, err
			}
		}
		at, total = in.next, total.plus(left)
		pace.passed(doomed, time.Since(start))
	}
	return total, nil
}

// previewer counts what a run would delete, without writing.
type previewer struct {
	walker
	pass *cleanup.Pass
	// known holds every column of object keys in the file.
	known []objectColumn
	// seen holds a digest of each object, and of each row that two windows can reach.
	seen map[[16]byte]struct{}
}

func (v *previewer) isNew(identity string) bool {
	sum := sha256.Sum256([]byte(identity))
	before := len(v.seen)
	v.seen[[16]byte(sum[:16])] = struct{}{}
	return len(v.seen) > before
}

func (v *previewer) preview(ctx context.Context) error {
	left, err := v.each(ctx, previewBatch, func(in window, doomed int64) error {
		for _, p := range v.parts {
			if err := v.countPart(ctx, p, in, doomed); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for counter, n := range left.counters() {
		v.pass.Count(counter, n)
	}
	v.warn(v.pass, left)
	// Only a tree in the policy's own table is followed to its end.
	t := v.root().table
	if left.Referenced > 0 && slices.ContainsFunc(v.innerHolds(), func(l *link) bool { return l.child != t || l.parent != t }) {
		v.pass.Warnf("a real run may delete more: up to %s counted as referenced may be held only by rows that go with other expired rows", rowCount(left.Referenced))
	}
	return nil
}

func (v *previewer) countPart(ctx context.Context, p *part, in window, doomed int64) error {
	row := v.names.of(p.table)
	goes := row.in(v.taken(p, v.windowKeys()))
	count, counter := doomed, rowsDeleted
	var spared int64
	if p != v.root().part || len(p.objects) > 0 {
		var err error
		if count, spared, err = v.countRows(ctx, p, row, goes, in); err != nil {
			return err
		}
	}
	if p != v.root().part {
		counter = childRowsDeleted
	}
	v.pass.Count(counter, count)
	v.pass.Count(objectsKept, spared)
	if p.archived {
		v.pass.Count(rowsArchived, count)
	}
	for _, o := range p.objects {
		if err := v.countObjects(ctx, database.Stmt(v.inWindow()+o.released(row, goes), in.rows)); err != nil {
			return err
		}
	}
	return nil
}

// countRows also returns how many of the rows' objects are out of the policy's reach.
func (v *previewer) countRows(ctx context.Context, p *part, row ref, goes string, in window) (count, spared int64, err error) {
	shared := len(slices.DeleteFunc(slices.Clone(v.nodes), func(n *node) bool { return n.part != p })) > 1
	columns := "count(*), sum(" + p.spared(row) + ")"
	if shared {
		columns = "1, " + p.spared(row) + ", " + row.spellKey()
	}
	results, err := v.db.Read(ctx, database.Stmt(v.inWindow()+"SELECT "+columns+" FROM "+row.from()+" WHERE "+goes, in.rows))
	if err != nil {
		return 0, 0, err
	}
	for _, found := range results[0] {
		if !shared || v.isNew(fmt.Sprintf("%q %#v", p.table.name, found[2:])) {
			count, spared = count+found.Int(0), spared+found.Int(1)
		}
	}
	return count, spared, nil
}

// countObjects counts the keys that no row would name once this policy has run.
func (v *previewer) countObjects(ctx context.Context, released database.Statement) error {
	results, err := v.db.Read(ctx, released)
	if err != nil {
		return err
	}
	sizes := map[string]int64{}
	for _, row := range results[0] {
		if v.isNew(row.Text(0)) {
			sizes[row.Text(0)] = row.Int(1)
		}
	}
	soFar := append(slices.Clone(v.earlier), v.selection)
	results, err = v.db.Read(ctx, stillNamed(v.known, database.Stmt("SELECT key FROM json_each(?)", database.JSON{Value: sizes}),
		v.names, func(row ref) string { return gone(soFar, row) }))
	if err != nil {
		return err
	}
	for _, row := range results[0] {
		delete(sizes, row.Text(0))
	}
	for _, size := range sizes {
		v.pass.Count(cleanup.ObjectsDeleted, 1)
		v.pass.Count(cleanup.BytesReclaimed, size)
	}
	return nil
}
