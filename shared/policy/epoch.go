package policy

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/timefmt"
)

const trustHint = "if the format is right, set trust_time_format = true"

func (p *policy) timeLine() int { return max(p.timeColumn.line, p.timeExpression.line) }

// checkEpoch stops at numbers that are recent times only if they count from another epoch.
// Read as the policy says, they would all seem long expired, or never expire.
func (v *vetting) checkEpoch(ctx context.Context, s *selection) error {
	if s.format.IsText() {
		return nil
	}
	value, from := s.instant(), " FROM "+s.row().From()
	if s.byTime() && s.sortable() {
		value = s.timeValue() // An index can then answer.
	}
	first, last := v.now.AddDate(-timefmt.SensibleYears, 0, 0), v.now.AddDate(timefmt.SensibleYears, 0, 0)
	recent, err := v.db.Read(ctx, database.Stmt("SELECT 1"+from+" WHERE "+value+" BETWEEN +"+s.format.Number(first)+" AND +"+s.format.Number(last)+
		" AND "+s.usable(s.instant())+" LIMIT 1"))
	if err != nil || len(recent[0]) > 0 {
		return err
	}
	bounds := func(test string) string {
		number := "CASE WHEN " + test + " THEN CAST(" + s.instant() + " AS REAL) END"
		return "min(" + number + "), max(" + number + ")"
	}
	results, err := v.db.Read(ctx, database.Stmt("SELECT "+bounds(s.usable(s.instant()))+", "+bounds(s.instant()+" BETWEEN CAST(1 AS NUMERIC) AND CAST(1e19 AS NUMERIC)")+from))
	if err != nil {
		return err
	}
	row := results[0].First()
	least, greatest := row.Float(0), row.Float(1)
	if row.IsNull(1) {
		least, greatest = row.Float(2), row.Float(3)
	}
	read, plausible := s.format.Time(greatest)
	other, found := timefmt.Sensible(least, greatest, v.now)
	if !found || other.Name == s.format.Name || plausible && read.After(first) && read.Before(last) {
		return nil
	}
	meant, _ := other.Time(greatest)
	as := "no plausible time"
	if plausible {
		as = read.Format(time.DateOnly)
	}
	finding := fmt.Sprintf("the newest %s is %s when read as %s, but %s as %s", s.timeName(), as, s.format.Name, meant.Format(time.DateOnly), other.Name)
	if other.SameEpoch(s.format) {
		// In a wrong unit no time is plausible, so no row goes.
		v.warnings = append(v.warnings, fmt.Sprintf("%s; set time_format = %q", finding, other.Name))
	} else {
		v.addf(s.timeLine(), "%s, which counts from another epoch, so nothing was deleted; set time_format = %q, or %s", finding, other.Name, trustHint)
	}
	return nil
}

// checkIDs stops at random ids, of which a few read as plausible times by chance.
func (v *vetting) checkIDs(ctx context.Context, s *selection) error {
	results, err := v.db.Read(ctx, database.Stmt("SELECT count(at), sum("+s.usable("at")+") FROM (SELECT "+s.instant()+" AS at FROM "+s.row().From()+
		" ORDER BY "+s.row().LastFirst()+" LIMIT 500)"))
	if err == nil && 2*results[0].First().Int(1) < results[0].First().Int(0) {
		v.addf(s.timeLine(), "most values of %s hold no plausible time when read as %s, so they may be random ids, and nothing was deleted; %s", s.timeName(), s.format.Name, trustHint)
	}
	return err
}
