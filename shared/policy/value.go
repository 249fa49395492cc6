package policy

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"tidemark/shared/database"
)

// value is a stored value, spelt so that it survives the drivers and JSON: they
// rewrite the text of DATETIME columns, text that is not UTF-8, and infinities.
// It is a number, or t or b and the bytes of a text or a blob in hex.
type value string

// spell returns the expression that [readValue] reads.
func spell(column string) string {
	return strings.ReplaceAll(`CASE typeof($) WHEN 'text' THEN 't' || hex($) WHEN 'blob' THEN 'b' || hex($)
		ELSE CASE $ + 0 WHEN 9e999 THEN '+Inf' WHEN -9e999 THEN '-Inf' ELSE +$ END END`, "$", column)
}

func (r ref) spellKey() string {
	return list(r.table.key, func(k indexColumn) string { return spell(r.column(k.name)) })
}

func readValue(row database.Row, column int) value {
	if number, ok := row[column].(float64); ok {
		return value(strconv.FormatFloat(number, 'e', -1, 64))
	}
	return value(row.Text(column))
}

// sql returns the value with no affinity, so that it compares as it was stored.
func (v value) sql(s *schema) (database.Statement, error) {
	text := string(v)
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return database.Stmt("?", n), nil
	} else if sign, infinite := strings.CutSuffix(text, "Inf"); infinite && (sign == "+" || sign == "-") {
		return database.Stmt(sign + "9e999"), nil
	} else if n, err := strconv.ParseFloat(text, 64); err == nil {
		return database.Stmt("?", n), nil
	}
	switch data, err := hex.DecodeString(text[min(1, len(text)):]); {
	case err != nil, text == "":
	case text[0] == 'b':
		return database.Stmt("X'" + text[1:] + "'"), nil
	case text[0] == 't' && s.mark == "" && utf8.Valid(data) && !slices.Contains(data, 0):
		// A parameter lets every window use the same compiled statement.
		return database.Stmt("?", string(data)), nil
	case text[0] == 't':
		// Only a literal is cast in the database's own encoding.
		return database.Stmt("+CAST(X'" + text[1:] + "' AS TEXT)"), nil
	}
	return database.Statement{}, fmt.Errorf("%.40q is no stored value; if it is in _tidemark_cursor, delete that row", text)
}
