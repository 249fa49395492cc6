// Package tree is a tree of names that carries a value at each. A sync holds three: the folder, the
// baseline and the drive. Moving a folder costs the same whatever is in it.
package tree

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Node is one name. Its reading methods treat a nil node as an empty one.
type Node[T any] struct {
	// Name is the spelling on the disk or in the drive, and Key its NFC form, which identifies it.
	Name, Key string
	Parent    *Node[T]
	Kids      map[string]*Node[T]
	Val       T
}

// Key returns the form in which names and paths are compared.
func Key(name string) string { return norm.NFC.String(name) }

// Join appends a name to a path, which is empty for the root.
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// Split returns a path's folder, empty for the root, and its last name.
func Split(path string) (dir, name string) {
	i := strings.LastIndexByte(path, '/')
	return path[:max(i, 0)], path[i+1:]
}

// Kid returns the child with this key, or nil.
func (n *Node[T]) Kid(key string) *Node[T] {
	if n == nil {
		return nil
	}
	return n.Kids[key]
}

// Keys returns the children's keys, sorted.
func (n *Node[T]) Keys() []string {
	if n == nil || len(n.Kids) == 0 {
		return nil
	}
	keys := slices.AppendSeq(make([]string, 0, len(n.Kids)), maps.Keys(n.Kids))
	slices.Sort(keys)
	return keys
}

// KeysWhere is Keys for the children that have children or pass the test. A walk that seeks few nodes
// saves sorting the rest.
func (n *Node[T]) KeysWhere(test func(*Node[T]) bool) (keys []string) {
	if n == nil {
		return nil
	}
	for key, kid := range n.Kids {
		if len(kid.Kids) > 0 || test(kid) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Find returns the node at a path of keys below n, or nil.
func (n *Node[T]) Find(path string) *Node[T] {
	for path != "" && n != nil {
		var key string
		key, path, _ = strings.Cut(path, "/")
		n = n.Kids[key]
	}
	return n
}

// Ensure is Find, but adds missing nodes with zero values.
func (n *Node[T]) Ensure(path string) *Node[T] {
	for path != "" {
		var key string
		key, path, _ = strings.Cut(path, "/")
		kid := n.Kids[key]
		if kid == nil {
			kid = &Node[T]{}
			kid.MoveTo(n, key)
		}
		n = kid
	}
	return n
}

// Add makes a child, in place of any with the same key.
func (n *Node[T]) Add(name string, val T) *Node[T] {
	kid := &Node[T]{Val: val}
	kid.MoveTo(n, name)
	return kid
}

// MoveTo makes n a child of parent.
func (n *Node[T]) MoveTo(parent *Node[T], name string) {
	n.Detach()
	n.Parent, n.Name, n.Key = parent, name, Key(name)
	if parent.Kids == nil {
		parent.Kids = map[string]*Node[T]{}
	}
	parent.Kids[n.Key] = n
}

// Detach takes n, with all below it, out of its tree.
func (n *Node[T]) Detach() {
	if n != nil && n.Parent != nil {
		delete(n.Parent.Kids, n.Key)
		n.Parent = nil
	}
}

// Path returns the keys from the root to n.
func (n *Node[T]) Path() string {
	if n.Parent == nil {
		return ""
	}
	return Join(n.Parent.Path(), n.Key)
}

// Spelled returns the names from the root to n.
func (n *Node[T]) Spelled() string {
	if n.Parent == nil {
		return ""
	}
	return Join(n.Parent.Spelled(), n.Name)
}

// Walk visits everything below n, parents first, in no fixed order.
func (n *Node[T]) Walk(visit func(*Node[T])) {
	if n == nil {
		return
	}
	for _, kid := range n.Kids {
		visit(kid)
		kid.Walk(visit)
	}
}
