// Package exclusion applies TIDEMARK_EXCLUDE.
package exclusion

import (
	"fmt"
	"regexp"
	"strings"
)

// Globs matches the directories that are never stored. The scripts apply the
// same rules, so that those never reach a spool either.
type Globs struct {
	// pattern is nil when there are no globs.
	pattern *regexp.Regexp
}

// Parse reads globs between colons. One that starts with /, ~ or * must
// match the whole path; any other matches a folder of that name, and all below.
func Parse(globs, home string) (Globs, error) {
	var choices []string
	for glob := range strings.SplitSeq(strings.ToValidUTF8(globs, "\uFFFD"), ":") {
		if glob = strings.Trim(glob, " "); glob != "/" {
			glob = strings.TrimSuffix(glob, "/")
		}
		var choice string
		switch {
		case glob == "":
			continue
		case glob == "~" || strings.HasPrefix(glob, "~/"):
			choice = regexp.QuoteMeta(strings.ToValidUTF8(home, "\uFFFD")) + globRegexp(glob[1:]) + "/"
		case glob[0] == '/' || glob[0] == '*':
			choice = globRegexp(glob) + "/"
		default:
			choice = ".*/" + globRegexp(glob) + "/.*"
		}
		if _, err := regexp.Compile(choice); err != nil {
			return Globs{}, fmt.Errorf("TIDEMARK_EXCLUDE: %q is not a glob; check what is between its brackets", glob)
		}
		choices = append(choices, choice)
	}
	if len(choices) == 0 {
		return Globs{}, nil
	}
	pattern, err := regexp.Compile(`(?s)^(?:` + strings.Join(choices, "|") + `)$`)
	if err != nil {
		return Globs{}, fmt.Errorf("TIDEMARK_EXCLUDE: %w", err)
	}
	return Globs{pattern}, nil
}

// globRegexp translates a shell pattern, in which * also matches slashes.
func globRegexp(glob string) string {
	var out strings.Builder
	for i := 0; i < len(glob); i++ {
		switch c, end := glob[i], strings.IndexByte(glob[i:], ']'); {
		case c == '*':
			out.WriteString(".*")
		case c == '?':
			out.WriteString(".")
		case c == '[' && end > 1:
			set, negated := strings.CutPrefix(glob[i+1:i+end], "!")
			if negated {
				set = "^" + set
			}
			out.WriteString("[" + strings.ReplaceAll(set, `\`, `\\`) + "]")
			i += end
		default:
			out.WriteString(regexp.QuoteMeta(glob[i : i+1]))
		}
	}
	return out.String()
}

// Match reports whether a directory is excluded.
func (x Globs) Match(dir string) bool {
	return x.pattern != nil && x.pattern.MatchString(dir+"/")
}
