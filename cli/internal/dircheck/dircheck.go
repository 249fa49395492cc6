// Package dircheck says whether directories can be entered, and waits for none
// longer than a deadline. A look at a dead network mount never returns.
package dircheck

import (
	"errors"
	"io/fs"
	"iter"
	"os"
	"strings"
	"time"
)

const (
	// Deadline is how long a directory has to answer.
	Deadline = time.Second
	// slow is the wait after which [Checker.Each] looks at the directories that
	// follow, so that many dead ones cost one deadline together.
	slow = 25 * time.Millisecond
)

// State is what a check found.
type State int

// The states.
const (
	Present State = iota
	// Gone is a directory that is missing, or may not be entered.
	Gone
	// Silent is one whose file system did not answer in time.
	Silent
)

var errSilent = errors.New("the file system does not answer")

// Checker looks at each directory once. It is for one goroutine.
type Checker struct {
	stat     func(dir string) (fs.FileInfo, error)
	deadline time.Duration
	checks   map[string]*check
}

// check is one look. Its info and err are set when done is closed.
type check struct {
	started time.Time
	done    chan struct{}
	info    fs.FileInfo
	err     error
}

// New returns a checker that has looked at nothing.
func New() *Checker {
	mounts := newFUSEMounts()
	return &Checker{deadline: Deadline, checks: map[string]*check{}, stat: func(dir string) (fs.FileInfo, error) {
		if !strings.HasPrefix(dir, "/") {
			return nil, fs.ErrNotExist
		} else if !mounts.answer(dir) {
			return nil, errSilent
		}
		// Looking up "." takes the same permission as cd.
		return os.Stat(dir + "/.")
	}}
}

func (c *Checker) start(dir string) *check {
	if k, ok := c.checks[dir]; ok {
		return k
	}
	k := &check{started: time.Now(), done: make(chan struct{})}
	c.checks[dir] = k
	go func() {
		k.info, k.err = c.stat(dir)
		close(k.done)
	}()
	return k
}

// doneWithin waits until the check has ended, or is of a given age.
func (k *check) doneWithin(age time.Duration) bool {
	select {
	case <-k.done:
	case <-time.After(age - time.Since(k.started)):
	}
	// Both may have been ready.
	select {
	case <-k.done:
		return true
	default:
		return false
	}
}

// State checks one directory.
func (c *Checker) State(dir string) State {
	switch k := c.start(dir); {
	case !k.doneWithin(c.deadline), errors.Is(k.err, errSilent):
		return Silent
	case k.err != nil:
		return Gone
	}
	return Present
}

// Each gives the index and the state of each directory in turn. While they answer
// promptly, it looks no further than the caller does, and so wakes no other disk.
func (c *Checker) Each(dirs []string) iter.Seq2[int, State] {
	return func(yield func(int, State) bool) {
		allStarted := false
		for i, dir := range dirs {
			if !allStarted && !c.start(dir).doneWithin(slow) {
				for _, later := range dirs[i+1:] {
					c.start(later)
				}
				allStarted = true
			}
			if !yield(i, c.State(dir)) {
				return
			}
		}
	}
}

// Same reports whether two paths are known to lead to one directory.
func (c *Checker) Same(a, b string) bool {
	if a == b {
		return true
	}
	first, second := c.start(a), c.start(b)
	return c.State(a) == Present && c.State(b) == Present && os.SameFile(first.info, second.info)
}
