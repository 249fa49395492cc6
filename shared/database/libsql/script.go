package libsql

import (
	"database/sql/driver"
	"strings"

	"tidemark/internal/sqltext"
	"tidemark/shared/database/internal/driverutil"
)

// script joins a batch into the one text, and the one list of arguments, that the
// driver sends as one request.
func script(begin string, batch []driverutil.Bound, end string) (string, []driver.NamedValue) {
	var sql strings.Builder
	var args []driver.NamedValue
	sql.WriteString(begin + ";")
	for _, statement := range batch {
		writeCompact(&sql, statement.SQL)
		sql.WriteByte(';')
		for _, arg := range statement.Args {
			args = append(args, driver.NamedValue{Ordinal: len(args) + 1, Value: arg.Value})
		}
	}
	sql.WriteString(end)
	return sql.String(), args
}

// writeCompact leaves out the spaces that keep no tokens apart. The driver lexes
// the text twice, and a space costs it nearly as much as a word.
func writeCompact(out *strings.Builder, sql string) {
	lastKind, last, spaced := sqltext.Symbol, "(", false
	for kind, text := range sqltext.Tokens(sql) {
		if kind == sqltext.Space {
			spaced = true
			continue
		}
		if spaced && !standsAlone(last, kind) && !standsAlone(text, lastKind) {
			out.WriteByte(' ')
		}
		out.WriteString(text)
		lastKind, last, spaced = kind, text, false
	}
}

// standsAlone reports whether a token keeps its meaning when it touches a
// neighbour of some kind. Two operators could merge, as - and - into a comment.
func standsAlone(token string, neighbour sqltext.Kind) bool {
	switch token {
	case "(", ")", ",":
		return true
	case "=", "<", ">", "|":
		return neighbour != sqltext.Symbol
	}
	return false
}
