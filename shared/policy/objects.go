package policy

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// objectColumn is a column of object keys. In the outbox a key has its bucket in
// front, so that editing a policy cannot send a queued delete to another bucket.
type objectColumn struct {
	Scope
	table *table
	// size has no name if the policy gives none.
	key, size column
}

func (p *planner) findObjects(t *table, declared rows) objectColumn {
	o := objectColumn{Scope: declared.scope, table: t}
	o.key, _ = p.findColumn(t, declared.objectColumn)
	if declared.sizeColumn.line != 0 {
		o.size, _ = p.findColumn(t, declared.sizeColumn)
	}
	return o
}

func (p *part) addObjects(o objectColumn) {
	if !slices.ContainsFunc(p.objects, func(have objectColumn) bool { return have.key == o.key && have.Scope == o.Scope }) {
		p.objects = append(p.objects, o)
	}
}

// objectColumns returns every column of keys that the plans know, once each.
func objectColumns(plans []*plan) []objectColumn {
	var all []objectColumn
	for _, pl := range plans {
		for _, part := range pl.parts {
			for _, o := range part.objects {
				if !slices.Contains(all, o) {
					all = append(all, o)
				}
			}
		}
	}
	return all
}

// deletable is true of a key that is inside the prefix, however a store reads it.
// Some stores resolve dot segments and doubled slashes. A control character, or
// text that is not Unicode, would change on its way and name another object.
func (o objectColumn) deletable(row ref) string {
	return strings.NewReplacer("$", row.column(o.key.name), "@", literal(o.Prefix)).Replace(`coalesce(typeof($) = 'text'
		AND substr($, 1, length(@)) = @ AND length($) > length(@) AND hex(substr($, 1, length($))) = hex($)
		AND NOT (instr('/' || $ || '/', '/../') OR instr('/' || $ || '/', '/./') OR instr(substr($, max(1, length(@))), '//'))
		AND ($ NOT GLOB '*[^ -~]*' OR hex($) = (
			WITH RECURSIVE _tidemark_at (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM _tidemark_at WHERE i < length($))
			SELECT hex(group_concat(char(code), '')) FROM (SELECT unicode(substr($, i, 1)) AS code FROM _tidemark_at)
			WHERE code >= 32 AND code NOT IN (65533, 65534, 65535))), 0)`)
}

// released returns the query for the outbox keys and sizes of the rows that meet
// a condition.
func (o objectColumn) released(row ref, condition string) string {
	size := "0"
	if o.size.name != "" {
		size = "max(0, CAST(coalesce(" + row.column(o.size.name) + ", 0) AS INTEGER))"
	}
	return "SELECT " + literal(o.Bucket+"/") + " || " + row.column(o.key.name) + ", max(" + size + ") FROM " + row.from() +
		" WHERE " + condition + " AND " + o.deletable(row) + " GROUP BY 1"
}

// spared returns the expression for how many of a row's keys the policy may not delete.
func (p *part) spared(row ref) string {
	terms := []string{"0"}
	for _, o := range p.objects {
		var allowed []string
		for _, same := range p.objects {
			if same.key == o.key {
				allowed = append(allowed, same.deletable(row))
			}
		}
		if term := "(hex(" + row.column(o.key.name) + ") <> ''" + andNot(anyOf(allowed...)) + ")"; !slices.Contains(terms, term) {
			terms = append(terms, term)
		}
	}
	return strings.Join(terms, " + ")
}

// stillNamed narrows a query for outbox keys to those that a row names, in any
// column that the file knows. Rows of which gone is true do not count.
func stillNamed(columns []objectColumn, keys database.Statement, names *aliases, gone func(ref) string) database.Statement {
	queries := []string{"SELECT '' WHERE 0"}
	for _, o := range columns {
		row, bucket := names.of(o.table), literal(o.Bucket+"/")
		key := row.column(o.key.name)
		bare := "SELECT substr(name, length(" + bucket + ") + 1) AS bare FROM _tidemark_keys"
		// Some drivers store text as a blob, which equals no text.
		queries = append(queries, "SELECT "+bucket+" || "+key+" FROM "+row.from()+" WHERE "+key+
			" IN ("+bare+" UNION ALL SELECT CAST(bare AS BLOB) FROM ("+bare+"))"+andNot(gone(row)))
	}
	return database.Stmt("WITH _tidemark_keys (name) AS (?) "+strings.Join(queries, " UNION "), keys)
}

// buckets deletes outbox keys from the buckets that they name. The engine asks
// nothing else of a target's store.
type buckets struct {
	objects.Store
	scopes []Scope
	stores map[string]objects.Store
}

// Delete refuses a key that was queued under an earlier version of the file and is
// outside every prefix now.
func (b buckets) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	var failures []objects.Failure
	groups := map[string][]string{}
	for _, queued := range keys {
		name, key, _ := strings.Cut(queued, "/")
		if slices.ContainsFunc(b.scopes, func(s Scope) bool { return s.Bucket == name && strings.HasPrefix(key, s.Prefix) }) {
			groups[name] = append(groups[name], key)
		} else {
			failures = append(failures, objects.Failure{Key: queued, Reason: "the file no longer allows this bucket and prefix; allow it again, or delete the key from _tidemark_outbox"})
		}
	}
	for name, group := range groups {
		refused, err := b.stores[name].Delete(ctx, group)
		if err != nil {
			return nil, fmt.Errorf("bucket %s: %w", name, err)
		}
		for _, f := range refused {
			failures = append(failures, objects.Failure{Key: name + "/" + f.Key, Reason: f.Reason})
		}
	}
	return failures, nil
}
