// Package expr builds the text of SQL expressions, and checks those that a user has written.
package expr

import (
	"strconv"
	"strings"
)

// Conditions are built as text, since they nest many times over. Whatever comes
// from a file or a schema enters it through quote, literal or expression.

// Quote writes a name.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal writes a text.
func Literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// Never is the condition that is true of no row.
const Never = "0"

// AnyOf joins conditions with OR, and leaves out those that are never true.
func AnyOf(conditions ...string) string {
	var possible []string
	for _, c := range conditions {
		if c != Never {
			possible = append(possible, c)
		}
	}
	if len(possible) == 0 {
		return Never
	}
	return "(" + Balanced(possible, " OR ") + ")"
}

// AndNot returns the text that narrows a condition to where another is false.
func AndNot(condition string) string {
	if condition == Never {
		return ""
	}
	return " AND NOT " + condition
}

// Balanced joins terms as a tree, as SQLite limits an expression's depth.
func Balanced(terms []string, operator string) string {
	if len(terms) <= 8 {
		return strings.Join(terms, operator)
	}
	half := len(terms) / 2
	return "(" + Balanced(terms[:half], operator) + ")" + operator + "(" + Balanced(terms[half:], operator) + ")"
}

// List joins what each item turns into with commas.
func List[T any](items []T, each func(T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = each(item)
	}
	return strings.Join(parts, ", ")
}

// Numbered returns the column names k1 to kN.
func Numbered(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = "k" + strconv.Itoa(i+1)
	}
	return names
}
