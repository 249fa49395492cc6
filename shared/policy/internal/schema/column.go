package schema

import (
	"strings"

	"tidemark/internal/sqltext"
)

// Column is one of a table's. Declared is its type, as written.
type Column struct {
	Name, Declared string
	// Collation is folded, and "binary" unless the table says otherwise.
	Collation string
	// Fallback is the SQL of the default value.
	Fallback           string
	NotNull, Generated bool
}

func (c Column) typeHas(part string) bool { return strings.Contains(Fold(c.Declared), part) }

// HoldsText reports whether the column has TEXT affinity.
func (c Column) HoldsText() bool {
	return !c.typeHas("int") && (c.typeHas("char") || c.typeHas("clob") || c.typeHas("text"))
}

// HoldsNumbers reports whether the column has INTEGER, REAL or NUMERIC affinity.
func (c Column) HoldsNumbers() bool {
	return c.typeHas("int") || c.Declared != "" && !c.HoldsText() && !c.typeHas("blob")
}

// DefaultText returns the default value if it is written as a text.
func (c Column) DefaultText() (string, bool) {
	for _, quote := range []string{"'", `"`} {
		if inner, ok := strings.CutPrefix(c.Fallback, quote); ok {
			return strings.ReplaceAll(strings.TrimSuffix(inner, quote), quote+quote, quote), true
		}
	}
	return "", false
}

// collations reads a CREATE TABLE statement, since no pragma has them. It returns the
// collation of each column, by its place, that names one.
func collations(createTable string) map[int]string {
	named := map[int]string{}
	depth, place, last := 0, 0, ""
	for kind, token := range sqltext.Tokens(createTable) {
		switch {
		case kind == sqltext.Space:
			continue
		case token == "(":
			depth++
		case token == ")":
			depth--
		case depth == 1 && token == ",":
			place++
		case depth == 1 && Fold(last) == "collate":
			named[place] = Fold(Words(token)[0])
		}
		last = token
	}
	return named
}
