package schema

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"tidemark/shared/database"
	"tidemark/shared/policy/internal/expr"
)

// Value is a stored value, spelt so that it survives the drivers and JSON: they
// rewrite the text of DATETIME columns, text that is not UTF-8, and infinities.
// It is a number, or t or b and the bytes of a text or a blob in hex.
type Value string

// Spell returns the expression that [ReadValue] reads.
func Spell(column string) string {
	return strings.ReplaceAll(`CASE typeof($) WHEN 'text' THEN 't' || hex($) WHEN 'blob' THEN 'b' || hex($)
		ELSE CASE $ + 0 WHEN 9e999 THEN '+Inf' WHEN -9e999 THEN '-Inf' ELSE +$ END END`, "$", column)
}

// SpellKey is [Spell] for each column of a row's key.
func (r Ref) SpellKey() string {
	return expr.List(r.Table.Key, func(k indexColumn) string { return Spell(r.Column(k.Name)) })
}

// ReadValue reads a column that [Spell] has written.
func ReadValue(row database.Row, column int) Value {
	if number, ok := row[column].(float64); ok {
		return Value(strconv.FormatFloat(number, 'e', -1, 64))
	}
	return Value(row.Text(column))
}

// SQL returns the value with no affinity, so that it compares as it was stored.
func (v Value) SQL(s *Schema) (database.Statement, error) {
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
