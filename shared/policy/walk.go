package policy

import (
	"context"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/schema"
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
	Time schema.Value `json:"time,omitempty"`
	Past bool         `json:"past,omitempty"`
	// Tied is set while going by key through rows that all have Time.
	Tied bool `json:"tied,omitempty"`
	// Key is the first key not yet done.
	Key []schema.Value `json:"key,omitempty"`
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
	db      schema.Reader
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

func (w walker) compareTime(operator string, v schema.Value) (database.Statement, error) {
	operand, err := v.SQL(w.schema)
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
		return database.Stmt("SELECT "+column+" FROM "+w.row().From()+" WHERE ? AND ? ORDER BY "+column+" COLLATE BINARY LIMIT 1 OFFSET ?", lower, upper, n)
	}
	results, err := w.db.Read(ctx, database.Stmt(
		"WITH _tidemark_end (at) AS (?) SELECT "+schema.Spell("at")+", +at = +(?) COLLATE BINARY FROM _tidemark_end", nth(span), nth(0)))
	if err != nil {
		return window{}, err
	} else if len(results[0]) == 0 {
		return window{rows: database.Stmt("? AND ?", lower, upper), next: position{Stretch: at.Stretch + 1}}, nil
	}
	next := position{Stretch: at.Stretch, Time: schema.ReadValue(results[0][0], 0), Tied: results[0][0].Bool(1)}
	if next.Tied {
		return w.window(ctx, next, span)
	}
	upper, err = w.compareTime("<", next.Time)
	return window{rows: database.Stmt("? AND ?", lower, upper), next: next}, err
}

// byKey goes through the rows that meet a condition, and on to after.
func (w walker) byKey(ctx context.Context, rows database.Statement, at position, span int, after position) (in window, err error) {
	in.rows, at.Key, err = w.schema.KeyRange(ctx, w.db, w.root().table, rows, at.Key, span)
	in.next = at
	if at.Key == nil {
		in.next = after
	}
	return in, err
}
