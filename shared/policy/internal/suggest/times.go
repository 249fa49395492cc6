package suggest

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
	"tidemark/shared/policy/internal/timefmt"
)

// timeGuess is a column that seems to hold times.
type timeGuess struct {
	column schema.Column
	format timefmt.Format
}

// nameRank is lower for a name that more likely says when a row was made or ends.
// It reports false for one that does not suggest a time.
func nameRank(name string) (rank int, ok bool) {
	patterns := []string{
		`expir|valid_?until`, `creat|insert|^(time(stamp)?|ts|at|date)$`, `start|fired|logged|occur|sent|received|visit`, `updat|chang|modif|seen`,
		`time|date|stamp|epoch|_(at|on|ts)$|[a-z]At$|delet|finish|stop`,
	}
	for rank, pattern := range patterns {
		if re := regexp.MustCompile(pattern); re.MatchString(schema.Fold(name)) || re.MatchString(name) {
			return rank, true
		}
	}
	return len(patterns), false
}

// guessTimes returns a table's likely times, the likeliest first. It judges by the last rows.
func guessTimes(ctx context.Context, db schema.Reader, t *schema.Table, now time.Time) ([]timeGuess, error) {
	var found, empty []timeGuess
	for _, c := range t.Columns {
		format, hasValues, err := guessFormat(ctx, db, t, c, now)
		_, named := nameRank(c.Name)
		switch {
		case errors.Is(err, database.ErrUnavailable) || ctx.Err() != nil:
			return nil, err
		case err != nil: // It is computed by a function that only the application has.
		case format.Name != "" && (named || format.IsText() || format.IsID()):
			// Any number could be a time, so there the name must agree.
			found = append(found, timeGuess{c, format})
		case !hasValues && named && regexp.MustCompile(`date|time`).MatchString(schema.Fold(c.Declared)):
			empty = append(empty, timeGuess{c, timefmt.All()[0]})
		}
	}
	slices.SortStableFunc(found, func(a, b timeGuess) int {
		first, _ := nameRank(a.column.Name)
		second, _ := nameRank(b.column.Name)
		return first - second
	})
	return append(found, empty...), nil
}

// guessFormat returns the format under which most of a column's values are times of these years, if any.
func guessFormat(ctx context.Context, db schema.Reader, t *schema.Table, c schema.Column, now time.Time) (format timefmt.Format, hasValues bool, err error) {
	sample := "(SELECT " + t.Own().Column(c.Name) + " AS v FROM " + t.Own().From() + " ORDER BY " + t.Own().LastFirst() + " LIMIT 200)"
	from, to := now.AddDate(-timefmt.SensibleYears, 0, 0), now.AddDate(10, 0, 0)
	results, err := db.Read(ctx, database.Stmt("SELECT count(*), "+expr.List(timefmt.All(), func(f timefmt.Format) string {
		return "count(*) FILTER (WHERE " + f.Read("v", 0) + " BETWEEN " + f.Number(from) + " AND " + f.Number(to) + ")"
	})+" FROM "+sample+" WHERE +v COLLATE BINARY NOT IN (0, '')"))
	if err != nil {
		return format, false, err
	}
	row := results[0].First()
	for i, f := range timefmt.All() {
		if 2*row.Int(i+1) > row.Int(0) {
			return f, true, nil
		}
	}
	return format, row.Int(0) > 0, nil
}
