// Package ignore matches paths against rules in gitignore's syntax.
package ignore

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"tidemark/internal/human"
)

// Rules are the rules in force in one folder: its own file's, then those of the folders above.
// Where none says anything the defaults hold, and Tidemark's own files are ignored whatever they say.
type Rules struct {
	outer *Rules
	dir   string
	rules File
	// private holds the paths of Tidemark's data folders.
	private []string
	// leftOut holds, sorted, the paths that this device leaves out.
	leftOut []string
	// gitignore says that .gitignore files count, here and below.
	gitignore bool
}

// New returns the rules of a folder that has no ignore file, and holds Tidemark's data at these paths.
func New(private ...string) *Rules { return &Rules{private: private} }

// Private returns the paths that were given to [New].
func (r *Rules) Private() []string { return r.private }

// LeavingOut is for the result of [New]. It returns rules that also ignore these sorted paths, whatever any file says.
func (r *Rules) LeavingOut(paths []string) *Rules { return &Rules{private: r.private, leftOut: paths} }

// LeftOut returns the paths that were given to [Rules.LeavingOut].
func (r *Rules) LeftOut() []string { return r.leftOut }

type rule struct {
	parts    []string
	anchored bool
	negated  bool
	dirOnly  bool
	// version tells apart the files that Or has joined.
	version int
	// fromGit marks a rule of a .gitignore, which like git's own does not reach into a repository's data.
	fromGit bool
	// directive marks the line that turns .gitignore files on. It matches nothing.
	directive bool
}

// isGitignoreDirective recognises "#include .gitignore", which is a comment to git and to releases that do
// not know it. It allows for the ways of spelling the name, since a line that is passed over leaks.
func isGitignoreDirective(line string) bool {
	name, ok := strings.CutPrefix(strings.ToLower(strings.TrimSpace(line)), "#include")
	return ok && path.Join("/", strings.Trim(name, " \t\"'<>")) == "/"+GitignoreName
}

// File is the rules of one ignore file.
type File []rule

// Or joins two versions of one ignore file, so that what either ignores is ignored.
func (f File) Or(other File) File {
	version := len(f)
	for _, r := range other {
		r.version = version
		f = append(f, r)
	}
	return f
}

// Over returns f with the rules of a .gitignore beneath it: they decide only where f says nothing.
func (f File) Over(gitignore File) (joined File) {
	for _, r := range gitignore {
		r.fromGit = true
		joined = append(joined, r)
	}
	return append(joined, f...)
}

// OnlyIgnores reports whether adding the file can only add to what is ignored. A rule with ! overrides those
// of other files, and so may the .gitignore files that it turns on.
func (f File) OnlyIgnores() bool {
	return !slices.ContainsFunc(f, func(r rule) bool { return r.negated || r.directive })
}

// Equal reports whether two files have the same rules.
func (f File) Equal(other File) bool {
	return len(f)+len(other) == 0 || reflect.DeepEqual(f, other)
}

// With returns r extended by the ignore file of dir, which is a path from the root.
func (r *Rules) With(dir string, file File) *Rules {
	if len(file) == 0 {
		return r
	}
	gitignore := r.gitignore || slices.ContainsFunc(file, func(r rule) bool { return r.directive })
	if !gitignore {
		// The file may have been read at another place, where .gitignore files count.
		for len(file) > 0 && file[0].fromGit {
			file = file[1:]
		}
	}
	return &Rules{outer: r, dir: dir, rules: file, private: r.private, leftOut: r.leftOut, gitignore: gitignore}
}

// ReadsGitignore reports whether .gitignore files count where these rules are in force.
func (r *Rules) ReadsGitignore() bool { return r.gitignore }

// Parse reads an ignore file. One that cannot be understood is an error: guessing could upload what
// it was meant to keep back.
func Parse(data []byte) (File, error) {
	text, err := decode(data)
	if err != nil {
		return nil, err
	}
	var out File
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) && !strings.HasPrefix(line, "#") {
			return nil, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", i+1)
		}
		line = trimSpaces(norm.NFC.String(line))
		if isGitignoreDirective(line) {
			out = append(out, rule{directive: true})
		}
		if line == "" || line[0] == '#' {
			continue
		}
		parsed, err := parse(line)
		if err != nil {
			return nil, fmt.Errorf(`line %d: %q has an unclosed [ or a \ at its end: write \[ or \\ for the character itself`, i+1, line)
		}
		out = append(out, parsed)
	}
	return out, nil
}

