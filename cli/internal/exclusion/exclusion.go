// Package exclusion applies TIDEMARK_EXCLUDE.
package exclusion

import (
	"fmt"
	"path"
	"regexp"
	"strings"
)

// Globs matches the directories that are never stored. The scripts apply the
// same rules, so that those never reach a spool either. Only [Globs.Excluded] follows links.
type Globs struct {
	// pattern is nil when there are no globs.
	pattern *regexp.Regexp
	rooted  []rootedGlob
}

// rootedGlob is a glob that starts with / or ~.
type rootedGlob struct {
	// root is the directory before the first name with a wildcard.
	root string
	// rest is empty, or starts with a slash.
	rest string
}

// Parse reads globs between colons. One that starts with /, ~ or * must
// match the whole path; any other matches a folder of that name, and all below.
func Parse(globs, home string) (Globs, error) {
	var choices []string
	var rooted []rootedGlob
	for glob := range strings.SplitSeq(strings.ToValidUTF8(globs, "\uFFFD"), ":") {
		if glob = strings.Trim(glob, " "); glob != "/" {
			glob = strings.TrimSuffix(glob, "/")
		}
		var choice, root, rest string
		switch {
		case glob == "":
			continue
		case glob == "~" || strings.HasPrefix(glob, "~/"):
			root, rest = splitRoot(home, glob[1:])
			choice = rootedRegexp(root, rest)
		case glob[0] == '/':
			root, rest = splitRoot("", glob)
			choice = rootedRegexp(root, rest)
		case glob[0] == '*':
			choice = globRegexp(glob) + "/"
		default:
			choice = ".*/" + globRegexp(glob) + "/.*"
		}
		if _, err := regexp.Compile(choice); err != nil {
			return Globs{}, fmt.Errorf("TIDEMARK_EXCLUDE: %q is not a glob; check what is between its brackets", glob)
		}
		choices = append(choices, choice)
		if root != "" {
			rooted = append(rooted, rootedGlob{root, rest})
		}
	}
	if len(choices) == 0 {
		return Globs{}, nil
	}
	pattern, err := compileAny(choices)
	if err != nil {
		return Globs{}, fmt.Errorf("TIDEMARK_EXCLUDE: %w", err)
	}
	return Globs{pattern, rooted}, nil
}

// splitRoot returns the parts of a [rootedGlob]. Nothing in base is a wildcard.
func splitRoot(base, glob string) (root, rest string) {
	end := len(glob)
	if wildcard := strings.IndexAny(glob, "*?["); wildcard >= 0 {
		end = strings.LastIndexByte(glob[:wildcard], '/')
	}
	return path.Join("/", base, glob[:end]), glob[end:]
}

func rootedRegexp(root, rest string) string {
	if root == "/" && rest != "" {
		root = ""
	}
	return regexp.QuoteMeta(strings.ToValidUTF8(root, "\uFFFD")) + globRegexp(rest) + "/"
}

func compileAny(choices []string) (*regexp.Regexp, error) {
	return regexp.Compile(`(?s)^(?:` + strings.Join(choices, "|") + `)$`)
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

// Match reports whether a directory is excluded as it is spelt.
func (x Globs) Match(dir string) bool {
	return x.pattern != nil && x.pattern.MatchString(path.Clean(dir)+"/")
}
