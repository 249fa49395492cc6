package ignore

import (
	"reflect"
	"slices"
	"strings"
)

// KeepsBackAll reports whether all that the rules was ignore inside the folder from would be ignored by r inside the
// folder to. It is for a folder that has not been listed, so it compares the rules themselves. In doubt it says no.
func (r *Rules) KeepsBackAll(to string, was *Rules, from string) bool {
	wanted := was.inside(from)
	for _, rule := range r.inside(to) {
		if len(wanted) > 0 && reflect.DeepEqual(rule, wanted[0]) {
			wanted = wanted[1:]
		} else if rule.negated {
			return false
		}
	}
	return len(wanted) == 0 && r.gitignore == was.gitignore
}

// inside returns the rules that can match inside a folder, as they would be written there, the strongest first.
func (r *Rules) inside(dir string) (rules []rule) {
	for ; r.outer != nil; r = r.outer {
		names := strings.Split(strings.TrimPrefix(dir[len(r.dir):], "/"), "/")
		for _, rule := range slices.Backward(r.rules) {
			if !rule.anchored {
				rules = append(rules, rule)
				continue
			}
			for _, rule.parts = range remainders(rule.parts, names) {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}

// remainders returns each end of a pattern that can be left to match once its start has matched names.
func remainders(parts, names []string) (ends [][]string) {
	// left[p] says that parts[p:] can be left.
	left := make([]bool, len(parts)+1)
	left[0] = true
	for _, name := range names {
		next := make([]bool, len(left))
		for p, part := range parts {
			switch {
			case !left[p]:
			case part == "**":
				next[p], left[p+1] = true, true
			case glob(part, name):
				next[p+1] = true
			}
		}
		left = next
	}
	for p := range parts {
		if left[p] {
			ends = append(ends, parts[p:])
		}
	}
	return ends
}
