// Package tree holds what a sync knows: the folder, the baseline and the drive, each as a tree of
// names. A tree notes which of its folders have changed since they were last found in sync, so that
// a cycle can pass over the rest.
package tree

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
)

// Node is one name. Its reading methods treat a nil node as an empty one. Its fields are changed only
// through its methods, which keep the marks right. Goroutines may change different folders at once.
type Node[T any] struct {
	// Key is the name in NFC, which identifies it.
	Key    string
	Parent *Node[T]
	Val    T
	extra  *extra[T]
}

// extra is what most files do without, which matters in a tree of a million.
type extra[T any] struct {
	// spelling is the name on the disk or in the drive, if that is not the key.
	spelling string
	kids     map[string]*Node[T]
	// entriesClean covers the folder's own entries, and treeClean all below it too.
	entriesClean, treeClean atomic.Bool
}

func (n *Node[T]) ensureExtra() *extra[T] {
	if n.extra == nil {
		n.extra = &extra[T]{}
	}
	return n.extra
}

func (n *Node[T]) kids() map[string]*Node[T] {
	if n == nil || n.extra == nil {
		return nil
	}
	return n.extra.kids
}

// Name returns the name as it is spelled on the disk or in the drive.
func (n *Node[T]) Name() string {
	if n.extra != nil && n.extra.spelling != "" {
		return n.extra.spelling
	}
	return n.Key
}

// Kid returns the child with this key, or nil.
func (n *Node[T]) Kid(key string) *Node[T] { return n.kids()[key] }

// Len returns the number of children.
func (n *Node[T]) Len() int { return len(n.kids()) }

// Kids yields the children, in no fixed order.
func (n *Node[T]) Kids() iter.Seq[*Node[T]] { return maps.Values(n.kids()) }

// Sorted returns the children by key.
func (n *Node[T]) Sorted() []*Node[T] {
	return n.SortedWhere(func(*Node[T]) bool { return true })
}

// SortedWhere returns the children that pass a test, by key.
func (n *Node[T]) SortedWhere(test func(*Node[T]) bool) (kids []*Node[T]) {
	for _, kid := range n.kids() {
		if test(kid) {
			kids = append(kids, kid)
		}
	}
	slices.SortFunc(kids, func(a, b *Node[T]) int { return strings.Compare(a.Key, b.Key) })
	return kids
}

// All yields everything below n, parents first, in no fixed order.
func (n *Node[T]) All() iter.Seq[*Node[T]] {
	return func(yield func(*Node[T]) bool) { n.walk(false, yield) }
}

// Unclean is All without what is inside a clean folder.
func (n *Node[T]) Unclean() iter.Seq[*Node[T]] {
	return func(yield func(*Node[T]) bool) { n.walk(true, yield) }
}

func (n *Node[T]) walk(skipClean bool, yield func(*Node[T]) bool) bool {
	if skipClean && n.Clean() {
		return true
	}
	for _, kid := range n.kids() {
		if !yield(kid) || (kid.extra != nil && !kid.walk(skipClean, yield)) {
			return false
		}
	}
	return true
}

// Find returns the node at a path of keys below n, or nil.
func (n *Node[T]) Find(path string) *Node[T] {
	for path != "" && n != nil {
		var key string
		key, path, _ = strings.Cut(path, "/")
		n = n.Kid(key)
	}
	return n
}

// Ensure is Find, but adds missing nodes with zero values.
func (n *Node[T]) Ensure(path string) *Node[T] {
	for path != "" {
		var key string
		key, path, _ = strings.Cut(path, "/")
		kid := n.Kid(key)
		if kid == nil {
			var zero T
			kid = n.Add(strings.Clone(key), zero)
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

// Set gives n a new value.
func (n *Node[T]) Set(val T) {
	n.Val = val
	n.Parent.MarkDirty()
}

// MoveTo makes n a child of parent. All below it becomes dirty, since other ignore rules hold there.
func (n *Node[T]) MoveTo(parent *Node[T], name string) {
	n.Detach()
	n.Parent, n.Key = parent, Key(name)
	if name != n.Key || n.extra != nil {
		n.ensureExtra().spelling = name
	}
	if parent.ensureExtra().kids == nil {
		parent.extra.kids = map[string]*Node[T]{}
	}
	parent.extra.kids[n.Key] = n
	n.markBelowDirty()
	parent.MarkDirty()
}

// Detach takes n, with all below it, out of its tree.
func (n *Node[T]) Detach() {
	if n != nil && n.Parent != nil {
		delete(n.Parent.extra.kids, n.Key)
		n.Parent.MarkDirty()
		n.Parent = nil
	}
}

// Within reports whether n is top, or lies below it.
func (n *Node[T]) Within(top *Node[T]) bool {
	for n != nil && n != top {
		n = n.Parent
	}
	return n != nil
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
	return Join(n.Parent.Spelled(), n.Name())
}

// Dirty reports whether the folder's own entries may need work. A new folder is dirty, and so is nil.
func (n *Node[T]) Dirty() bool { return n == nil || n.extra == nil || !n.extra.entriesClean.Load() }

// Clean reports whether all below the folder was found in sync, and has not changed since.
func (n *Node[T]) Clean() bool { return n != nil && n.extra != nil && n.extra.treeClean.Load() }

// MarkDirty notes that the folder's entries have changed.
func (n *Node[T]) MarkDirty() {
	if n != nil && n.extra != nil {
		n.extra.entriesClean.Store(false)
	}
	for ; n != nil; n = n.Parent {
		if n.Clean() {
			n.extra.treeClean.Store(false)
		}
	}
}

// MarkAllDirty is MarkDirty for the folder and every folder below it.
func (n *Node[T]) MarkAllDirty() {
	n.markBelowDirty()
	n.MarkDirty()
}

func (n *Node[T]) markBelowDirty() {
	if n.extra == nil {
		return
	}
	n.Mark(false, false)
	for _, kid := range n.extra.kids {
		kid.markBelowDirty()
	}
}

// Mark records what a comparison found: whether the folder's own entries are in sync, and whether
// all below it is.
func (n *Node[T]) Mark(entries, all bool) {
	n.ensureExtra().entriesClean.Store(entries)
	n.extra.treeClean.Store(all)
}
