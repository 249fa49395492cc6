// Package git knows how git lays out a repository, so that a sync can keep one whole. It does no I/O.
package git

import (
	"io/fs"
	"strings"

	"tidemark/cli/syncer/internal/tree"
)

// IsDir reports whether a folder holds a repository's data, as .git and a bare repository do.
func IsDir[T any](n *tree.Node[T]) bool { return n.Kid("HEAD") != nil && n.Kid("objects") != nil }

// IsIndex reports whether l is where git keeps the index of a work tree.
func IsIndex(l *tree.Local) bool {
	return l.Key == "index" && l.Val.Stat.IsFile() && l.Parent.Kid("HEAD") != nil
}

// Inside reports, by its name alone, whether a path lies among a repository's data.
func Inside(path string) bool { return strings.Contains(path, ".git/") }

// DirOf returns the folder that makes [Inside] true of a path, or "".
func DirOf(path string) string {
	if !Inside(path) {
		return ""
	}
	return path[:strings.LastIndex(path, ".git/")+len(".git")]
}

// IsBookkeeping reports whether path is an index or a reflog, whose conflict needs no decision.
func IsBookkeeping(path string) bool {
	name := path[len(DirOf(path)):]
	return Inside(path) && (name == "/index" || strings.HasPrefix(name, "/logs/"))
}

// Repacked reports whether path is among the objects of a repository that has a pack. Those go in
// their hundreds whenever git collects garbage.
func Repacked(local *tree.Local, path string) bool {
	i := strings.LastIndex("/"+path, "/objects/")
	if i < 0 {
		return false
	}
	dir := local.Find(path[:max(i-1, 0)])
	return IsDir(dir) && dir.Find("objects/pack").Len() > 0
}

// ParsePackedRefs returns the object id of each ref in a packed-refs file.
func ParsePackedRefs(data []byte) map[string]string {
	refs := map[string]string{}
	for line := range strings.Lines(string(data)) {
		id, name, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " ")
		if IsObjectID(id) && strings.HasPrefix(name, "refs/") && fs.ValidPath(name) {
			refs[name] = id
		}
	}
	return refs
}

// IsObjectID reports whether text is a SHA-1 or a SHA-256 as git writes it.
func IsObjectID(text string) bool {
	return (len(text) == 40 || len(text) == 64) && strings.Trim(text, "0123456789abcdef") == ""
}

// RebaseFolders returns the folders of a repository in which git keeps the state of a rebase.
func RebaseFolders() []string { return []string{"rebase-merge", "rebase-apply"} }
