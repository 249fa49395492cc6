package policy

import (
	"context"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
	"tidemark/shared/policy/internal/timefmt"
)

// The counters of a policy's job, beside the engine's for objects and bytes.
const (
	rowsDeleted      = "rows_deleted"
	childRowsDeleted = "child_rows_deleted"
	rowsBlanked      = "rows_blanked"
	oversizedKept    = "oversized_rows_kept"
	unknownURLsKept  = "rows_with_other_urls_kept"
	rowsArchived     = "rows_archived"
	nullKept         = "null_times_kept"
	unreadableKept   = "unreadable_times_kept"
	implausibleKept  = "implausible_times_kept"
	referencedKept   = "referenced_rows_kept"
	objectsKept      = "objects_outside_prefix_kept"
)

// kept counts the rows that a policy covers and leaves for a reason other than
// their age.
type kept struct {
	Null        int64 `json:"null"`
	Unreadable  int64 `json:"unreadable"`
	Implausible int64 `json:"implausible"`
	Referenced  int64 `json:"referenced"`
	Oversized   int64 `json:"oversized,omitempty"`
	UnknownURL  int64 `json:"unknown_url,omitempty"`
	// These are examples, for warnings. SparedObjects are those of rows that did go.
	OversizedRows []string `json:"oversized_rows,omitempty"`
	UnknownURLs   []string `json:"unknown_urls,omitempty"`
	SparedObjects []string `json:"spared_objects,omitempty"`
}

func (k kept) plus(other kept) kept {
	return kept{
		Null: k.Null + other.Null, Unreadable: k.Unreadable + other.Unreadable, Implausible: k.Implausible + other.Implausible,
		Referenced: k.Referenced + other.Referenced, Oversized: k.Oversized + other.Oversized, UnknownURL: k.UnknownURL + other.UnknownURL,
		OversizedRows: human.AddExample(k.OversizedRows, other.OversizedRows...), UnknownURLs: human.AddExample(k.UnknownURLs, other.UnknownURLs...),
		SparedObjects: human.AddExample(k.SparedObjects, other.SparedObjects...),
	}
}

func (k kept) counters() map[string]int64 {
	return map[string]int64{
		nullKept: k.Null, unreadableKept: k.Unreadable, implausibleKept: k.Implausible, referencedKept: k.Referenced,
		oversizedKept: k.Oversized, unknownURLsKept: k.UnknownURL,
	}
}

// census sorts a window's rows without taking the write lock.
func (w walker) census(ctx context.Context, in window) (doomed int64, left kept, err error) {
	all, chosen := in.rows, database.Stmt("1")
	if in.whole.SQL != "" {
		all, chosen = in.whole, in.rows
	}
	// Each LIMIT keeps SQLite from copying an expression into all of its uses.
	rows := "SELECT " + w.instant() + " AS at, " + w.timeValue() + " IS NULL AS unset, CASE WHEN ? THEN " + w.held() + " ELSE 5 END AS held FROM " + w.row().From() +
		" WHERE ? AND CASE WHEN " + w.covered() + " THEN 1 END LIMIT -1"
	verdicts := "SELECT CASE WHEN " + w.mayGo("at") + " THEN held WHEN " + w.usable("at") + " THEN 5 WHEN " + timefmt.IsNumber("at") + " THEN 2" +
		" WHEN unset THEN 3 ELSE 4 END AS verdict FROM (" + rows + ") LIMIT -1"
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+
		expr.List([]string{"0", "1", "2", "3", "4"}, func(n string) string { return "count(*) FILTER (WHERE verdict = " + n + ")" })+
		" FROM ("+verdicts+")", chosen, all))
	if err != nil {
		return 0, kept{}, err
	}
	row := results[0].First()
	return row.Int(0), kept{Referenced: row.Int(1), Implausible: row.Int(2), Null: row.Int(3), Unreadable: row.Int(4)}, nil
}

// timeName is how messages name the policy's time.
func (pl *plan) timeName() string {
	if pl.timeExpression.line != 0 {
		return pl.timeExpression.text
	}
	return expr.Quote(pl.root().table.Name) + "." + expr.Quote(pl.time.Name)
}

// warn explains the rows that stayed and probably should not have. A NULL time
// is how a row usually says that it is not finished, so it is only counted.
func (pl *plan) warn(p *cleanup.Pass, left kept) {
	if left.Unreadable > 0 {
		p.Warnf("kept %s whose %s cannot be read as %s", rowCount(left.Unreadable), pl.timeName(), pl.format.Name)
	}
	if left.Implausible > 0 {
		p.Warnf("kept %s whose %s is near zero, before 1971 or after 2200 when read as %s; check time_format", rowCount(left.Implausible), pl.timeName(), pl.format.Name)
	}
	if left.Referenced > 0 {
		var holders []*schema.Link
		for _, n := range pl.nodes {
			holders = append(holders, n.holds...)
		}
		p.Warnf("kept %s, though expired, because of foreign keys in %s; list such a table in children for its rows to go too, or in clear_references for them to stay",
			rowCount(left.Referenced), expr.List(holders, (*schema.Link).String))
	}
	if left.Oversized > 0 {
		p.Warnf("skipped %s of %s, too large to archive through a libSQL server (%s); save and delete such a row yourself",
			rowCount(left.Oversized), expr.Quote(pl.root().table.Name), strings.Join(left.OversizedRows, "; "))
	}
	if left.UnknownURL > 0 {
		p.Warnf(`kept %s, though expired, whose URL may or may not lead to the bucket (%s); if it does, put its start in base_url, and if not, set other_urls = "delete_row"`,
			rowCount(left.UnknownURL), strings.Join(left.UnknownURLs, ", "))
	}
	if len(left.SparedObjects) > 0 {
		p.Warnf("some objects outlive their rows, since they are outside the policy's bucket and prefix (%s); if the values are relative to a folder, set key_base",
			strings.Join(left.SparedObjects, ", "))
	}
}

func rowCount(n int64) string { return human.Count(n, "row") }
