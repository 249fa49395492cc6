package apply

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// journal records what has been done: in the trees at once, and in the state in groups, since a flush
// for each file would be too slow.
type journal struct {
	trees   tree.Trees
	root    *disk.Root
	store   *state.Store
	conn    remote.Conn
	cursor  state.Cursor
	outcome *Outcome
	// overlap lets the work go on while a group is being stored.
	overlap       bool
	driveHasMarks bool

	// displaced finds the row that still names an item which is now at another path.
	displaced map[string]*tree.Base
	// pending is not stored yet, and unflushed has the folders to flush before it is.
	pending   state.Update
	unflushed map[string]bool
	storing   errgroup.Group
}

func newJournal(config Config, outcome *Outcome) *journal {
	return &journal{
		trees: config.Trees, root: config.Root, store: config.Store, conn: config.Conn, cursor: config.Cursor, outcome: outcome,
		overlap: config.Workers > 1, driveHasMarks: config.DriveHasMarks, displaced: config.Trees.Displaced(), unflushed: map[string]bool{},
	}
}

// changedOnDisk notes that the entry at a disk path has been made, renamed or removed.
func (j *journal) changedOnDisk(path string) { j.unflushed[tree.Dir(path)] = true }

// commit stores what is pending, once the disk holds what it describes.
func (j *journal) commit(ctx context.Context) error {
	return cmp.Or(j.commitInBackground(ctx), j.wait())
}

// commitInBackground is commit without the wait. Its error is that of an earlier group.
func (j *journal) commitInBackground(ctx context.Context) error {
	update, dirs := j.pending, slices.Sorted(maps.Keys(j.unflushed))
	j.pending = state.Update{}
	clear(j.unflushed)
	if err := j.wait(); err != nil || (len(dirs) == 0 && update.Empty()) {
		return err
	}
	j.storing.Go(func() error {
		if err := j.root.Flush(nil, dirs); err != nil || j.store == nil {
			return err
		}
		return j.store.Save(ctx, update)
	})
	if j.overlap {
		return nil
	}
	return j.wait()
}

// commitIfFull keeps a group to a page of rows, which bounds memory.
func (j *journal) commitIfFull(ctx context.Context) error {
	if len(j.pending.Puts) < j.conn.PageSize {
		return nil
	}
	return j.commitInBackground(ctx)
}

// wait waits for the group that is being stored, and returns the first error of any. After one group
// has failed no later one is stored, since the cursor in it would vouch for the lost one.
func (j *journal) wait() error { return j.storing.Wait() }

// send commits one page of changes to the drive. It reports false if that failed, with no error if
// another device or cleanup got there first.
func (j *journal) send(ctx context.Context, changes []drive.Change) (done bool, err error) {
	items, cursor, err := j.conn.Commit(ctx, j.cursor, changes)
	if remote.Raced(err) {
		j.outcome.Raced = err
		return false, nil
	} else if err != nil {
		return false, err
	}
	j.cursor, j.pending.Cursor = cursor, &cursor
	j.pending.Items = append(j.pending.Items, items...)
	j.pending.Puts = slices.Grow(j.pending.Puts, len(items))
	j.outcome.Committed += len(items)
	err = j.trees.Drive.Apply(slices.Values(items))
	return err == nil, err
}

// sendPages commits the changes that a list stands for, page by page, and has each recorded once its page
// is in. It reports false as send does.
func sendPages[T any](ctx context.Context, j *journal, list []T, changeOf func(*T) drive.Change, record func(*T)) (done bool, err error) {
	weigh := func(item *T) (int, int) { return remote.WeighChange(changeOf(item)) }
	for _, page := range remote.Pages(list, j.conn.PageSize, weigh) {
		changes := make([]drive.Change, len(page))
		for i := range page {
			changes[i] = changeOf(&page[i])
		}
		if done, err := j.send(ctx, changes); !done {
			return false, err
		}
		for i := range page {
			record(&page[i])
		}
		if err := j.commitInBackground(ctx); err != nil {
			return false, err
		}
	}
	return true, nil
}

// agree records that l and r are in sync.
func (j *journal) agree(l *tree.Local, r *tree.Remote) {
	j.put(l, r, tree.Row{Local: l.Val.File, Remote: r.Val}, false)
}

