// Package scan brings the tree of a folder up to date with the disk. [Walk] lists folders, and [Hash]
// reads the files whose metadata has changed.
package scan

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
)

// Config says what to walk.
type Config struct {
	Root *disk.Root
	// Rules are in force above the top of the folder.
	Rules *ignore.Rules
	// StandIns are, by path, the rules to use while an ignore file is missing.
	StandIns map[string]ignore.File
	// Preview has, by path, rules to use in place of an ignore file's, whether that is there or not.
	Preview map[string]ignore.File
	Workers int
	// CheckNested, if set, is asked about each subfolder that may have a marker of its own. An error keeps
	// that folder from syncing.
	CheckNested func(dir string) error
	// IsOutput, if set, reports an entry of a folder that this process's own output goes to. It is ignored.
	IsOutput func(dir string, e disk.Entry) bool
	// Observer may be nil.
	Observer Observer
}

// Observer follows a walk. Its methods get disk paths, and are called from several goroutines.
type Observer interface {
	// Listing comes before a folder's entries are read.
	Listing(dir string, inode uint64)
	// Listed gives the rules that are in force in the folder.
	Listed(dir string, rules *ignore.Rules)
	// Follows reports whether changes in a folder are being noticed. If not, it is walked to its bottom.
	Follows(dir string) bool
}

// Result is what a walk found beside the tree.
type Result struct {
	Failures []fault.Failure
	// Special has the paths of sockets, pipes and devices.
	Special []string

	listed []listedFolder
}

// listedFolder is a folder's state from before its entries were read.
type listedFolder struct {
	path string
	stat disk.Stat
}

// Outdated reports whether the entries of any folder have changed since the walk listed it.
func (r Result) Outdated(root *disk.Root) bool {
	return slices.ContainsFunc(r.listed, func(dir listedFolder) bool {
		st, err := root.Lstat(dir.path)
		return err != nil || st != dir.stat
	})
}

// NewTree returns the tree of a folder that has not been walked yet.
func NewTree() *tree.Local { return &tree.Local{Val: tree.NewFolder()} }

// Walk lists the folders in scope, several at a time, and updates local. It reads no content but the
// ignore files: a file that may have changed is left without a hash.
func Walk(ctx context.Context, config Config, local *tree.Local, scope *Scope) (Result, error) {
	st, err := config.Root.Lstat("")
	if err != nil {
		return Result{}, err
	}
	top := visit{dir: local, stat: st, scope: &scope.root, rules: config.Rules, deep: st.Inode != local.Val.Stat.Inode}
	local.Set(tree.Entry{File: &tree.File{Stat: st}, Extras: local.Val.Extras})
	w := &walker{Config: config}
	w.group.SetLimit(config.Workers - 1)
	err = w.walk(ctx, top)
	_ = w.group.Wait() // Subfolders report their own failures.
	return w.result, errors.Join(err, ctx.Err())
}

type walker struct {
	Config
	group errgroup.Group

	mu     sync.Mutex
	result Result
}

// visit is a folder that the walk comes to.
type visit struct {
	dir  *tree.Local
	stat disk.Stat
	// scope is the folder's part of the scope, if it has one.
	scope *tree.Node[depth]
	// rules are those of the folders above.
	rules *ignore.Rules
	// deep says to list all below the folder, whatever the scope.
	deep bool
}

func (w *walker) walk(ctx context.Context, v visit) error {
	v.deep = v.deep || v.scope.Val == everything // Only a deep visit has no scope.
	next, ok := w.passThrough(v)
	if !ok {
		var err error
		if next, err = w.list(v); err != nil {
			return err
		}
	}
	for _, sub := range next {
		descend := func() error {
			if err := w.walk(ctx, sub); err != nil {
				w.fail(sub.dir, err)
			}
			return nil
		}
		if ctx.Err() == nil && !w.group.TryGo(descend) {
			_ = descend()
		}
	}
	return nil
}

// passThrough returns the next visits of a folder that is only on the way to others. It reports false
// if the folder must be listed: it is in scope, or one of those is not the folder that the tree knows.
func (w *walker) passThrough(v visit) (next []visit, ok bool) {
	if v.deep || v.scope.Val != 0 {
		return nil, false
	}
	// A marker makes no event when it comes.
	if v.dir.Parent != nil && w.CheckNested != nil && w.CheckNested(v.dir.Spelled()) != nil {
		return nil, false
	}
	// An edit through a hard link makes no event here, and old rules would let through what new ones keep back.
	for _, name := range [...]string{ignore.FileName, ignore.GitignoreName} {
		if file := v.dir.Kid(name); file != nil {
			if st, err := w.Root.Lstat(file.Spelled()); err != nil || st != file.Val.Stat {
				return nil, false
			}
		}
	}
	rules := v.rules.With(v.dir.Path(), v.dir.Val.Rules())
	for _, scope := range v.scope.Sorted() {
		sub := v.dir.Kid(scope.Key)
		if sub != nil && sub.Val.Skip() == tree.Ignored {
			continue
		}
		if !tree.IsFolder(sub) {
			return nil, false
		}
		st, err := w.Root.Lstat(sub.Spelled())
		if err != nil || !sameFolder(st, sub.Val.Stat) {
			return nil, false
		}
		next = append(next, visit{dir: sub, stat: st, scope: scope, rules: rules})
	}
	return next, true
}

func sameFolder(a, b disk.Stat) bool {
	return a.IsDir() && b.IsDir() && a.Inode == b.Inode && a.Mount == b.Mount
}

// fail leaves l, and all below it, out of the sync.
func (w *walker) fail(l *tree.Local, err error) {
	failure := leaveOut(l, err)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.result.Failures = append(w.result.Failures, failure)
}

func leaveOut(l *tree.Local, err error) fault.Failure {
	tree.LeaveOut(l)
	return fault.Failure{Path: l.Spelled(), Err: fault.ChangedIfGone(err)}
}
