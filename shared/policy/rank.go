package policy

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// A row's rank depends on all the others, so no window can work it out. A run reads the
// table once to find where each group's newest rows end, and then compares the rows of each
// window with that. It takes no lock and needs no index.

// standing is a row's place in the order of time. Of rows with one time, the later key is newer.
type standing struct {
	ticks, rowid int64
	// key is the row's [schema.Ref.KeyText], if that is no rowid.
	key string
}

func (a standing) compare(b standing) int {
	return cmp.Or(cmp.Compare(a.ticks, b.ticks), cmp.Compare(a.rowid, b.rowid), strings.Compare(a.key, b.key))
}

// ranking has the newest rows of each group.
type ranking struct {
	// newest is sorted, newest first.
	newest map[string][]standing
	// staleAt is when to rank again, since the application may have deleted some of those.
	staleAt time.Time
	// span is how many rows one read can take.
	span int
}

// below reports whether n rows of a group are newer than a row.
func (r *ranking) below(n int, group string, row standing) bool {
	newest := r.newest[group]
	return len(newest) >= n && row.compare(newest[n-1]) < 0
}

// rankedRow is what ranking needs to know of a row.
type rankedRow struct {
	standing
	keyText, group string
	old            bool
}

func (s *selection) groupText() string {
	terms := []string{"''"}
	for _, c := range s.groups {
		terms = append(terms, schema.ExactText(s.row().Column(c.Name)))
	}
	return strings.Join(terms, " || ',' || ")
}

// readRanked visits the rows of a window that count towards a rank. They come as one text,
// which costs the drivers far less than a row each.
func (w walker) readRanked(ctx context.Context, within database.Statement, visit func(rankedRow)) (bytes int, err error) {
	rows := "SELECT " + w.instant() + " AS at, " + w.row().KeyText() + " AS id, " + w.groupText() + " AS kind FROM " + w.row().From() +
		" WHERE ? AND CASE WHEN " + w.covered() + " THEN 1 END"
	if w.format.IsText() || w.format.IsID() {
		rows += " LIMIT -1" // It keeps SQLite from reading the time again for each use.
	}
	results, err := w.db.Read(ctx, database.Stmt("SELECT group_concat(printf('%d %d %s %s', "+w.format.Ticks("at")+", "+w.isOld("at")+", id, kind), ';') FROM ("+
		rows+") WHERE "+w.usable("at"), within))
	if err != nil || results[0].First().IsNull(0) {
		return 0, err
	}
	text, hasRowid := results[0].First().Text(0), w.root().table.HasRowid()
	for record := range strings.SplitSeq(text, ";") {
		var row rankedRow
		ticks, rest, _ := strings.Cut(record, " ")
		old, rest, _ := strings.Cut(rest, " ")
		row.keyText, row.group, _ = strings.Cut(rest, " ")
		row.ticks, err = strconv.ParseInt(ticks, 10, 64)
		if err == nil && hasRowid {
			row.rowid, err = strconv.ParseInt(row.keyText, 10, 64)
		} else {
			row.key = strings.Clone(row.keyText)
		}
		if err != nil {
			return 0, fmt.Errorf("read the rows to rank: %w", err)
		}
		row.old = old == "1"
		visit(row)
	}
	return len(text), nil
}

// rank reads the whole table.
func (w walker) rank(ctx context.Context) error {
	start, wanted := time.Now(), max(w.keepNewest, w.maxRows)
	trim := func(rows []standing) []standing {
		slices.SortFunc(rows, func(a, b standing) int { return b.compare(a) })
		return rows[:min(len(rows), wanted)]
	}
	groups := map[string]*[]standing{}
	*w.ranks = ranking{newest: map[string][]standing{}, span: cleanup.MaxBatchSize}
	err := w.schema.Scan(ctx, w.db, w.root().table, func(within database.Statement) (int, error) {
		count := 0
		bytes, err := w.readRanked(ctx, within, func(row rankedRow) {
			count++
			rows := groups[row.group]
			if rows == nil {
				rows = new([]standing)
				groups[strings.Clone(row.group)] = rows
			}
			*rows = append(*rows, row.standing)
			if len(*rows) > 2*wanted {
				*rows = trim(*rows)
			}
		})
		if count > 0 {
			w.ranks.span = min(w.ranks.span, schema.SpanFor(count, bytes))
		}
		return bytes, err
	})
	if err != nil {
		return err
	}
	for group, rows := range groups {
		w.ranks.newest[group] = trim(*rows)
	}
	w.ranks.staleAt = time.Now().Add(max(20*time.Since(start), time.Second))
	return nil
}

// rankedWindow is [walker.window] for a ranked policy.
func (w walker) rankedWindow(ctx context.Context, at position, span int) (window, error) {
	if time.Now().After(w.ranks.staleAt) {
		if err := w.rank(ctx); err != nil {
			return window{}, err
		}
	}
	in, err := w.byKey(ctx, database.Stmt("1"), at, min(span, w.ranks.span), position{Stretch: finished})
	if err != nil {
		return window{}, err
	}
	return w.outrankedIn(ctx, in)
}

// outrankedIn narrows a window to the rows that their rank lets go.
func (w walker) outrankedIn(ctx context.Context, in window) (window, error) {
	var keys []string
	newest := int64(math.MinInt64)
	_, err := w.readRanked(ctx, in.rows, func(row rankedRow) {
		surplus := row.old || w.maxRows > 0 && w.ranks.below(w.maxRows, row.group, row.standing)
		if surplus && (w.keepNewest == 0 || w.ranks.below(w.keepNewest, row.group, row.standing)) {
			keys, newest = append(keys, row.keyText), max(newest, row.ticks)
		}
	})
	// The second test spares a row whose time is renewed before its batch.
	return in.narrowed(database.Stmt("? AND "+w.format.Ticks(w.instant())+" <= ?", w.row().Among(keys), newest)), err
}

// outranked returns the query for the keys of all rows that their rank lets go.
func (s *selection) outranked() string {
	t := s.root().table
	columns := expr.Numbered(len(t.Key))
	for i, k := range t.Key {
		columns[i] = s.row().Column(k.Name) + " AS " + columns[i]
	}
	surplus := "old"
	if s.maxRows > 0 {
		surplus = fmt.Sprintf("(old OR place > %d)", s.maxRows)
	}
	return storedKeys(t, "(SELECT "+strings.Join(columns, ", ")+", "+s.isOld(s.instant())+" AS old, row_number() OVER (PARTITION BY "+s.groupText()+
		" ORDER BY "+s.format.Ticks(s.instant())+" DESC, "+s.row().KeyText()+" DESC) AS place FROM "+s.row().From()+
		" WHERE "+s.usable(s.instant())+" AND "+s.covered()+") WHERE "+surplus+" AND place > "+strconv.Itoa(s.keepNewest))
}
