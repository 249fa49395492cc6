package syncer

import (
	"context"
	"errors"
	"path"
	"strings"
	"time"

	"github.com/google/uuid"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

const conflictInfix = ".conflict."

// settle does what needs no transfer: it brings the baseline up to date, and sets conflicts aside.
func (c *cycle) settle(ctx context.Context, found *findings, actions []syncplan.Action) error {
	c.pending.Drops = append(c.pending.Drops, found.ignored...)
	for _, p := range found.outdated {
		c.agree(p.local, &p.remote.Val)
	}
	type rename struct{ from, to string }
	var renames []rename
	for _, a := range actions {
		switch a.Kind {
		case syncplan.Adopt:
			l, r := c.local.Find(a.Path), c.remote.Find(a.Path)
			c.leaveMode(c.agree(l, &r.Val), a.Executable, true)
		case syncplan.Forget:
			c.forget(a.Path)
		case syncplan.KeepBoth:
			if c.holdsPrivate(a.Path) {
				c.fail(a.Path, errors.New("it holds Tidemark's own data, and the drive has a file of its name: rename that on another device"))
				continue
			}
			l := c.local.Find(a.Path)
			name := c.conflictName(l)
			c.forget(a.Path)
			c.noteConflict(a, l, c.remote.Find(a.Path), name)
			renames = append(renames, rename{l.Spelled(), tree.Join(l.Parent.Spelled(), name)})
		default:
			c.doubt(a)
		}
	}
	// The rows go before the renames. With its row, a conflict copy would be taken for a move.
	if err := c.commit(ctx); err != nil {
		return err
	}
	for _, r := range renames {
		if err := c.root.Rename(r.from, r.to); err != nil {
			c.fail(r.from, changedIfGone(err))
			continue
		}
		c.touchParent(r.to)
		c.report.Conflicts++
		c.again = true
	}
	return nil
}

// doubt spoils a file's row before one side's change to it is carried across. A crash can leave the
// work done and unrecorded. If that side then went back to the old content, by an undo or a move, it
// would match the row, and the sync's own work would come back at it as the other side's change.
func (c *cycle) doubt(a syncplan.Action) {
	if a.Type == syncplan.Folder || c.base.Find(a.Path) == nil {
		return
	}
	switch a.Kind {
	case syncplan.Upload, syncplan.DeleteRemote:
		c.pending.DoubtLocal = append(c.pending.DoubtLocal, a.Path)
	case syncplan.Download, syncplan.DeleteLocal:
		c.pending.DoubtRemote = append(c.pending.DoubtRemote, a.Path)
	default:
	}
}

// leaveMode handles a merged executable bit that one side does not have yet. The row is made to say
// that the other side has just changed it, so that the next cycle carries it over.
func (c *cycle) leaveMode(row *state.Row, merged, localToo bool) {
	here, there := row.Stat.Executable(), row.RemoteExecutable
	switch {
	case row.Type != syncplan.File || here == there:
	case here == merged:
		row.Stat.Mode, c.again = disk.WithExecutable(row.Stat.Mode, there), true
	case localToo:
		row.RemoteExecutable, c.again = here, true
	}
}

// conflictName returns a name beside l that neither side uses, and reserves it.
func (c *cycle) conflictName(l *localNode) string {
	ext := path.Ext(l.Name)
	if l.Val.typ == syncplan.Folder || ext == l.Name || len(ext) > 32 {
		ext = ""
	}
	for at := c.now().UTC(); ; at = at.Add(time.Second) {
		tail := conflictInfix + at.Format("20060102T150405") + ext
		stem := strings.TrimSuffix(l.Name, ext)
		name := strings.ToValidUTF8(stem[:min(len(stem), drive.MaxNameBytes-len(tail))], "") + tail
		key := tree.Join(l.Parent.Path(), tree.Key(name))
		if c.local.Find(key) == nil && c.remote.Find(key) == nil && c.base.Find(key) == nil {
			l.Parent.Add(name, local{opaque: true})
			return name
		}
	}
}

// noteConflict records a conflict. With no copy, the local file is the only version left.
func (c *cycle) noteConflict(a syncplan.Action, l *localNode, r *remoteNode, copyName string) {
	now := c.now()
	conflict := state.Conflict{
		ID: uuid.NewString(), Path: a.Path, Type: a.Conflict, DetectedAt: now, Resolution: state.Unresolved,
		LocalHash: l.Val.hash, LocalMtime: record.Time(l.Val.stat.Mtime),
		History: []state.Event{{Action: "detected", At: now, By: "auto"}, {Action: "keep_local", At: now, By: "auto"}},
	}
	if r != nil {
		conflict.ItemID, conflict.RemoteHash, conflict.RemoteMtime = r.Val.ID, r.Val.Hash, r.Val.Mtime
		conflict.CopyPath = tree.Join(l.Parent.Path(), tree.Key(copyName))
		conflict.History[1].Action, conflict.History[1].Renamed = "keep_both", copyName
	}
	c.pending.Conflicts = append(c.pending.Conflicts, conflict)
}
