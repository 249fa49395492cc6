package policy

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/policy/internal/archive"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// maxSnapshots bounds the bytes of one batch's snapshots, well within what a libSQL
// server takes as one value.
const maxSnapshots = 3 << 20

// serverArchiveLimit is the most that one row and its children can have, since that value
// holds 5 MB. Snapshots are twice as large as their rows.
const serverArchiveLimit = 4_800_000

// snapshots holds the snapshots of the rows that have been saved for one batch. The
// batch sends them back, and so deletes only rows that are still as they were saved.
type snapshots map[*part][]string

// snapshotQuery returns the query for the snapshots of a table's rows that go with a window.
func (s *selection) snapshotQuery(p *part, in window) database.Statement {
	row := s.names.Of(p.table)
	return database.Stmt(s.inWindow()+"SELECT "+archive.Snapshot(row)+" AS saved FROM "+row.From()+" WHERE "+row.In(s.taken(p, s.windowKeys())), in.rows)
}

// archiveSize returns the bytes that [walker.saveArchive] would read.
func (w walker) archiveSize(ctx context.Context, in window) (int64, error) {
	var queries []database.Statement
	for _, p := range w.parts {
		if row := w.names.Of(p.table); p.archived {
			queries = append(queries, database.Stmt(w.inWindow()+"SELECT sum("+archive.SnapshotSize(row)+") FROM "+row.From()+
				" WHERE "+row.In(w.taken(p, w.windowKeys())), in.rows))
		}
	}
	results, err := w.db.Read(ctx, queries...)
	var size int64
	for _, rows := range results {
		size += rows.First().Int(0)
	}
	return size, err
}

// familySize is snapshotSize for a row together with all that goes with it.
func (s *selection) familySize(n *node, row schema.Ref) string {
	terms := []string{"0"}
	if n.archived {
		terms[0] = archive.SnapshotSize(row)
	}
	for _, child := range n.children {
		other := s.names.Of(child.table)
		terms = append(terms, "(SELECT total("+s.familySize(child, other)+") FROM "+other.From()+" WHERE "+child.via.Joins(row, other)+")")
	}
	return "(" + strings.Join(terms, " + ") + ")"
}

// skipOversized sizes a load's archive, and leaves out each row that no batch could carry.
func (w walker) skipOversized(ctx context.Context, l *load) (err error) {
	l.bytes, err = w.archiveSize(ctx, l.in)
	if err != nil || w.archiveLimit == 0 || l.bytes <= w.archiveLimit {
		return err
	}
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+w.row().KeyText()+", "+w.row().Label()+" FROM "+w.row().From()+
		" WHERE ? AND "+w.doomed()+" AND "+w.familySize(w.root(), w.row())+" > ?", l.in.rows, w.archiveLimit))
	if err != nil || len(results[0]) == 0 {
		return err
	}
	var keys []string
	for _, row := range results[0] {
		keys, l.skipped.OversizedRows = append(keys, row.Text(0)), human.AddExample(l.skipped.OversizedRows, row.Text(1))
	}
	if l.skipped.Oversized, err = w.leaveOut(ctx, l, database.Stmt("NOT ?", w.row().Among(keys))); err != nil {
		return err
	}
	l.bytes, err = w.archiveSize(ctx, l.in)
	return err
}

// saveArchive stores the rows that go with a window, one object for each table.
// source says which database they are from.
func (w walker) saveArchive(ctx context.Context, store objects.Store, source string, in window) (snapshots, error) {
	var parts []*part
	var queries []database.Statement
	for _, p := range w.parts {
		if p.archived {
			parts, queries = append(parts, p), append(queries, w.snapshotQuery(p, in))
		}
	}
	results, err := w.db.Read(ctx, queries...)
	if err != nil {
		return nil, err
	}
	saved := snapshots{}
	name := archive.BatchName(source)
	for i, p := range parts {
		saved[p] = make([]string, len(results[i]))
		var lines bytes.Buffer
		for j, row := range results[i] {
			saved[p][j] = row.Text(0)
			if err := archive.WriteLine(w.schema, &lines, p.table, row.Text(0)); err != nil {
				return nil, fmt.Errorf("archive a row of %s: %w", expr.Quote(p.table.Name), err)
			}
		}
		if lines.Len() == 0 {
			continue
		}
		if err := store.Put(ctx, archive.Key(w.name.text, p.table.Name, name), lines.Bytes(), "application/x-ndjson"); err != nil {
			return nil, fmt.Errorf("store the archive, without which nothing is deleted: %w", err)
		}
	}
	return saved, nil
}
