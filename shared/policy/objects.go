package policy

import (
	"slices"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
	"tidemark/shared/policy/internal/objectref"
	"tidemark/shared/policy/internal/schema"
)

// objectColumn is a column of object keys. In the outbox a key has its bucket in
// front, so that editing a policy cannot send a queued delete to another bucket.
type objectColumn struct {
	objectref.Place
	table *schema.Table
	// size has no name if the policy gives none.
	key, size     schema.Column
	passOtherURLs bool
	// standing are the values that name an object even while no row holds them.
	standing []string
	// line is where the file declares it.
	line int
}

func (p *planner) findObjects(t *schema.Table, declared rows) *objectColumn {
	o := &objectColumn{Place: declared.place, table: t, passOtherURLs: declared.passOtherURLs, line: declared.objectColumn.line}
	o.Endpoints = p.endpoints
	o.key, _ = p.findColumn(t, declared.objectColumn)
	if value, ok := o.key.DefaultText(); ok {
		o.standing = append(o.standing, value)
	}
	for _, value := range declared.keepObjects {
		o.standing = append(o.standing, value.text)
	}
	if declared.sizeColumn.line != 0 {
		o.size, _ = p.findColumn(t, declared.sizeColumn)
	}
	return o
}

func (o *objectColumn) scope() Scope { return Scope{Bucket: o.Bucket, Prefix: o.Prefix} }

// appendColumn appends a column unless one says the same.
func appendColumn(columns []*objectColumn, o *objectColumn) []*objectColumn {
	if slices.ContainsFunc(columns, func(have *objectColumn) bool {
		return have.table == o.table && have.key == o.key && have.scope() == o.scope() && have.Base == o.Base &&
			slices.Equal(have.BaseURLs, o.BaseURLs) && slices.Equal(have.standing, o.standing)
	}) {
		return columns
	}
	return append(columns, o)
}

// objectColumns returns every column of keys that the plans know, once each.
func objectColumns(plans ...*plan) (all []*objectColumn) {
	for _, pl := range plans {
		for _, part := range pl.parts {
			for _, o := range part.objects {
				all = appendColumn(all, o)
			}
		}
	}
	return all
}

// plain is true of a value that is the key of an object that may be deleted, and can mean
// nothing else. SQL alone deals with those. It says what [objectref.Place.Deletable] does.
func (o *objectColumn) plain(row schema.Ref) string {
	if o.Base != "" {
		return expr.Never
	}
	return strings.NewReplacer("$", row.Column(o.key.Name), "@", expr.Literal(o.Prefix)).Replace(`coalesce(typeof($) = 'text' AND $ NOT GLOB '*[%?]*' AND $ NOT GLOB '/*' AND NOT instr($, '://')
		AND substr($, 1, length(@)) = @ AND length($) > length(@) AND hex(substr($, 1, length($))) = hex($)
		AND NOT (instr('/' || $ || '/', '/../') OR instr('/' || $ || '/', '/./') OR instr(substr($, max(1, length(@))), '//'))
		AND ($ NOT GLOB '*[^ -~]*' OR hex($) = (
			WITH RECURSIVE _tidemark_at (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM _tidemark_at WHERE i < length($))
			SELECT hex(group_concat(char(code), '')) FROM (SELECT unicode(substr($, i, 1)) AS code FROM _tidemark_at)
			WHERE code >= 32 AND code NOT IN (65533, 65534, 65535))), 0)`)
}

// sizeOf returns the expression for the size of a row's object.
func (o *objectColumn) sizeOf(row schema.Ref) string {
	if o.size.Name == "" {
		return "0"
	}
	return "max(0, CAST(coalesce(" + row.Column(o.size.Name) + ", 0) AS INTEGER))"
}

// released returns the queries for the outbox keys and sizes of the rows that meet a condition.
func (p *part) released(row schema.Ref, condition string, known references) (queries []database.Statement) {
	for _, o := range p.objects {
		if plain := o.plain(row); plain != expr.Never {
			queries = append(queries, database.Stmt("SELECT "+expr.Literal(o.Bucket+"/")+" || "+row.Column(o.key.Name)+", max("+o.sizeOf(row)+") FROM "+row.From()+
				" WHERE "+condition+" AND "+plain+" GROUP BY 1"))
		}
	}
	for _, site := range p.sites() {
		if found := known[site].objects; len(found) > 0 {
			queries = append(queries, database.Stmt("SELECT value ->> 'key', max(value ->> 'size') FROM json_each(?) WHERE value ->> 'value' IN (SELECT "+
				site.value(row)+" FROM "+row.From()+" WHERE "+condition+") GROUP BY 1", database.JSON{Value: found}))
		}
	}
	return queries
}

// spared returns the queries for how many of those rows' objects the policy may not delete.
func (p *part) spared(row schema.Ref, condition string, known references) (queries []database.Statement) {
	for _, site := range p.sites() {
		if values := known[site].spared; len(values) > 0 {
			queries = append(queries, database.Stmt("SELECT count(*) FROM "+row.From()+" WHERE "+condition+" AND "+site.value(row)+
				" IN (SELECT value FROM json_each(?))", database.JSON{Value: values}))
		}
	}
	return queries
}
