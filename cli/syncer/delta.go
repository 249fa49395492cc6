package syncer

import (
	"cmp"
	"context"
	"errors"

	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// listing is what brings the device's copy of the drive up to date.
type listing struct {
	update state.Update
	lost   []string
	// merge says that the drive cannot vouch for what the baseline was agreed with.
	merge bool
}

var errBrokenTree = errors.New("the drive's items do not form a tree, so nothing was changed; `tidemark sync --reset` lists them afresh")

// fetch reads the delta, falling back to a full listing when the token or the stamp is refused.
func (c *cycle) fetch(ctx context.Context) (*listing, error) {
	if c.bound.Drive.ID == "" {
		return &listing{update: state.Update{ClearItems: true}}, nil // A dry run, of a drive that is yet to be made.
	}
	from, merge := c.cursor, c.mustMerge
	if merge {
		from = state.Cursor{}
	}
	for attempt := 0; ; attempt++ {
		l, err := c.list(ctx, from)
		switch code := problemCode(err); {
		case err == nil:
			l.merge = merge
			return l, nil
		case attempt == 3:
			return nil, err
		case code == drive.CodeTokenExpired:
			from.Token = ""
		case code == drive.CodeUnknownStamp:
			from, merge = state.Cursor{}, true
		case code == drive.CodeDriveNotFound:
			if err := c.rebind(ctx); err != nil {
				return nil, err
			}
			if from, merge = (state.Cursor{}), true; c.bound.Drive.ID == "" {
				return &listing{update: state.Update{ClearItems: true}, merge: true}, nil
			}
		default:
			return nil, err
		}
	}
}

// rebind finds the drive again after the database was restored to a time before the drive was made.
// On any other server, or for any other owner, it refuses.
func (c *cycle) rebind(ctx context.Context) error {
	old := c.bound.Drive
	found, err := c.config.Client.Drive(ctx, drive.DriveRequest{Name: old.Name, Realm: old.Realm, Create: !c.opts.DryRun})
	if problemCode(err) == drive.CodeDriveNotFound {
		return unsafef("%s was synced with a drive %q that is not here: the server or the token's owner is another. Nothing was changed. "+
			"Check the server and token, or run `tidemark sync --reset` to merge the folder with this server's drive, deleting nothing",
			c.config.Dir, old.Name)
	}
	if err == nil {
		c.bound.Drive, c.mustMerge, c.advanced = found, true, true
	}
	return err
}

func rootOfDrive() *remoteNode {
	return &remoteNode{Val: drive.Item{Entry: drive.Entry{ID: drive.RootID, Type: syncplan.Folder}}}
}

func (c *cycle) list(ctx context.Context, from state.Cursor) (*listing, error) {
	l := &listing{update: state.Update{ClearItems: from.Token == ""}}
	at := from
	for more := true; more; {
		page, err := c.config.Client.DriveDelta(ctx, drive.DeltaRequest{DriveID: c.bound.Drive.ID, Token: at.Token, Stamp: at.Stamp})
		if err != nil {
			return nil, err
		}
		l.update.Items = append(l.update.Items, page.Items...)
		at, more, l.lost = state.Cursor{Token: page.Token, Stamp: page.Stamp}, page.More, page.Lost
	}
	if at != from {
		l.update.Cursor = &at
	}
	return l, nil
}

// buildRemote applies a listing to the device's copy of the drive.
func (c *cycle) buildRemote(ctx context.Context, l *listing) (err error) {
	nodes, logged := map[string]*remoteNode{}, 0
	apply := func(item drive.Item) {
		if item.Deleted {
			delete(nodes, item.ID)
		} else {
			nodes[item.ID] = &remoteNode{Val: item}
		}
	}
	if !l.update.ClearItems {
		if logged, err = c.db.Items(ctx, apply); err != nil {
			return err
		}
	}
	for _, item := range l.update.Items {
		apply(item)
	}
	if logged > 2*len(nodes)+c.pageSize/20 {
		l.update = state.Update{ClearItems: true, Cursor: cmp.Or(l.update.Cursor, new(c.cursor))}
		for _, n := range nodes {
			l.update.Items = append(l.update.Items, n.Val)
		}
	}
	c.remote = rootOfDrive()
	return link(c.remote, nodes)
}

// link hangs every node on its parent. An item left over would look deleted, so that is an error.
func link(root *remoteNode, nodes map[string]*remoteNode) error {
	for _, n := range nodes {
		parent := nodes[n.Val.ParentID]
		if n.Val.ParentID == drive.RootID {
			parent = root
		}
		if parent == nil || parent.Val.Type != syncplan.Folder {
			return errBrokenTree
		}
		n.MoveTo(parent, n.Val.Name)
	}
	reached := 0
	root.Walk(func(*remoteNode) { reached++ })
	if reached != len(nodes) {
		return errBrokenTree
	}
	return nil
}

// rebuildBaseline replaces a baseline that the drive no longer backs, so that the cycle deletes and
// reverts nothing. A row is kept only for a file that is on both sides, where the drive's copy is no
// newer than the one this device last had: the local file then counts as an edit of it. Every other
// path is new to both sides, and is copied, adopted or kept twice.
func (c *cycle) rebuildBaseline(u *state.Update) {
	old := c.base
	c.base = new(baseNode)
	u.ClearBaseline, u.Binding = true, &c.bound
	var walk func(l *localNode, b *baseNode, r *remoteNode, path string)
	walk = func(l *localNode, b *baseNode, r *remoteNode, dir string) {
		for key, kid := range b.Kids {
			here, there, path := l.Kid(key), r.Kid(key), tree.Join(dir, key)
			if here == nil || there == nil {
				continue
			}
			walk(here, kid, there, path)
			item := &there.Val
			if here.Val.typ == syncplan.Folder || item.Type == syncplan.Folder || item.ID != kid.Val.ItemID ||
				item.ChangedAt.UnixNano() > kid.Val.RemoteChangedAt {
				continue
			}
			row := rowOf(&local{hash: item.Hash}, item)
			row.Stat.Mtime = record.Nanos(item.Mtime)
			if item.Executable {
				row.Stat.Mode = executableFile
			}
			c.base.Ensure(path).Val = row
			u.Puts = append(u.Puts, state.Put{Path: path, Row: row})
		}
	}
	walk(c.local, old, c.remote, "")
}

// executableFile is the mode of a regular file that its owner may run.
const executableFile = 0o100755

func rowOf(l *local, item *drive.Item) state.Row {
	return state.Row{
		Type: item.Type, ItemID: item.ID, ParentID: item.ParentID, ETag: item.ETag,
		LocalHash: l.hash, RemoteHash: item.Hash, Stat: l.stat, ReadAt: l.readAt, Blocks: l.blocks, Mount: l.mount,
		RemoteExecutable: item.Executable, RemoteMtime: record.Nanos(item.Mtime), RemoteChangedAt: item.ChangedAt.UnixNano(),
	}
}
