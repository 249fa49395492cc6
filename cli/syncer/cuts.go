package syncer

import (
	"context"

	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Equal content that two devices have cut in different ways has two hashes.

// adoptCuts gives the drive's blocks to each file that would otherwise conflict with its own content.
func (s *session) adoptCuts(ctx context.Context, seen *observation) error {
	trees := seen.trees
	for _, dir := range trees.DirtyFolders() {
		rows, items := trees.Base.Find(dir), trees.Remote(dir)
		for _, l := range trees.Local.Find(dir).SortedWhere(func(l *tree.Local) bool { return !l.Val.Skipped() && drive.IsList(l.Val.Hash) }) {
			b, r := rows.Kid(l.Key), items.Kid(l.Key)
			if r == nil || (tree.HasRow(b) && (b.Val.Local.Hash == l.Val.Hash || b.Val.Remote.Hash == r.Val.Hash)) {
				continue
			}
			file, err := s.recut(ctx, seen, l, r.Val)
			if err != nil {
				return err
			} else if file != nil {
				l.Set(tree.Entry{File: file})
			}
		}
	}
	return nil
}

// recut returns the file at l with the blocks of item, if it has that content under another hash.
func (s *session) recut(ctx context.Context, seen *observation, l *tree.Local, item *tree.Item) (*tree.File, error) {
	if !drive.IsList(item.Hash) || item.Hash == l.Val.Hash || item.Size != l.Val.Size() {
		return nil, nil
	}
	blocks, err := s.connect(seen.head.Drive).Blocks(ctx, item)
	if err != nil || blocks == nil {
		return nil, err
	}
	file, _ := s.reader().Recut(ctx, l, blocks) // A file that cannot be read again is kept twice.
	return file, ctx.Err()
}

// overlookRecuts finds the files that are changed here, and that an older release has only sent again with other
// cuts. Their rows then say that the drive's content is the same.
func (s *session) overlookRecuts(ctx context.Context, seen *observation, views []reconcile.View) error {
	for i, v := range views {
		if v.Row.Remote == nil || v.Remote == nil || !v.ChangedHere() || !v.ChangedThere() || v.SidesAgree() {
			continue
		}
		was := v.Row.Local.Blocks()
		if was == nil || !drive.IsList(v.Remote.Hash) || tree.SizeOf(was) != v.Remote.Size || drive.ContentHash(was) != v.Row.Remote.Hash {
			continue
		}
		blocks, err := s.connect(seen.head.Drive).Blocks(ctx, v.Remote)
		if err != nil {
			return err
		}
		if tree.MayBeEqual(was, blocks) && s.link.SameContent(ctx, blocks, was) {
			views[i].Row.Remote = new(*v.Row.Remote)
			views[i].Row.Remote.Hash = v.Remote.Hash
		}
	}
	return nil
}

// rememberCuts keeps the blocks of the files that are about to become conflict copies, and so to lose their rows.
func (s *session) rememberCuts(seen *observation, actions []syncplan.Action) {
	for _, a := range actions {
		if a.Kind != syncplan.KeepBoth {
			continue
		}
		if file := seen.trees.Local.Find(a.Path).Val.File; file.Blocks() != nil {
			s.setAside = append(s.setAside, &tree.File{Stat: file.Stat, Parts: tree.PartsOf(file.Blocks())})
		}
	}
}
