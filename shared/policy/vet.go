package policy

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// Check compares every policy with the live database and its buckets, and changes nothing.
// A store that is away is no error: a run queues its objects.
func (f *File) Check(ctx context.Context, config Config) error {
	_, err := f.examine(ctx, config, false)
	return err
}

// Examine is [File.Check] for a person: it also fails for a store that is away, and returns
// what is allowed but probably not meant.
func (f *File) Examine(ctx context.Context, config Config) (warnings []string, err error) {
	return f.examine(ctx, config, true)
}

func (f *File) examine(ctx context.Context, config Config, outageFails bool) (warnings []string, err error) {
	db, plans, err := f.connect(ctx, config)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	v := &vetting{problems: problems{path: f.path}, db: db, now: config.now(), outageFails: outageFails}
	if config.OpenBucket != nil {
		if v.buckets, err = openBuckets(ctx, config, f.Scopes()); err != nil {
			return nil, err
		}
	}
	for _, pl := range plans {
		if pl.keep.isForever() {
			continue
		}
		v.warnings = nil
		if err := v.vet(ctx, pl); err != nil {
			return nil, err
		}
		if pl.keep.maybeMonths {
			v.warnings = append(v.warnings, pl.monthsWarning())
		}
		for _, warning := range v.warnings {
			warnings = append(warnings, pl.name.text+": "+warning)
		}
	}
	return warnings, v.err()
}

func (p *policy) monthsWarning() string {
	return fmt.Sprintf(`keep is %s, since m means minutes; write "min" to say so, or "mo" for months`, p.keep)
}

// vetting looks for the reasons why a policy that fits the schema would still fail, or do harm.
type vetting struct {
	problems
	warnings []string
	db       reader
	buckets  buckets
	now      time.Time
	// outageFails makes a problem of an object store that is away.
	outageFails bool
	// checked has the places that have been asked already.
	checked []Scope
}

// vet adds a plan's problems. Its error is a failure to ask.
func (v *vetting) vet(ctx context.Context, pl *plan) error {
	s, before := &selection{plan: pl, names: &aliases{}}, len(v.errs)
	v.checkFullText(pl)
	v.checkBuckets(ctx, pl)
	if err := v.compile(ctx, s); err != nil || len(v.errs) > before {
		return err
	}
	if err := v.checkSharedChildren(ctx, pl); err != nil || !pl.hasTime() || pl.trustFormat {
		return err
	}
	if pl.format.IsID() {
		return v.checkIDs(ctx, s)
	}
	return v.checkEpoch(ctx, s)
}

func (v *vetting) checkBuckets(ctx context.Context, pl *plan) {
	for _, o := range objectColumns(pl) {
		if v.buckets.stores == nil || slices.Contains(v.checked, o.scope()) {
			continue
		}
		v.checked = append(v.checked, o.scope())
		if err := v.buckets.check(ctx, o.scope()); err != nil && (v.outageFails || !errors.Is(err, objects.ErrUnavailable)) {
			v.addf(o.line, "the bucket %q failed its check, so nothing was deleted: %v", o.Bucket, err)
		}
	}
}

// compile has SQLite prepare each kind of write, which also prepares its triggers, indexes and
// foreign keys.
func (v *vetting) compile(ctx context.Context, s *selection) error {
	var tables []*table
	var trials []database.Statement
	try := func(t *table, start string) {
		other := s.names.of(t)
		tables = append(tables, t)
		trials = append(trials, database.Stmt("EXPLAIN QUERY PLAN "+start+" WHERE "+t.own().in("SELECT "+other.exactKey()+" FROM "+other.from())))
	}
	for _, p := range s.parts {
		try(p.table, s.change(p.table))
		for _, l := range slices.Concat(p.resets, p.clears) {
			try(l.child, "UPDATE "+l.child.own().from()+" SET "+list(l.from, func(c column) string { return quote(c.name) + " = NULL" }))
		}
	}
	tables = append(tables, s.root().table)
	trials = append(trials, database.Stmt("SELECT "+s.doomed()+" FROM "+s.row().from()+" LIMIT 0"))
	return tryAll(ctx, v.db, trials, func(i int, err error) {
		reason, hint := reasonOf(err), "mend the table, its triggers or its foreign keys"
		if regexp.MustCompile(`no such (module|collation|function|tokenizer)|unknown (function|tokenizer)`).MatchString(reason) {
			hint = "a trigger or an index needs something that your application adds to SQLite and this one lacks, so only your application can change the table"
		}
		v.addf(s.table.line, "SQLite cannot change rows of %q (%s): %s", tables[i].name, reason, hint)
	})
}

// checkSharedChildren stops at a child that has rows of several kinds of parent, by a column
// that is named as Rails, Laravel or Django name it.
func (v *vetting) checkSharedChildren(ctx context.Context, pl *plan) error {
	for _, l := range pl.links() {
		kind, ok := l.typeColumn()
		if !ok || slices.Contains(pl.referrers, l) {
			continue
		}
		row := l.child.own()
		results, err := v.db.Read(ctx, database.Stmt("SELECT DISTINCT quote("+row.column(kind.name)+") FROM "+row.from()+" WHERE "+row.column(kind.name)+" IS NOT NULL LIMIT 2"))
		if err != nil {
			return err
		}
		const wayOut = `say which are %q's with where = "%s = '...'" beside its foreign_key, or all with where = "true"`
		switch kinds := results[0]; len(kinds) {
		case 1:
			v.warnings = append(v.warnings, fmt.Sprintf("%q has a %s, so it may come to hold the rows of other parents; "+wayOut, l.child.name, kind.name, l.parent.name, kind.name))
		case 2:
			v.addf(pl.table.line, "%q holds the rows of several kinds of parent (%s is %.50s or %.50s); "+wayOut,
				l.child.name, kind.name, kinds[0].Text(0), kinds[1].Text(0), l.parent.name, kind.name)
		}
	}
	return nil
}

// typeColumn returns the column that says to which table a link without a foreign key or a where leads.
func (l *link) typeColumn() (column, bool) {
	plain := func(name string) string { return strings.ReplaceAll(fold(name), "_", "") }
	if l.onDelete != "" || l.where.line != 0 || len(l.from) != 1 {
		return column{}, false
	}
	stem := strings.TrimSuffix(strings.TrimSuffix(plain(l.from[0].name), "id"), "pk")
	// An event_type beside an event_id is the kind of event.
	if strings.HasPrefix(plain(l.parent.name), stem) {
		return column{}, false
	}
	names := []string{stem + "type", stem + "kind", stem + "table", stem + "model", stem + "class"}
	if stem == "object" {
		names = append(names, "contenttypeid")
	}
	i := slices.IndexFunc(l.child.columns, func(c column) bool { return slices.Contains(names, plain(c.name)) })
	if i < 0 {
		return column{}, false
	}
	return l.child.columns[i], true
}
