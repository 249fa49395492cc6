package scan

import "tidemark/cli/syncer/internal/tree"

// depth says how much of a folder to look at. Zero is a folder that is only on the way to others.
type depth uint8

const (
	entries depth = iota + 1
	everything
)

// Scope is the folders that a walk lists. A folder that is new to the tree, or whose ignore rules have
// changed, is walked to its bottom as well. The zero Scope is empty.
type Scope struct {
	root tree.Node[depth]
}

// Everything returns the scope of a full scan.
func Everything() *Scope {
	s := &Scope{}
	s.AddTree("")
	return s
}

// Add includes the entries of the folder at a path of keys.
func (s *Scope) Add(path string) { s.add(path, entries) }

// AddTree includes the folder and all below it.
func (s *Scope) AddTree(path string) { s.add(path, everything) }

func (s *Scope) add(path string, d depth) {
	n := s.root.Ensure(path)
	n.Set(max(n.Val, d))
}

// Full reports whether the scope is the whole folder.
func (s *Scope) Full() bool { return s.root.Val == everything }
