package api

import (
	"strings"

	"tidemark/internal/advice"
)

// adviceFor names the grant or setting behind an internal error, or returns "".
func adviceFor(err error) string {
	// The database's drivers tell these apart only in words.
	switch text := strings.ToLower(err.Error()); {
	case strings.Contains(text, "write permission"):
		return "the database's token is read-only; give TIDEMARK_DB_TOKEN one with full access"
	case strings.Contains(text, "the database refused its token"):
		return "the database refused TIDEMARK_DB_TOKEN; check that it is current, and not read-only"
	case strings.Contains(text, "readonly database"):
		return "the server may not write to the database's file; check its permissions, and its folder's"
	}
	return advice.Of(err)
}
