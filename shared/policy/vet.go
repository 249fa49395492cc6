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
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/schema"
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
	db       schema.Reader
	buckets  buckets
	now      time.Time
	// outageFails makes a problem of an object store that is away.
	outageFails bool
	// checked has the places that have been asked already.
	checked []Scope
}

// vet adds a plan's problems. Its error is a failure to ask.
func (v *vetting) vet(ctx context.Context, pl *plan) error {
	s, before := &selection{plan: pl, names: &schema.Aliases{}}, len(v.errs)
	v.checkFullText(pl)
	v.checkBuckets(ctx, pl)
	for _, n := range pl.nodes[1:] {
		if n.archived && !n.parent.archived && n.via.OnDelete != "" {
			v.warnings = append(v.warnings, fmt.Sprintf("it archives the rows of %q that it takes but not their parents in %q, without which they cannot be restored; set archive = true here too",
				n.table.Name, n.parent.table.Name))
		}
	}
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
	var tables []*schema.Table
	var trials []database.Statement
	try := func(t *schema.Table, start string) {
		other := s.names.Of(t)
		tables = append(tables, t)
		trials = append(trials, database.Stmt("EXPLAIN QUERY PLAN "+start+" WHERE "+t.Own().In("SELECT "+other.ExactKey()+" FROM "+other.From())))
	}
	for _, p := range s.parts {
		try(p.table, s.change(p.table))
		for _, l := range slices.Concat(p.resets, p.clears) {
			try(l.Child, "UPDATE "+l.Child.Own().From()+" SET "+expr.List(l.From, func(c schema.Column) string { return expr.Quote(c.Name) + " = NULL" }))
		}
	}
	tables = append(tables, s.root().table)
	trials = append(trials, database.Stmt("SELECT "+s.doomed()+" FROM "+s.row().From()+" LIMIT 0"))
	return tryAll(ctx, v.db, trials, func(i int, err error) {
		reason, hint := schema.ReasonOf(err), "mend the table, its triggers or its foreign keys"
		if regexp.MustCompile(`no such (module|collation|function|tokenizer)|unknown (function|tokenizer)`).MatchString(reason) {
			hint = "a trigger or an index needs something that your application adds to SQLite and this one lacks, so only your application can change the table"
		}
		v.addf(s.table.line, "SQLite cannot change rows of %q (%s): %s", tables[i].Name, reason, hint)
	})
}

// checkSharedChildren stops at a child that has rows of several kinds of parent, by a column
// that is named as Rails, Laravel or Django name it.
func (v *vetting) checkSharedChildren(ctx context.Context, pl *plan) error {
	for _, l := range pl.links() {
		kind, ok := typeColumn(l)
		if !ok || slices.Contains(pl.referrers, l) {
			continue
		}
		row := l.Child.Own()
		results, err := v.db.Read(ctx, database.Stmt("SELECT DISTINCT quote("+row.Column(kind.Name)+") FROM "+row.From()+" WHERE "+row.Column(kind.Name)+" IS NOT NULL LIMIT 2"))
		if err != nil {
			return err
		}
		const wayOut = `say which are %q's with where = "%s = '...'" beside its foreign_key, or all with where = "true"`
		switch kinds := results[0]; len(kinds) {
		case 1:
			v.warnings = append(v.warnings, fmt.Sprintf("%q has a %s, so it may come to hold the rows of other parents; "+wayOut, l.Child.Name, kind.Name, l.Parent.Name, kind.Name))
		case 2:
			v.addf(pl.table.line, "%q holds the rows of several kinds of parent (%s is %.50s or %.50s); "+wayOut,
				l.Child.Name, kind.Name, kinds[0].Text(0), kinds[1].Text(0), l.Parent.Name, kind.Name)
		}
	}
	return nil
}

// typeColumn returns the column that says to which table a link without a foreign key or a where leads.
func typeColumn(l *schema.Link) (schema.Column, bool) {
	plain := func(name string) string { return strings.ReplaceAll(schema.Fold(name), "_", "") }
	if l.OnDelete != "" || l.Where != "" || len(l.From) != 1 {
		return schema.Column{}, false
	}
	stem := strings.TrimSuffix(strings.TrimSuffix(plain(l.From[0].Name), "id"), "pk")
	// An event_type beside an event_id is the kind of event.
	if strings.HasPrefix(plain(l.Parent.Name), stem) {
		return schema.Column{}, false
	}
	names := []string{stem + "type", stem + "kind", stem + "table", stem + "model", stem + "class"}
	if stem == "object" {
		names = append(names, "contenttypeid")
	}
	i := slices.IndexFunc(l.Child.Columns, func(c schema.Column) bool { return slices.Contains(names, plain(c.Name)) })
	if i < 0 {
		return schema.Column{}, false
	}
	return l.Child.Columns[i], true
}
