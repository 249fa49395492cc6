package exclusion

import (
	"os"
	"path"
	"slices"
	"strings"

	"tidemark/cli/internal/dircheck"
)

// maxLinks is the number of links that Linux follows in one path.
const maxLinks = 40

// Excluded returns the set of those dirs that match in any spelling of theirs or of
// a glob's. One that does not answer could lead anywhere, and is in the set too.
// Without globs it does not look at the disk.
func (x Globs) Excluded(disk *dircheck.Checker, dirs []string) map[string]bool {
	if x.pattern == nil {
		return nil
	}
	excluded := map[string]bool{}
	var doubtful []string
	for _, dir := range dirs {
		if _, seen := excluded[dir]; seen {
			continue
		}
		if excluded[dir] = x.Match(dir); !excluded[dir] {
			doubtful = append(doubtful, dir)
		}
	}
	if len(doubtful) == 0 {
		return excluded
	}
	// All are asked together, so that the silent ones cost one deadline.
	asked := slices.Clone(doubtful)
	for _, glob := range x.rooted {
		asked = append(asked, glob.root)
	}
	silent := map[string]bool{}
	for i, state := range disk.Each(asked) {
		silent[asked[i]] = state == dircheck.Silent
	}
	linked := x.behindLinks(disk)
	for _, dir := range doubtful {
		excluded[dir] = silent[dir] || slices.ContainsFunc(Spellings(disk, dir), func(s string) bool { return x.Match(s) || linked.Match(s) })
	}
	return excluded
}

// behindLinks returns the globs that start at the other spellings of the roots.
func (x Globs) behindLinks(disk *dircheck.Checker) Globs {
	var choices []string
	for _, glob := range x.rooted {
		for _, root := range Spellings(disk, glob.root)[1:] {
			choices = append(choices, rootedRegexp(root, glob.rest))
		}
	}
	if len(choices) == 0 {
		return Globs{}
	}
	pattern, _ := compileAny(choices) // Parse has compiled each rest, and the roots are quoted
	return Globs{pattern: pattern}
}

// Spellings returns the clean form of an absolute path, and then what it becomes as
// each link in it is followed. The directory need not exist, nor a link's target. One
// that does not answer has only its first spelling.
func Spellings(disk *dircheck.Checker, dir string) []string {
	spellings := []string{path.Clean(dir)}
	if !path.IsAbs(dir) || disk.State(dir) == dircheck.Silent {
		return spellings
	}
	at, rest := "/", dir
	for links := 0; rest != "" && links < maxLinks; {
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		target, err := os.Readlink(path.Join(at, name))
		if err != nil {
			at = path.Join(at, name)
			continue
		}
		if path.IsAbs(target) {
			at = "/"
		}
		rest, links = target+"/"+rest, links+1
		// Where ".." leads after a name is known only once that name has been followed.
		if !strings.Contains(strings.TrimLeft(rest, "./"), "/../") {
			spellings = append(spellings, path.Join(at, rest))
		}
	}
	if rest == "" && !slices.Contains(spellings, at) {
		spellings = append(spellings, at)
	}
	return spellings
}
