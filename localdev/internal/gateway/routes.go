package gateway

import (
	"strings"

	"tidemark/shared/catalog"
)

// Match is where a request goes.
type Match struct {
	// Key is the route's method and path, or $default.
	Key        string
	Function   catalog.Function
	Parameters map[string]string
}

// Find picks the most specific route. Unlike net/http, it does not tidy the
// path, and does not take HEAD for GET.
func Find(routes []catalog.Route, method, path string) Match {
	best, bestRank := Match{Key: "$default", Function: catalog.FnDefault}, ""
	for _, route := range routes {
		if parameters, rank := bind(route.Path, path); route.Method == method && rank > bestRank {
			best, bestRank = Match{Key: method + " " + route.Path, Function: route.Function, Parameters: parameters}, rank
		}
	}
	return best
}

// bind returns a rank that sorts higher the earlier the pattern's fixed segments
// come, and is empty if the path does not fit.
func bind(pattern, path string) (parameters map[string]string, rank string) {
	want, got := strings.Split(pattern, "/"), strings.Split(path, "/")
	if len(want) != len(got) {
		return nil, ""
	}
	parameters = map[string]string{}
	for i, segment := range want {
		switch {
		case strings.HasPrefix(segment, "{") && got[i] != "":
			parameters[strings.Trim(segment, "{}")] = got[i]
			rank += "0"
		case segment == got[i]:
			rank += "1"
		default:
			return nil, ""
		}
	}
	return parameters, rank
}
