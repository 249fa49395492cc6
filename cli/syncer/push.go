package syncer

import (
	"context"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// waves cuts actions into groups that are each transferred and then recorded, so that a long sync
// keeps its progress. It also returns the total size.
func (f *Folder) waves(actions []syncplan.Action, packs int64, sizeOf func(syncplan.Action) int64) (out [][]syncplan.Action, total int64) {
	start, bytes := 0, int64(0)
	for i, a := range actions {
		size := sizeOf(a)
		if total, bytes = total+size, bytes+size; bytes >= packs*f.packSize || i+1-start == 10*f.pageSize || i == len(actions)-1 {
			out = append(out, actions[start:i+1])
			start, bytes = i+1, 0
		}
	}
	return out, total
}

func only(actions []syncplan.Action, kinds ...syncplan.Kind) []syncplan.Action {
	var out []syncplan.Action
	for _, a := range actions {
		for _, kind := range kinds {
			if a.Kind == kind {
				out = append(out, a)
			}
		}
	}
	return out
}

// outgoing is a change to the drive, and the action that it carries out.
type outgoing struct {
	action syncplan.Action
	change drive.Change
}

// push changes the drive.
func (c *cycle) push(ctx context.Context, p *plan) error {
	actions := only(p.actions, syncplan.Upload, syncplan.CreateRemoteFolder, syncplan.DeleteRemote, syncplan.SetRemote)
	waves, total := c.waves(actions, 16, func(a syncplan.Action) (size int64) {
		if a.Kind == syncplan.Upload {
			for _, b := range c.local.Find(a.Path).Val.contentBlocks() {
				if !p.stored[b.Hash] {
					size += b.Length
				}
			}
		}
		return size
	})
	progress := c.meter("uploading", total)
	for _, wave := range waves {
		if done, err := c.pushWave(ctx, wave, p.stored, progress); err != nil || !done {
			return err
		}
	}
	return nil
}

// pushWave commits each page of actions as soon as its content is stored.
func (c *cycle) pushWave(ctx context.Context, wave []syncplan.Action, stored map[string]bool, progress *meter) (done bool, err error) {
	var files []*localNode
	for _, a := range only(wave, syncplan.Upload) {
		files = append(files, c.local.Find(a.Path))
	}
	s := c.ship(ctx, files, func(hash string) bool { return !stored[hash] }, stored, progress)
	defer s.end()
	uploads := 0
	for page := range slices.Chunk(wave, c.pageSize) {
		uploads += len(only(page, syncplan.Upload))
		if err := s.await(uploads); err != nil || ctx.Err() != nil {
			return false, firstError(ctx.Err(), err)
		}
		out := make([]outgoing, 0, len(page))
		for _, a := range page {
			if change, ok := c.changeFor(a, stored, s.unread); ok {
				out = append(out, outgoing{a, change})
			}
		}
		if done, err := c.publish(ctx, out); err != nil || !done {
			return false, err
		}
	}
	return true, nil
}

// changeFor turns an action into a change, and applies it to the tree of the drive. An action whose
// way is blocked by an earlier failure, which has been reported, gives none.
func (c *cycle) changeFor(a syncplan.Action, stored map[string]bool, unsent map[*localNode]error) (drive.Change, bool) {
	l, r := c.local.Find(a.Path), c.remote.Find(a.Path)
	if a.Kind == syncplan.DeleteRemote {
		if len(r.Kids) > 0 {
			return drive.Change{}, false
		}
		// An editor that saves by deleting and writing may have been caught in between.
		if l == nil && !c.absent(c.spell(a.Path)) && !c.shadowed(a.Path) {
			c.fail(a.Path, errChanged)
			return drive.Change{}, false
		}
		r.Detach()
		return drive.Change{Entry: drive.Entry{ID: r.Val.ID}, IfMatch: r.Val.ETag, Delete: true}, true
	}
	if a.Kind == syncplan.SetRemote {
		change := restate(&r.Val)
		change.Executable, change.Mtime = a.Executable, c.plausible(l.Val.stat.Mtime)
		return change, true
	}
	dir, _ := tree.Split(a.Path)
	parent := c.remote.Find(dir)
	if parent == nil || parent.Val.Type != syncplan.Folder || (r != nil && (r.Val.Type == syncplan.Folder || a.Type == syncplan.Folder)) {
		return drive.Change{}, false
	}
	change := drive.Change{Entry: drive.Entry{ID: c.newID(), ParentID: parent.Val.ID, Name: l.Name, Type: l.Val.typ}}
	if r != nil {
		change.ID, change.Name, change.IfMatch = r.Val.ID, r.Name, r.Val.ETag
	}
	if err := c.fillContent(&change, l, stored, unsent[l]); err != nil {
		c.fail(a.Path, err)
		return drive.Change{}, false
	}
	change.Executable = a.Executable
	if a.Type == syncplan.Folder {
		parent.Add(l.Name, drive.Item{Entry: change.Entry})
	}
	return change, true
}

func (c *cycle) fillContent(change *drive.Change, l *localNode, stored map[string]bool, unsent error) error {
	switch l.Val.typ {
	case syncplan.Symlink:
		if err := c.readLink(l.Spelled(), &l.Val); err != nil {
			return err
		}
		change.Hash, change.Target = l.Val.hash, l.Val.target
	case syncplan.File:
		for _, b := range l.Val.contentBlocks() {
			if !stored[b.Hash] {
				return firstError(unsent, errChanged)
			}
		}
		change.Hash, change.Size, change.Blocks, change.Mtime = l.Val.hash, l.Val.stat.Size, l.Val.blocks, c.plausible(l.Val.stat.Mtime)
	default:
	}
	return nil
}

// plausible replaces a time before 1970, or over a year ahead, with the present.
func (f *Folder) plausible(nanos int64) time.Time {
	now, t := f.now().UTC(), time.Unix(0, nanos).UTC()
	if nanos < 0 || t.After(now.AddDate(1, 0, 0)) {
		return now
	}
	return t
}

// spell returns the disk path for a path of keys, of which the last ones need not exist.
func (c *cycle) spell(path string) string {
	if l := c.local.Find(path); l != nil {
		return l.Spelled()
	}
	dir, name := tree.Split(path)
	return tree.Join(c.spell(dir), name)
}

func weighChange(e *drive.Entry) (bytes, blocks int) {
	return len(e.Name) + len(e.Target), int(e.Size / drive.MaxBlockSize)
}

// publish commits changes page by page, and records them. It stops early if the drive has moved on.
func (c *cycle) publish(ctx context.Context, out []outgoing) (done bool, err error) {
	for _, page := range pages(out, c.pageSize, func(o *outgoing) (int, int) { return weighChange(&o.change.Entry) }) {
		changes := make([]drive.Change, len(page))
		for i, o := range page {
			changes[i] = o.change
		}
		items, err := c.commitChanges(ctx, changes)
		if items == nil {
			return false, err
		}
		c.pending.Puts = slices.Grow(c.pending.Puts, len(page))
		for i, o := range page {
			c.report.count(o.action)
			if o.change.Delete {
				c.forget(o.action.Path)
				continue
			}
			l := c.local.Find(o.action.Path)
			c.leaveMode(c.agree(l, &items[i]), o.action.Executable, o.action.Kind == syncplan.Upload)
			if o.action.Conflict != "" {
				c.noteConflict(o.action, l, nil, "")
			}
		}
		if err := c.commitBehind(ctx); err != nil {
			return false, err
		}
	}
	return true, nil
}

// commitChanges sends one commit and returns the items as they now are. It returns none, and no
// error, when another device or cleanup got there first.
func (c *cycle) commitChanges(ctx context.Context, changes []drive.Change) ([]drive.Item, error) {
	done, err := c.config.Client.DriveCommit(ctx, drive.CommitRequest{DriveID: c.bound.Drive.ID, Stamp: c.cursor.Stamp, Changes: changes})
	if code := problemCode(err); code == drive.CodeTreeChanged || code == drive.CodeBlockMissing {
		c.raced = err
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	items := make([]drive.Item, len(changes))
	for i, change := range changes {
		items[i] = drive.Item{Entry: change.Entry, ETag: done.Stamp, Version: done.FirstVersion + int64(i), ChangedAt: done.ChangedAt, Deleted: change.Delete}
	}
	// If nobody else has committed, the next delta need not echo these changes.
	if c.cursor.Stamp = done.Stamp; c.cursor.Token == done.TokenBefore {
		c.cursor.Token = done.Token
	}
	c.pending.Items = append(c.pending.Items, items...)
	c.pending.Cursor = &state.Cursor{Token: c.cursor.Token, Stamp: c.cursor.Stamp}
	return items, nil
}
