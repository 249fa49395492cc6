package policy

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/schema"
)

// previewBatch keeps one window's keys within a libSQL server's answer.
const previewBatch = 5000

// each calls visit for every window that has rows to delete.
func (w walker) each(ctx context.Context, pace *pacer, visit func(in window, doomed int64) error) (kept, error) {
	var total kept
	pace.batch = pace.most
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
	known []*objectColumn
	// done has the number of rows that each part would lose.
	done []int64
	// seen holds a digest of each object, and of each row that two windows can reach.
	seen map[[16]byte]struct{}
	// released has the sizes of the objects that are not counted yet.
	released map[string]int64
}

func (v *previewer) isNew(identity string) bool {
	sum := sha256.Sum256([]byte(identity))
	before := len(v.seen)
	v.seen[[16]byte(sum[:16])] = struct{}{}
	return len(v.seen) > before
}

func (v *previewer) preview(ctx context.Context) error {
	pace, sampled := newPacer(previewBatch), len(objectColumns(v.plan)) == 0
	if len(v.parts) == 1 && sampled {
		pace = newPacer(cleanup.MaxBatchSize) // Only counts are read.
	}
	var skipped kept
	left, err := v.each(ctx, pace, func(in window, doomed int64) error {
		l, err := v.weigh(ctx, in, doomed)
		if err == nil && !sampled {
			sampled, err = v.warnIfAbsent(ctx, v.pass, l)
		}
		if err != nil {
			return err
		}
		skipped = skipped.plus(l.skipped)
		if len(l.references) > 0 {
			pace.carry(l)
		}
		return v.count(ctx, l)
	})
	if err == nil {
		err = v.countObjects(ctx)
	}
	if err != nil {
		return err
	}
	left = left.plus(skipped)
	for counter, n := range left.counters() {
		v.pass.Count(counter, n)
	}
	v.warn(v.pass, left)
	v.warnOfDependence()
	// Only a tree in the policy's own table is followed to its end.
	t := v.root().table
	if left.Referenced > 0 && slices.ContainsFunc(v.innerHolds(), func(l *schema.Link) bool { return l.Child != t || l.Parent != t }) {
		v.pass.Warnf("a real run may delete more: up to %s counted as referenced may be held only by rows that go with other expired rows", rowCount(left.Referenced))
	}
	return nil
}

// warnOfDependence says so if the where reads what an earlier policy would have changed.
func (v *previewer) warnOfDependence() {
	words, own := schema.Words(v.where.text), v.root().table
	for _, earlier := range v.earlier {
		var changed []string
		for _, c := range earlier.blanked {
			changed = append(changed, c.Name)
		}
		for _, p := range earlier.parts {
			if p.table != own {
				changed = append(changed, p.table.Name)
			}
			for _, l := range slices.Concat(p.resets, p.clears) {
				changed = append(changed, l.From[0].Name)
			}
		}
		if i := slices.IndexFunc(changed, func(name string) bool { return schema.IndexWord(words, name) >= 0 }); i >= 0 {
			v.pass.Warnf("a real run may delete more or fewer: where reads %q, which the policy %q changes first", changed[i], earlier.name.text)
		}
	}
}

func (v *previewer) count(ctx context.Context, l load) error {
	for i, p := range v.parts {
		count, counter := l.doomed, v.counter()
		if i > 0 {
			var err error
			if count, err = v.countRows(ctx, p, l); err != nil {
				return err
			}
			counter = childRowsDeleted
		}
		v.done[i] += count
		v.pass.Count(counter, count)
		if p.archived {
			v.pass.Count(rowsArchived, count)
		}
		if err := v.noteObjects(ctx, p, l); err != nil {
			return err
		}
	}
	const most = 100_000
	if len(v.released) < most {
		return nil
	}
	return v.countObjects(ctx)
}

// reachedTwice reports whether a table's rows can go with those of more than one window.
func (v *previewer) reachedTwice(p *part) bool {
	ways := 0
	for _, n := range v.nodes {
		if n.part != p {
			continue
		}
		for ways++; n.via != nil; n = n.parent {
			if n.via.Shared {
				return true
			}
		}
	}
	return ways > 1
}

func (v *previewer) countRows(ctx context.Context, p *part, l load) (count int64, err error) {
	row, columns, twice := v.names.Of(p.table), "count(*)", v.reachedTwice(p)
	if twice {
		columns = "1, " + row.SpellKey()
	}
	results, err := v.db.Read(ctx, database.Stmt(v.inWindow()+"SELECT "+columns+" FROM "+row.From()+" WHERE "+row.In(v.taken(p, v.windowKeys())), l.in.rows))
	if err != nil {
		return 0, err
	}
	for _, found := range results[0] {
		if !twice || v.isNew(fmt.Sprintf("%q %#v", p.table.Name, found[1:])) {
			count += found.Int(0)
		}
	}
	return count, nil
}

// noteObjects counts the objects that are out of the policy's reach, and notes the others.
func (v *previewer) noteObjects(ctx context.Context, p *part, l load) error {
	if len(p.objects) == 0 {
		return nil
	}
	row := v.names.Of(p.table)
	for _, query := range v.over(l, p.spared(row, row.In(v.taken(p, v.windowKeys())), l.references)) {
		if err := v.pass.CountQuery(ctx, v.names.Complete(query), objectsKept); err != nil {
			return err
		}
	}
	sizes := map[string]int64{}
	err := v.readReleased(ctx, p, l, sizes)
	for key, size := range sizes {
		if v.isNew(key) {
			v.released[key] = size
		}
	}
	return err
}

// countObjects counts the noted keys that no row would name once this policy has run.
func (v *previewer) countObjects(ctx context.Context) error {
	if len(v.released) == 0 {
		return nil
	}
	soFar := append(slices.Clone(v.earlier), v.selection)
	released := func(o *objectColumn, row schema.Ref) string {
		return changedBy(soFar, row, func(s *selection) bool { return len(s.blank) == 0 || slices.Contains(s.blanked, o.key) })
	}
	keys := slices.Collect(maps.Keys(v.released))
	named, err := alsoNamed(ctx, v.pass, v.schema, v.known, keys, v.names, released)
	if err != nil {
		return err
	}
	for page := range slices.Chunk(keys, previewBatch) {
		results, err := v.db.Read(ctx, stillNamed(v.known, database.Stmt("SELECT value FROM json_each(?)", database.JSON{Value: page}), v.names, released))
		if err != nil {
			return err
		}
		for _, row := range results[0] {
			named = append(named, row.Text(0))
		}
	}
	for _, key := range named {
		delete(v.released, key)
	}
	for _, size := range v.released {
		v.pass.Count(cleanup.ObjectsDeleted, 1)
		v.pass.Count(cleanup.BytesReclaimed, size)
	}
	clear(v.released)
	return nil
}
