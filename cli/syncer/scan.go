package syncer

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// local is what the scan found at one name.
type local struct {
	typ  syncplan.Type
	stat disk.Stat
	// opaque marks something that is there but takes no part: ignored, unreadable or unfit.
	// Nothing is concluded about it, or about anything below it.
	opaque bool
	// failed says that it is opaque by accident, and mount that a file system is mounted on it.
	failed, mount bool

	hash   string
	readAt int64
	target string
	// blocks is set for a file of several. crcs has a checksum for each block, if this cycle read them.
	blocks []drive.Block
	crcs   []uint32

	rules ignore.File
	// temps are the unfinished downloads in a folder.
	temps map[string]bool
}

// listedFolder is a folder's state from before its entries were read.
type listedFolder struct {
	path string
	stat disk.Stat
}

func typeOf(st disk.Stat) syncplan.Type {
	switch {
	case st.IsFile():
		return syncplan.File
	case st.IsDir():
		return syncplan.Folder
	case st.IsLink():
		return syncplan.Symlink
	default:
		return ""
	}
}

func isFolder(l *localNode) bool { return l != nil && l.Val.typ == syncplan.Folder && !l.Val.opaque }

// scan lists the folder, several subfolders at a time. It reads no content but the ignore files.
func (c *cycle) scan(ctx context.Context) (*localNode, error) {
	st, err := c.root.Lstat("")
	if err != nil {
		return nil, err
	}
	root := &localNode{Val: local{typ: syncplan.Folder, stat: st}}
	var group errgroup.Group
	group.SetLimit(c.workers - 1)
	err = c.scanFolder(ctx, &group, root, nil)
	_ = group.Wait() // Subfolders report their own failures.
	return root, errors.Join(err, ctx.Err())
}

func (c *cycle) scanFolder(ctx context.Context, group *errgroup.Group, dir *localNode, rules *ignore.Rules) error {
	spelled, path := dir.Spelled(), dir.Path()
	entries, err := c.root.List(spelled)
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.listed = append(c.listed, listedFolder{spelled, dir.Val.stat})
	c.mu.Unlock()
	for _, e := range entries {
		if e.Name == markerName && path != "" && c.syncsWith(filepath.Join(c.config.Dir, spelled), c.report.Drive) {
			return fmt.Errorf("it syncs with the same drive as the folder that it is in: move it out, or list it in %s", ignoreName)
		}
		// Rules that a conflict has set aside still hold, or all that they kept back would go up.
		if (e.Name == ignoreName || strings.HasPrefix(e.Name, ignoreName+conflictInfix)) && !e.Stat.IsDir() {
			file, err := c.readRules(tree.Join(spelled, e.Name), e.Stat)
			if err != nil {
				return fmt.Errorf("%s: %w", tree.Join(spelled, e.Name), err)
			}
			dir.Val.rules = dir.Val.rules.Or(file)
		}
	}
	rules = rules.With(path, dir.Val.rules)
	dir.Kids = make(map[string]*localNode, len(entries))
	var folders []*localNode
	for _, e := range entries {
		if l := c.admit(dir, path, e, rules); isFolder(l) {
			folders = append(folders, l)
		}
	}
	for _, l := range folders {
		descend := func() error {
			if ctx.Err() != nil || l.Val.opaque {
				return nil //nolint:nilerr // scan reports the cancellation.
			}
			if err := c.scanFolder(ctx, group, l, rules); err != nil {
				c.leaveOut(l, err)
			}
			return nil
		}
		if !group.TryGo(descend) {
			_ = descend()
		}
	}
	return nil
}

func (c *cycle) readRules(path string, st disk.Stat) (ignore.File, error) {
	if st.IsLink() {
		return nil, errors.New("it is a symlink, and no link is followed: put a copy in its place")
	}
	data, err := c.root.ReadFile(path, 1<<20)
	if err != nil {
		return nil, err
	}
	return ignore.Parse(data)
}

// admit adds one entry to its folder. It returns nil for an entry that gets no node.
func (c *cycle) admit(dir *localNode, dirPath string, e disk.Entry, rules *ignore.Rules) *localNode {
	if isTemp(e.Name) && !e.Stat.IsDir() {
		if dir.Val.temps == nil {
			dir.Val.temps = map[string]bool{}
		}
		dir.Val.temps[e.Name] = true
		return nil
	}
	twin := dir.Kid(tree.Key(e.Name))
	l := dir.Add(e.Name, local{typ: typeOf(e.Stat), stat: e.Stat, mount: e.Mount})
	path := tree.Join(dirPath, l.Key)
	switch {
	case c.ignored(rules, path, e.Stat.IsDir()):
		l.Val.opaque = true
	case twin != nil:
		c.leaveOut(l, fmt.Errorf("%+q and %+q differ only in Unicode form, so neither syncs: rename one", twin.Name, e.Name))
		twin.Val.opaque = true
	case e.Err != nil:
		c.leaveOut(l, e.Err)
	case l.Val.typ == "":
		l.Val.opaque = true
		c.mu.Lock()
		c.report.Skipped = append(c.report.Skipped, Problem{Path: path, Reason: "it is not a file, a folder or a symlink"})
		c.mu.Unlock()
	default:
		if err := checkPath(path, e.Name); err != nil {
			c.leaveOut(l, fmt.Errorf("%w: rename it, or list it in %s", err, ignoreName))
		}
	}
	return l
}

func checkPath(path, name string) error {
	if len(path) > drive.MaxPathBytes {
		return fmt.Errorf("the path is longer than %d bytes", drive.MaxPathBytes)
	}
	return drive.CheckName(name)
}

func (c *cycle) leaveOut(l *localNode, err error) {
	l.Val.opaque, l.Val.failed = true, true
	c.fail(l.Spelled(), changedIfGone(err))
}

// changedIfGone treats a path that vanished since it was listed as a change to look at again.
func changedIfGone(err error) error {
	if disk.Gone(err) {
		return errChanged
	}
	return err
}

// ignored reports whether a path is left out on purpose, on both sides.
func (f *Folder) ignored(rules *ignore.Rules, path string, isDir bool) bool {
	_, name := tree.Split(path)
	return name == markerName || isTemp(name) || f.private[path] || rules.Match(path, isDir)
}

// visible reports whether the sync knows what the folder holds at path, even if that is nothing.
func (c *cycle) visible(path string, isDir bool) bool {
	_, ok := c.rulesFor(path, isDir)
	return ok
}

// rulesFor returns the rules inside path, and whether path is visible.
func (c *cycle) rulesFor(path string, isDir bool) (rules *ignore.Rules, ok bool) {
	l := c.local.Find(path)
	if path != "" {
		dir, _ := tree.Split(path)
		if rules, ok = c.rulesFor(dir, true); !ok || c.ignored(rules, path, isDir) || (l != nil && l.Val.opaque) {
			return nil, false
		}
	}
	if l != nil {
		rules = rules.With(path, l.Val.rules)
	}
	return rules, true
}
