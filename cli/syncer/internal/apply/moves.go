package apply

import (
	"cmp"
	"context"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// performMoves makes the folder and the drive match the trees, or sets [Outcome.MovesUndone].
func performMoves(ctx context.Context, config Config, j *journal, moves []reconcile.Move) error {
	split := slices.IndexFunc(moves, func(m reconcile.Move) bool { return m.Remote != nil })
	if split < 0 {
		split = len(moves)
	}
	folder := newEditor(config, j)
	for _, m := range moves[:split] {
		if moveOnDisk(ctx, folder, m) != nil {
			// The next cycle copies the item instead, and reports whatever is in the way of that.
			j.outcome.Unmovable, j.outcome.MovesUndone = []string{m.ItemID}, true
			return j.commit(ctx)
		}
	}
	changeOf := func(m *reconcile.Move) drive.Change { return remote.Restate(tree.Wire(m.Remote)) }
	done, err := sendPages(ctx, j, moves[split:], changeOf, func(m *reconcile.Move) {
		if m.Kind == reconcile.MoveRemote {
			j.moved(m.From, m.To)
			j.outcome.Moved++
		}
	})
	j.outcome.MovesUndone = !done
	return cmp.Or(err, j.commit(ctx))
}

func moveOnDisk(ctx context.Context, folder editor, m reconcile.Move) error {
	switch m.Kind {
	case reconcile.MkdirLocal:
		made, err := folder.mkdir(m.DiskTo, m.Privacy)
		if err == nil {
			m.Local.Set(made)
		}
		return err
	case reconcile.MoveLocal:
		if st, err := folder.root.Lstat(m.DiskFrom); err != nil || st.Inode != m.Local.Val.Stat.Inode {
			return fault.ErrChanged
		}
		// A program goes on writing to a file that is renamed, but a database must stay with its journal.
		isDatabase, err := folder.reader.Detach(ctx, m.DiskFrom)
		if isDatabase && err != nil {
			return err
		}
		if scan.HoldsOpenDatabase(folder.root, m.Local, m.DiskFrom) {
			return fault.ErrInUse
		}
		if err := folder.rename(m.DiskFrom, m.DiskTo); err != nil {
			return err
		}
		if isDatabase {
			snapshot.RemoveSideFiles(folder.root, m.DiskFrom)
			folder.journal.outcome.databaseMoved = true
		}
		folder.journal.outcome.Moved++
	default:
	}
	folder.journal.moved(m.From, m.To)
	return nil
}
