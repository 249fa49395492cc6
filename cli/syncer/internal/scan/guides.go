package scan

import (
	"context"
	"errors"
	"sync"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// guideFinder finds the lists of blocks that a file may have had.
type guideFinder struct {
	base *tree.Base
	// byInode has files that may have been renamed.
	byInode map[uint64]*tree.File
	// bySize has the files of the baseline that a new one may be a copy of.
	bySize func() map[int64][][]drive.Block
}

func newGuideFinder(base *tree.Base, byInode map[uint64]*tree.File) guideFinder {
	return guideFinder{base: base, byInode: byInode, bySize: sync.OnceValue(func() map[int64][][]drive.Block {
		lists := map[int64][][]drive.Block{}
		for b := range base.All() {
			if tree.HasRow(b) && b.Val.Local.Blocks() != nil {
				size := b.Val.Local.Size()
				lists[size] = append(lists[size], b.Val.Local.Blocks())
			}
		}
		return lists
	})}
}

// find returns the guides of l, which has this row or none, the likeliest first.
func (g guideFinder) find(l *tree.Local, row *tree.Base, large bool) (guides [][]drive.Block) {
	if tree.HasRow(row) {
		guides = guideOf(row.Val.Local)
	}
	if file := g.byInode[l.Val.Stat.Inode]; file != nil && (!tree.HasRow(row) || file != row.Val.Local) {
		guides = append(guides, guideOf(file)...)
	}
	if len(guides) == 0 && large {
		return g.bySize()[l.Val.Stat.Size]
	}
	return guides
}

func guideOf(file *tree.File) [][]drive.Block {
	if file.Blocks() == nil {
		return nil
	}
	return [][]drive.Block{file.Blocks()}
}

// Recut returns the file at l as it is when cut into these blocks, or nil if it has other content.
func (r Reader) Recut(ctx context.Context, l *tree.Local, blocks []drive.Block) (*tree.File, error) {
	if !tree.MayBeEqual(l.Val.Content(), blocks) {
		return nil, nil
	}
	file, err := r.read(ctx, l, reading{guides: [][]drive.Block{blocks}})
	if errors.Is(err, fault.ErrChanged) || (err == nil && file.Hash != drive.ContentHash(blocks)) {
		return nil, nil
	}
	return file, err
}
