package expr

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tidemark/internal/sqltext"
)

// Check checks that text cannot reach outside a pair of parentheses, and
// returns it without comments. Whether it is valid SQL is for the database to say.
//
// Names in double quotes come back in backticks. SQLite reads an unknown name in
// double quotes as a string, so a misspelt one could match every row.
func Check(text string) (string, error) {
	if strings.ContainsRune(text, 0) {
		return "", errors.New("holds a NUL character")
	}
	var out strings.Builder
	var first, previous string
	depth := 0
	for kind, token := range sqltext.Tokens(text) {
		written := token
		switch {
		case kind == sqltext.Unterminated:
			return "", errors.New("has a quote or a comment that is not closed")
		case kind == sqltext.Space:
			written = " "
		case kind == sqltext.Parameter, kind == sqltext.Symbol && strings.ContainsAny(token, ":@$#"):
			return "", fmt.Errorf("cannot take a parameter (%.20s); write the value itself", token)
		case token == ";":
			return "", errors.New("must be one expression, with no semicolon")
		case token == "(":
			depth++
		case token == ")":
			if depth--; depth < 0 {
				return "", errors.New("must be one expression; it closes a parenthesis that it did not open")
			}
		case token[0] == '"':
			written = "`" + strings.ReplaceAll(token[1:len(token)-1], "`", "``") + "`"
			if strings.HasPrefix(previous, `"`) {
				// The two tokens are one name with a quote in it.
				joined := strings.TrimSuffix(out.String(), "`")
				out.Reset()
				written = joined + `"` + written[1:]
			} else if strings.HasPrefix(previous, "`") {
				written = " " + written
			}
		case token[0] == '`' && strings.HasPrefix(previous, `"`):
			written = " " + written
		}
		if first == "" && kind != sqltext.Space {
			first = strings.ToUpper(token)
		}
		out.WriteString(written)
		previous = token
	}
	switch {
	case depth > 0:
		return "", errors.New("has a parenthesis that is not closed")
	case first == "":
		return "", errors.New("is empty; leave it out to expire every old row")
	case slices.Contains([]string{"WHERE", "AND", "OR", "SELECT", "WITH", "VALUES"}, first):
		return "", fmt.Errorf("must be a bare condition, such as \"status = 'done'\"; it cannot start with %s", first)
	}
	return strings.Trim(out.String(), " "), nil
}
