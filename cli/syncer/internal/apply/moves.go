package apply

import (
	"cmp"
	"context"
	"slices"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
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
		if moveOnDisk(folder, m) != nil {
			// The next cycle copies the item instead, and reports whatever is in the way of that.
			j.outcome.Unmovable, j.outcome.MovesUndone = []string{m.ItemID}, true
			return j.commit(ctx)
		}
	}
	changeOf := func(m *reconcile.Move) drive.Change { return remote.Restate(tree.Wire(m.Remote)) }
	weigh := func(m *reconcile.Move) (int, int) { return remote.WeighChange(new(changeOf(m))) }
	for _, page := range remote.Pages(moves[split:], config.Conn.PageSize, weigh) {
		changes := make([]drive.Change, len(page))
		for i := range page {
			changes[i] = changeOf(&page[i])
		}
		if done, err := j.send(ctx, changes); !done {
			j.outcome.MovesUndone = true
			return cmp.Or(err, j.commit(ctx))
		}
		for _, m := range page {
			if m.Kind == reconcile.MoveRemote {
				j.moved(m.From, m.To)
				j.outcome.Moved++
			}
		}
		if err := j.commit(ctx); err != nil {
			return err
		}
	}
	return j.commit(ctx)
}

func moveOnDisk(folder editor, m reconcile.Move) error {
	switch m.Kind {
	case reconcile.MkdirLocal:
		made, err := folder.mkdir(m.DiskTo)
		if err == nil {
			m.Local.Set(made)
		}
		return err
	case reconcile.MoveLocal:
		if st, err := folder.root.Lstat(m.DiskFrom); err != nil || st.Inode != m.Local.Val.Stat.Inode {
			return fault.ErrChanged
		}
		if err := folder.rename(m.DiskFrom, m.DiskTo); err != nil {
			return err
		}
		folder.journal.outcome.Moved++
	default:
	}
	folder.journal.moved(m.From, m.To)
	return nil
}
