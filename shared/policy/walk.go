package policy

import (
	"context"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// A run goes through the table in windows of a bounded number of rows. So no
// statement holds a lock for long, however few of the rows expire, and rows that
// stay are read once and not once for each batch.

// stretch is a part of the table.
type stretch int

const (
	// nullTimes is the whole table where there is no index.
	nullTimes stretch = iota
	beforeRecent
	afterRecent
	finished
)

// position is where the next window starts. It is stored in _tidemark_cursor.
type position struct {
	Stretch stretch `json:"stretch"`
	// Time is the first time not yet done, or the last one done if Past is set.
	Time value `json:"time,omitempty"`
	Past bool  `json:"past,omitempty"`
	// Tied is set while going by key through rows that all have Time.
	Tied bool `json:"tied,omitempty"`
	// Key is the first key not yet done.
	Key []value `json:"key,omitempty"`
}

// window is a condition on the policy's table, and the position after its rows.
type window struct {
	rows database.Statement
	next position
	// whole is what rows was before it was narrowed, or empty.
	whole database.Statement
}

// narrowed returns the window without the rows that do not meet a condition.
func (in window) narrowed(condition database.Statement) window {
	if in.whole.SQL == "" {
		in.whole = in.rows
	}
	in.rows = database.Stmt("? AND ?", in.rows, condition)
	return in
}

// walker cuts a table into windows.
type walker struct {
	*selection
	db      reader
	now     time.Time
	buckets buckets
	// archiveLimit is the most that one row's snapshots may hold, or zero for any size.
	archiveLimit int64
	// ranks is nil unless the policy is ranked.
	ranks *ranking
}

// window returns the window of at most span rows that starts at a position.
func (w walker) window(ctx context.Context, at position, span int) (window, error) {
	switch {
	case w.ranks != nil:
		return w.rankedWindow(ctx, at, span)
	case !w.ordered():
		return w.byKey(ctx, database.Stmt("1"), at, span, position{Stretch: finished})
	case at.Stretch == nullTimes:
		return w.byKey(ctx, database.Stmt(w.timeValue()+" IS NULL"), at, span, position{Stretch: beforeRecent})
	case at.Tied:
		tie, err := w.compareTime("=", at.Time)
		if err != nil {
			return window{}, err
		}
		return w.byKey(ctx, tie, at, span, position{Stretch: at.Stretch, Time: at.Time, Past: true})
	}
	return w.byTime(ctx, at, span)
}

func (w walker) compareTime(operator string, v value) (database.Statement, error) {
	operand, err := v.sql(w.schema)
	return database.Stmt(w.timeValue()+" "+operator+" ? COLLATE BINARY", operand), err
}

// byTime gives each query one lower and one upper bound. Of two, SQLite might
// seek by the looser.
func (w walker) byTime(ctx context.Context, at position, span int) (window, error) {
	column := w.timeValue()
	recentFrom, recentTo := w.format.Recent(w.cutoff, w.now)
	lower, upper := database.Stmt(column+" IS NOT NULL"), database.Stmt(column+" < "+recentFrom+" COLLATE BINARY")
	if at.Stretch == afterRecent {
		lower, upper = database.Stmt(column+" >= "+recentTo+" COLLATE BINARY"), database.Stmt("1")
	}
	var err error
	if at.Time != "" && at.Past {
		lower, err = w.compareTime(">", at.Time)
	} else if at.Time != "" {
		lower, err = w.compareTime(">=", at.Time)
	}
	if err != nil {
		return window{}, err
	}
	nth := func(n int) database.Statement {
		return database.Stmt("SELECT "+column+" FROM "+w.row().from()+" WHERE ? AND ? ORDER BY "+column+" COLLATE BINARY LIMIT 1 OFFSET ?", lower, upper, n)
	}
	results, err := w.db.Read(ctx, database.Stmt(
		"WITH _tidemark_end (at) AS (?) SELECT "+spell("at")+", +at = +(?) COLLATE BINARY FROM _tidemark_end", nth(span), nth(0)))
	if err != nil {
		return window{}, err
	} else if len(results[0]) == 0 {
		return window{rows: database.Stmt("? AND ?", lower, upper), next: position{Stretch: at.Stretch + 1}}, nil
	}
	next := position{Stretch: at.Stretch, Time: readValue(results[0][0], 0), Tied: results[0][0].Bool(1)}
	if next.Tied {
		return w.window(ctx, next, span)
	}
	upper, err = w.compareTime("<", next.Time)
	return window{rows: database.Stmt("? AND ?", lower, upper), next: next}, err
}

// byKey goes through the rows that meet a condition, and on to after.
func (w walker) byKey(ctx context.Context, rows database.Statement, at position, span int, after position) (window, error) {
	row := w.row()
	rows, err := w.compareKey(rows, ">=", at.Key)
	if err != nil {
		return window{}, err
	}
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+row.spellKey()+" FROM "+row.from()+" WHERE ? ORDER BY "+row.exactKey()+" LIMIT 1 OFFSET ?", rows, span))
	if err != nil || len(results[0]) == 0 {
		return window{rows: rows, next: after}, err
	}
	at.Key = make([]value, len(row.table.key))
	for i := range at.Key {
		at.Key[i] = readValue(results[0][0], i)
	}
	rows, err = w.compareKey(rows, "<", at.Key)
	return window{rows: rows, next: at}, err
}

// compareKey narrows a condition, unless the key is empty.
func (w walker) compareKey(rows database.Statement, operator string, key []value) (database.Statement, error) {
	columns := w.root().table.key
	if len(key) != len(columns) {
		return rows, nil
	}
	args := []any{rows}
	for _, v := range key {
		operand, err := v.sql(w.schema)
		if err != nil {
			return rows, err
		}
		args = append(args, operand)
	}
	return database.Stmt("? AND ("+w.row().key()+") "+operator+" ("+list(columns, func(k indexColumn) string { return "?" + k.collate() })+")", args...), nil
}

// overTable returns a walker that can only cut another table into windows by key.
func overTable(db reader, s *schema, t *table) walker {
	return walker{db: db, selection: &selection{plan: &plan{policy: &policy{}, schema: s, nodes: []*node{{part: &part{table: t}}}}}}
}

// scan reads all of a table, window by window, so that no read lasts long. read returns
// how many bytes it got, by which the next window is sized.
func (w walker) scan(ctx context.Context, read func(in window) (bytes int, err error)) error {
	for at, span := (position{}), firstBatch; at.Stretch < finished; {
		in, err := w.byKey(ctx, database.Stmt("1"), at, span, position{Stretch: finished})
		if err != nil {
			return err
		}
		bytes, err := read(in)
		if err != nil && span > firstBatch && ctx.Err() == nil {
			span = firstBatch // The rows may have become much larger.
			continue
		} else if err != nil {
			return err
		}
		at, span = in.next, min(4*span, spanFor(span, bytes))
	}
	return nil
}

// answerBytes is the size of answer to aim for, well within a libSQL server's limits.
const answerBytes = 3 << 19

// spanFor returns how many rows fit in an answer, if some took so many bytes.
func spanFor(rows, bytes int) int {
	return max(1, min(rows*answerBytes/max(bytes, 1), cleanup.MaxBatchSize))
}
