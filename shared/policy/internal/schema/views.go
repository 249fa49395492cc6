package schema

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/database"
)

// The parser of a libSQL server overflows at about ten levels of subqueries. So a query that
// would be nested deeply is given a name, and is moved to a WITH at the start of its statement.

const viewPrefix = "_tidemark_view_"

var viewName = regexp.MustCompile(viewPrefix + `(\d+)\b`)

// View returns a name for a query that refers to no row outside itself. It is worked out anew
// for each use, as a subquery would be. A statement that uses it needs [Aliases.Complete].
func (a *Aliases) View(columns []string, query string) string {
	name := viewPrefix + strconv.Itoa(len(a.views))
	a.views = append(a.views, name+" ("+strings.Join(columns, ", ")+") AS NOT MATERIALIZED ("+query+")")
	return name
}

// Complete puts the views that a query uses in front of it.
func (a *Aliases) Complete(query database.Statement) database.Statement {
	used := a.viewsIn(query, nil)
	if len(used) == 0 {
		return query
	}
	slices.Sort(used)
	definitions := make([]string, len(used))
	for i, view := range used {
		definitions[i] = a.views[view]
	}
	rest, hasWith := strings.CutPrefix(query.SQL, "WITH ")
	if hasWith {
		rest = ", " + strings.TrimPrefix(rest, "RECURSIVE ")
	}
	query.SQL = "WITH RECURSIVE " + strings.Join(definitions, ", ") + " " + rest
	return query
}

// viewsIn adds the numbers of the views that a query uses, at any depth.
func (a *Aliases) viewsIn(query database.Statement, used []int) []int {
	for _, match := range viewName.FindAllStringSubmatch(query.SQL, -1) {
		if view, err := strconv.Atoi(match[1]); err == nil && view < len(a.views) && !slices.Contains(used, view) {
			used = a.viewsIn(database.Stmt(a.views[view]), append(used, view))
		}
	}
	for _, arg := range query.Args {
		if inner, ok := arg.(database.Statement); ok {
			used = a.viewsIn(inner, used)
		}
	}
	return used
}

// Reader returns a reader that completes each query.
func (a *Aliases) Reader(db Reader) Reader { return completingReader{a, db} }

type completingReader struct {
	names *Aliases
	db    Reader
}

func (r completingReader) Read(ctx context.Context, queries ...database.Statement) ([]database.Rows, error) {
	complete := make([]database.Statement, len(queries))
	for i, query := range queries {
		complete[i] = r.names.Complete(query)
	}
	return r.db.Read(ctx, complete...)
}