// decode accepts what editors save: UTF-8 or UTF-16, with any line ending.
func decode(file []byte) (string, error) {
	file, err := human.DecodeText(file)
	if err != nil {
		return "", err
	}
	if bytes.IndexByte(file, 0) >= 0 {
		return "", errors.New("it holds NUL bytes: save the file as UTF-8")
	}
	return strings.NewReplacer("\ufeff", "", "\x1a", "", "\r\n", "\n", "\r", "\n").Replace(string(file)), nil
}

// trimSpaces drops trailing blanks, but not one that a backslash protects.
func trimSpaces(line string) string {
	trimmed := strings.TrimRight(line, " \t")
	if slashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`)); slashes%2 == 1 && trimmed != line {
		return line[:len(trimmed)+1]
	}
	return trimmed
}

func parse(line string) (rule, error) {
	var r rule
	line, r.negated = strings.CutPrefix(line, "!")
	line, r.dirOnly = strings.CutSuffix(line, "/")
	r.anchored = strings.Contains(line, "/")
	for part := range strings.SplitSeq(strings.TrimPrefix(line, "/"), "/") {
		part = translate(part)
		if _, err := path.Match(part, ""); err != nil {
			return rule{}, err
		}
		r.parts = append(r.parts, part)
	}
	return r, nil
}

// translate rewrites the bracket forms that git knows and path.Match does not.
func translate(glob string) string {
	if !strings.Contains(glob, "[") {
		return glob
	}
	glob = strings.NewReplacer(
		"[:alpha:]", "a-zA-Z", "[:digit:]", "0-9", "[:alnum:]", "a-zA-Z0-9", "[:upper:]", "A-Z",
		"[:lower:]", "a-z", "[:xdigit:]", "0-9a-fA-F", "[:space:]", " \t-\r", "[:blank:]", " \t",
	).Replace(glob)
	var out []byte
	first := -1 // Where the members of the open bracket start.
	for i := 0; i < len(glob); i++ {
		c := glob[i]
		switch {
		case c == '\\' && i+1 < len(glob):
			out = append(out, c)
			i++
			c = glob[i]
		case first < 0:
			if c == '[' {
				first = i + 1
			}
		case i == first && glob[i-1] == '[' && (c == '!' || c == '^'):
			c = '^'
			first++
		case i == first && (c == ']' || c == '-'), c == '-' && strings.HasPrefix(glob[i:], "-]"):
			out = append(out, '\\')
		case c == ']':
			first = -1
		}
		out = append(out, c)
	}
	return string(out)
}

// Match reports whether the NFC path is ignored. The caller does not descend into an ignored folder,
// so, as in git, nothing inside one can be brought back.
func (r *Rules) Match(name string, isDir bool) bool {
	_, leftOut := slices.BinarySearch(r.leftOut, name)
	return leftOut || r.MatchOnceTakenIn(name, isDir)
}

// MatchOnceTakenIn is Match as if no folder were left out.
func (r *Rules) MatchOnceTakenIn(name string, isDir bool) bool {
	if isOwn(name[strings.LastIndexByte(name, '/')+1:]) || slices.Contains(r.private, name) {
		return true
	}
	amongGitData := r.gitignore && strings.Contains("/"+name+"/", "/.git/")
	for ; r.outer != nil; r = r.outer {
		parts := strings.Split(strings.TrimPrefix(name[len(r.dir):], "/"), "/")
		keptBy, keptByOwn := -1, false
		for _, rule := range slices.Backward(r.rules) {
			if rule.fromGit && (keptByOwn || amongGitData) {
				break
			}
			if rule.version == keptBy || !rule.match(parts, isDir) {
				continue
			}
			if !rule.negated {
				return true
			}
			keptBy, keptByOwn = rule.version, !rule.fromGit
		}
		if keptBy >= 0 {
			return false
		}
	}
	return ignoredByDefault(name, isDir)
}

func (r rule) match(parts []string, isDir bool) bool {
	if r.directive || (r.dirOnly && !isDir) {
		return false
	}
	if !r.anchored {
		return glob(r.parts[0], parts[len(parts)-1])
	}
	// Going back only to the latest ** is enough, and keeps the cost polynomial.
	p, n, star, starAt := 0, 0, -1, 0
	for n < len(parts) {
		switch {
		case p < len(r.parts) && r.parts[p] == "**":
			if p == len(r.parts)-1 {
				return true
			}
			star, starAt = p, n
			p++
		case p < len(r.parts) && glob(r.parts[p], parts[n]):
			p, n = p+1, n+1
		case star >= 0:
			starAt++
			p, n = star+1, starAt
		default:
			return false
		}
	}
	return p == len(r.parts)
}

func glob(pattern, name string) bool {
	ok, _ := path.Match(pattern, name) // parse has checked the pattern.
	return ok
}
