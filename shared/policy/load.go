package policy

import (
	"context"

	"tidemark/shared/database"
)

// load is a window's rows, with what a batch must know of them.
type load struct {
	in     window
	doomed int64
	// references has the objects that the rows name in any but the plain way.
	references references
	// skipped counts the expired rows that have been left out.
	skipped kept
	// bytes is the size of what the batch carries beside SQL.
	bytes int64
	// saved is set once the rows are in the archive.
	saved snapshots
}

// weigh reads what a window's expired rows need, and leaves out those that cannot go.
func (w walker) weigh(ctx context.Context, in window, doomed int64) (l load, err error) {
	l = load{in: in, doomed: doomed}
	if w.archives() {
		if err := w.skipOversized(ctx, &l); err != nil {
			return l, err
		}
	}
	return l, w.readReferences(ctx, &l)
}

// leaveOut narrows a load, and returns how many rows that took out.
func (w walker) leaveOut(ctx context.Context, l *load, keep database.Statement) (int64, error) {
	l.in = l.in.narrowed(keep)
	results, err := w.db.Read(ctx, database.Stmt("SELECT count(*) FROM "+w.row().From()+" WHERE ? AND "+w.doomed(), l.in.rows))
	if err != nil {
		return 0, err
	}
	fewer := max(0, l.doomed-results[0].First().Int(0))
	l.doomed -= fewer
	return fewer, nil
}
