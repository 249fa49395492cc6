package settings

import (
	"regexp"
	"strings"
)

// homeAsTilde replaces $HOME or ${HOME} at the start of each glob between colons.
func homeAsTilde(list string) string {
	globs := strings.Split(list, ":")
	for i, glob := range globs {
		glob = strings.Trim(glob, " ")
		if first, _, _ := strings.Cut(glob, "/"); first == "$HOME" || first == "${HOME}" {
			globs[i] = "~" + glob[len(first):]
		}
	}
	return strings.Join(globs, ":")
}

// hasVariable reports whether a shell would expand something after a $.
func hasVariable(value string) bool {
	return strings.Contains(value, "$") && regexp.MustCompile(`\$[A-Za-z_{(]`).MatchString(value)
}