// agreeMerged is agree for a file whose merged executable bit one side may not have yet. The row is
// then made to say that the other side has just changed it, so that the next cycle carries it over.
// mayChangeLocal is false where a wrong bit in the folder means a disk that cannot store it.
func (j *journal) agreeMerged(l *tree.Local, r *tree.Remote, executable, mayChangeLocal bool) {
	j.put(l, r, j.mergedRow(l, r, executable, mayChangeLocal), false)
}

// agreeOnReceived is agreeMerged for something that has just been given the drive's mode.
func (j *journal) agreeOnReceived(l *tree.Local, r *tree.Remote, executable bool) {
	j.put(l, r, j.mergedRow(l, r, executable, false), true)
}

func (j *journal) mergedRow(l *tree.Local, r *tree.Remote, executable, mayChangeLocal bool) tree.Row {
	row := tree.Row{Local: l.Val.File, Remote: r.Val}
	switch here, there := row.Local.Stat.Executable(), row.Remote.Executable; {
	case row.Type() != syncplan.File || here == there:
	case here == executable:
		row.Local = new(*row.Local)
		row.Local.Stat.Mode = disk.WithExecutable(row.Local.Stat.Mode, there)
		j.outcome.modePending = true
	case mayChangeLocal:
		row.Remote = new(*row.Remote)
		row.Remote.Executable = here
		j.outcome.modePending = true
	}
	return row
}

func (j *journal) put(l *tree.Local, r *tree.Remote, row tree.Row, received bool) {
	path := l.Path()
	b, id := j.trees.Base.Ensure(path), row.ItemID()
	if old := j.displaced[id]; old != nil && old != b && old.Val.ItemID() == id {
		released := *old.Val.Remote
		released.ID = tree.ReleasedMark + id
		old.Set(tree.Row{Local: old.Val.Local, Remote: &released})
		j.pending.Released = append(j.pending.Released, id)
	}
	agreed, pending := reconcile.AgreedPrivacy(row, b.Val, received)
	if agreed != row.Remote.Privacy {
		row.Remote = new(*row.Remote)
		row.Remote.Privacy = agreed
	}
	j.outcome.modePending = j.outcome.modePending || (pending && j.driveHasMarks)
	b.Set(row)
	j.pending.Puts = append(j.pending.Puts, state.Put{Path: path, ParentID: r.Parent.Val.ID, Row: row})
}

// forget drops the rows at and below a path.
func (j *journal) forget(path string) {
	if b := j.trees.Base.Find(path); b != nil {
		parent := b.Parent
		b.Detach()
		tree.Prune(parent)
	}
	j.pending.Drops = append(j.pending.Drops, path)
}

// invalidateLocal makes a file's row match nothing in the folder, before the folder's change is carried
// across. A crash can leave that work done and unrecorded. If the file then went back to the old content,
// by an undo or a move, it would match the row, and the sync's own work would come back at it as the
// other side's change.
func (j *journal) invalidateLocal(a syncplan.Action) {
	if b := j.trees.Base.Find(a.Path); tree.HasRow(b) && a.Type != syncplan.Folder {
		b.Set(tree.Row{Local: &tree.File{Stat: b.Val.Local.Stat, Parts: b.Val.Local.Parts}, Remote: b.Val.Remote})
		j.pending.InvalidLocal = append(j.pending.InvalidLocal, a.Path)
	}
}

// invalidateRemote is invalidateLocal for a change that the drive has made.
func (j *journal) invalidateRemote(a syncplan.Action) {
	if b := j.trees.Base.Find(a.Path); tree.HasRow(b) && a.Type != syncplan.Folder {
		item := *b.Val.Remote
		item.Hash = ""
		b.Set(tree.Row{Local: b.Val.Local, Remote: &item})
		j.pending.InvalidRemote = append(j.pending.InvalidRemote, a.Path)
	}
}

// moved records a move that the baseline's tree has already.
func (j *journal) moved(from, to string) {
	j.pending.Moves = append(j.pending.Moves, state.Move{From: from, To: to})
}

func (j *journal) noteConflict(conflict state.Conflict) {
	j.pending.Conflicts = append(j.pending.Conflicts, conflict)
}
