package syncer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"time"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// pull changes the folder.
func (c *cycle) pull(ctx context.Context, p *plan) error {
	actions := only(p.actions, syncplan.Download, syncplan.CreateLocalFolder, syncplan.DeleteLocal, syncplan.SetLocal)
	waves, total := c.waves(actions, 5, func(a syncplan.Action) int64 {
		if a.Kind == syncplan.Download {
			return c.remote.Find(a.Path).Val.Size
		}
		return 0
	})
	d := &downloader{cycle: c, plan: p, progress: c.meter("downloading", total)}
	for _, wave := range waves {
		var files []*incoming
		var late []syncplan.Action
		for _, a := range wave {
			switch {
			case a.Kind == syncplan.Download:
				if in := d.expect(a); in != nil {
					files = append(files, in)
				}
			case a.Kind == syncplan.DeleteLocal && !a.Early:
				late = append(late, a) // A download may yet copy from it.
			default:
				c.apply(ctx, a)
			}
		}
		err := d.download(ctx, files)
		if err == nil {
			for _, a := range late {
				c.apply(ctx, a)
			}
		}
		if err := firstError(c.commitBehind(ctx), err, ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// apply carries out an action that needs no content. One whose way is blocked by an earlier failure,
// which has been reported, is passed over.
func (c *cycle) apply(ctx context.Context, a syncplan.Action) {
	l, parent := c.local.Find(a.Path), c.parentOf(a.Path)
	var err error
	switch {
	case ctx.Err() != nil || !isFolder(parent):
		return
	case a.Kind == syncplan.CreateLocalFolder && l == nil:
		err = c.createFolder(parent, c.remote.Find(a.Path))
	case a.Kind == syncplan.DeleteLocal && len(l.Kids) == 0:
		if err = c.remove(ctx, l); err == nil {
			c.forget(a.Path)
			c.again = c.again || l.Name == ignoreName
		}
	case a.Kind == syncplan.SetLocal:
		err = c.setAttributes(ctx, l, &c.remote.Find(a.Path).Val, a.Executable)
	default:
		return
	}
	if err != nil {
		c.fail(a.Path, changedIfGone(err))
		return
	}
	c.report.count(a)
}

func (c *cycle) createFolder(parent *localNode, r *remoteNode) error {
	made := local{typ: syncplan.Folder}
	if err := c.mkdir(tree.Join(parent.Spelled(), r.Name), &made); err != nil {
		return nameTaken(parent, r.Name, err)
	}
	c.agree(parent.Add(r.Name, made), &r.Val)
	return nil
}

// nameTaken explains why a name that was free in the scan is not.
func nameTaken(parent *localNode, name string, err error) error {
	if !errors.Is(err, fs.ErrExist) {
		return changedIfGone(err)
	}
	if twin := caseTwin(parent, tree.Key(name)); twin != nil {
		return fmt.Errorf("this disk cannot tell it from %q, which differs only in letter case: rename one of them on another device", twin.Name)
	}
	return errChanged
}

func caseTwin(dir *localNode, key string) *localNode {
	for _, other := range dir.Keys() {
		if other != key && strings.EqualFold(other, key) {
			return dir.Kids[other]
		}
	}
	return nil
}

// shadowed reports whether, on a disk that folds case, path would lead to something else.
func (c *cycle) shadowed(path string) bool {
	dir, key := tree.Split(path)
	if parent := c.local.Find(dir); parent != nil {
		return caseTwin(parent, key) != nil
	}
	return c.shadowed(dir)
}

// remove deletes a file that is unchanged, or a folder that is empty.
func (c *cycle) remove(ctx context.Context, l *localNode) (err error) {
	path := l.Spelled()
	if l.Val.typ == syncplan.Folder {
		if err = c.root.Rmdir(path); errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, fs.ErrExist) {
			return errChanged
		}
	} else if err = c.checkUnchanged(ctx, l); err == nil {
		err = c.root.Remove(path)
	}
	if err == nil {
		c.touchParent(path)
		l.Detach()
	}
	return err
}

func (c *cycle) setAttributes(ctx context.Context, l *localNode, item *drive.Item, executable bool) error {
	if err := c.checkUnchanged(ctx, l); err != nil {
		return err
	}
	path := l.Spelled()
	file, err := c.root.Read(path)
	if err != nil {
		return err
	}
	defer file.Release()
	if file.Opened.Executable() != executable {
		if err := file.Chmod(disk.WithExecutable(file.Opened.Mode, executable)); err != nil {
			return err
		}
	}
	if err := c.root.SetMtime(path, c.mtimeOf(item)); err != nil {
		return err
	}
	if l.Val.stat, err = file.Stat(); err != nil {
		return err
	}
	// The new ctime would hide a write made just now, so the next sync reads the file.
	l.Val.readAt = 0
	c.leaveMode(c.agree(l, item), executable, false)
	return nil
}

func (f *Folder) mtimeOf(item *drive.Item) int64 {
	if item.Mtime.Before(time.Unix(0, 0)) || item.Mtime.Year() > 2200 {
		return f.now().UnixNano()
	}
	return f.plausible(item.Mtime.UnixNano()).UnixNano()
}

// sweepTemps removes the unfinished downloads that nothing will resume.
func (c *cycle) sweepTemps(downloads []syncplan.Action) {
	var dirs []*localNode
	note := func(l *localNode) {
		if len(l.Val.temps) > 0 {
			dirs = append(dirs, l)
		}
	}
	note(c.local)
	c.local.Walk(note)
	if len(dirs) == 0 {
		return
	}
	wanted := map[string]bool{}
	for _, a := range downloads {
		if dir, key := tree.Split(a.Path); a.Type == syncplan.File {
			wanted[tree.Join(dir, tempName(key))] = true
		}
	}
	for _, dir := range dirs {
		for name := range dir.Val.temps {
			if !wanted[tree.Join(dir.Path(), name)] && c.root.Remove(tree.Join(dir.Spelled(), name)) == nil {
				delete(dir.Val.temps, name)
			}
		}
	}
}
