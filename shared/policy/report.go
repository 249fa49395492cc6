package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
)

// surveyTime bounds each query that reads a whole table only in order to say something.
const surveyTime = 5 * time.Second

// survey is the tables before a run. A schedule has no reader, and a database may bill
// each row that is read, so it takes none.
type survey struct {
	// totals has the number of rows of each part, or nil where they are not counted.
	totals []*int64
	// whereIsIdle says that the policy's where is true of every row.
	whereIsIdle bool
}

// ask returns a query's one number, or nil if it cannot be had in time.
func (w walker) ask(ctx context.Context, query string) *int64 {
	ctx, cancel := context.WithTimeout(ctx, surveyTime)
	defer cancel()
	results, err := w.db.Read(ctx, database.Stmt(query))
	if err != nil {
		return nil
	}
	return new(results[0].First().Int(0))
}

func (w walker) survey(ctx context.Context, p *cleanup.Pass, all []*plan) survey {
	found := survey{totals: make([]*int64, len(w.parts))}
	if p.Request().DueOnly {
		return found
	}
	for i, part := range w.parts {
		row := w.names.Of(part.table)
		query := "SELECT count(*) FROM " + row.From()
		if taken := gone(w.earlier, row); taken != expr.Never {
			query += " WHERE NOT " + taken
		}
		found.totals[i] = w.ask(ctx, query)
	}
	if w.where.line != 0 {
		leavesOut := w.ask(ctx, "SELECT "+w.row().Exists("NOT coalesce(("+w.where.text+"), 0)"))
		found.whereIsIdle = leavesOut != nil && *leavesOut == 0
	}
	for _, other := range all {
		if other != w.plan && len(w.blank)+len(other.blank) == 0 && w.deletesFrom(other.root().table) {
			w.warnOfOverlap(ctx, p, other)
		}
	}
	return found
}

// warnOfOverlap tells of the rows that this policy deletes and another would keep or archive.
func (w walker) warnOfOverlap(ctx context.Context, p *cleanup.Pass, other *plan) {
	t := other.root().table
	theirs, expired := &selection{plan: other, names: w.names}, expr.Never
	if s := selectionOf(p, other, w.names); s != nil {
		expired = "coalesce(" + s.standalone().expired() + ", 0)"
	}
	archived := slices.ContainsFunc(w.parts, func(part *part) bool { return part.table == t && part.archived })
	for _, clash := range []struct {
		verb, condition string
		possible        bool
	}{{"keep", "NOT " + expired, true}, {"archive", expired, other.archive && !archived}} {
		if !clash.possible {
			continue
		}
		row := w.names.Of(t)
		n := w.ask(ctx, "SELECT count(*) FROM "+t.Own().From()+" WHERE "+theirs.covered()+" AND "+clash.condition+" AND "+
			row.Exists(row.Is(t.Own())+" AND "+gone([]*selection{w.selection}, row)+expr.AndNot(gone(w.earlier, row))))
		if n == nil {
			p.Warnf("it may delete rows of %q that the policy %q would %s; there are too many to compare", t.Name, other.name.text, clash.verb)
		} else if *n > 0 {
			p.Warnf("it deletes %s of %q that the policy %q would %s; if that is not meant, set the two apart with where", rowCount(*n), t.Name, other.name.text, clash.verb)
		}
	}
}

// conclude says what has been done, given the rows that each part has lost, and warns if that is all of them.
func (w walker) conclude(ctx context.Context, p *cleanup.Pass, before survey, done []int64) cleanup.Report {
	report := cleanup.Report{Rule: w.rule()}
	if !w.cutoff.IsZero() {
		report.Cutoff = &w.cutoff
	}
	action := cleanup.Deleted
	if len(w.blank) > 0 {
		action = cleanup.Blanked
	}
	var unlinked []cleanup.TableReport
	for i, part := range w.parts {
		if total := before.totals[i]; total != nil {
			*total = max(*total, done[i]) // Rows have been added since it was counted.
		}
		report.Tables = append(report.Tables, cleanup.TableReport{Table: part.table.Name, Action: action, Rows: done[i], Total: before.totals[i]})
		for _, l := range slices.Concat(part.resets, part.clears) {
			if entry := (cleanup.TableReport{Table: l.Child.Name, Action: cleanup.Unlinked}); !slices.Contains(unlinked, entry) {
				unlinked = append(unlinked, entry)
			}
		}
	}
	report.Tables = append(report.Tables, unlinked...)
	switch table := w.root().table.Name; {
	case done[0] == 0:
	case w.takesAll(ctx, p, before.totals[0], done[0]):
		p.Warnf("it takes every row of %q, all %d (%s); if that is not meant, check keep, where and time_format", table, done[0], report.Rule)
	case before.whereIsIdle:
		p.Warnf("where is true of every row of %q, so it spares none; if it should, check its spelling", table)
	}
	return report
}

func (w walker) takesAll(ctx context.Context, p *cleanup.Pass, total *int64, done int64) bool {
	if w.keepNewest > 0 || w.maxRows > 0 && w.cutoff.IsZero() {
		return false
	}
	if total != nil {
		return done >= *total
	}
	left := w.ask(ctx, "SELECT "+w.row().Exists("1"))
	return !p.Request().DryRun && left != nil && *left == 0
}

// rule puts the selection in words.
func (s *selection) rule() string {
	var ways []string
	if !s.cutoff.IsZero() {
		ways = append(ways, fmt.Sprintf("older than %s, so from before %s", s.kept, s.cutoff.UTC().Format("2006-01-02 15:04:05 UTC")))
	}
	each := ""
	if len(s.groups) > 0 {
		each = " for each " + expr.List(s.groups, func(c schema.Column) string { return c.Name })
	}
	if s.maxRows > 0 {
		ways = append(ways, fmt.Sprintf("beyond the newest %d%s", s.maxRows, each))
	}
	terms := []string{"rows " + cmp.Or(strings.Join(ways, ", or "), "of any age")}
	if s.unreferenced != 0 {
		terms = append(terms, "that nothing refers to")
	}
	if s.where.line != 0 {
		terms = append(terms, fmt.Sprintf("where %.200s", strings.Join(strings.Fields(s.where.text), " ")))
	}
	if s.keepNewest > 0 {
		terms = append(terms, fmt.Sprintf("but for the newest %d%s", s.keepNewest, each))
	}
	return strings.Join(terms, ", ")
}
