package policy

import (
	"context"
	"strconv"
	"strings"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// The counters of a policy's job, beside the engine's for objects and bytes.
const (
	rowsDeleted      = "rows_deleted"
	childRowsDeleted = "child_rows_deleted"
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
}

func (k kept) plus(other kept) kept {
	return kept{k.Null + other.Null, k.Unreadable + other.Unreadable, k.Implausible + other.Implausible, k.Referenced + other.Referenced}
}

func (k kept) counters() map[string]int64 {
	return map[string]int64{nullKept: k.Null, unreadableKept: k.Unreadable, implausibleKept: k.Implausible, referencedKept: k.Referenced}
}

// census sorts a window's rows without taking the write lock.
func (w walker) census(ctx context.Context, in window) (doomed int64, left kept, err error) {
	// Each LIMIT keeps SQLite from copying an expression into all of its uses.
	rows := "SELECT " + w.instant() + " AS at, " + w.timeColumn() + " IS NULL AS unset, " + w.held() + " AS held FROM " + w.row().from() +
		" WHERE ? AND CASE WHEN " + w.covered() + " THEN 1 END LIMIT -1"
	verdicts := "SELECT CASE WHEN " + w.isOld("at") + " THEN held" +
		" WHEN at BETWEEN " + w.format.number(earliest()) + " AND " + w.format.before(latest()) + " THEN 5" +
		" WHEN at BETWEEN CAST(-9e999 AS NUMERIC) AND CAST(9e999 AS NUMERIC) THEN 2" +
		" WHEN unset THEN 3 ELSE 4 END AS verdict FROM (" + rows + ") LIMIT -1"
	results, err := w.db.Read(ctx, database.Stmt("SELECT "+
		list([]string{"0", "1", "2", "3", "4"}, func(n string) string { return "count(*) FILTER (WHERE verdict = " + n + ")" })+
		" FROM ("+verdicts+")", in.rows))
	if err != nil {
		return 0, kept{}, err
	}
	row := results[0].First()
	return row.Int(0), kept{Referenced: row.Int(1), Implausible: row.Int(2), Null: row.Int(3), Unreadable: row.Int(4)}, nil
}

// warn explains the rows that stayed and probably should not have. A NULL time
// is how a row usually says that it is not finished, so it is only counted.
func (pl *plan) warn(p *cleanup.Pass, left kept) {
	name := quote(pl.root().table.name) + "." + quote(pl.time.name)
	if left.Unreadable > 0 {
		p.Warnf("kept %s whose %s cannot be read as %s", rowCount(left.Unreadable), name, pl.format.name)
	}
	if left.Implausible > 0 {
		p.Warnf("kept %s whose %s is zero, before 1971 or after 2200 when read as %s; check time_format", rowCount(left.Implausible), name, pl.format.name)
	}
	if left.Referenced > 0 {
		var holders []string
		for _, n := range pl.nodes {
			for _, l := range n.holds {
				holders = append(holders, quote(l.child.name)+" ("+list(l.from, func(c column) string { return quote(c.name) })+")")
			}
		}
		p.Warnf("kept %s, though expired, because of foreign keys in %s; rows of another table go too if it is in children", rowCount(left.Referenced), strings.Join(holders, ", "))
	}
}

func rowCount(n int64) string {
	if n == 1 {
		return "1 row"
	}
	return strconv.FormatInt(n, 10) + " rows"
}
