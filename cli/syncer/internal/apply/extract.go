package apply

import (
	"cmp"
	"context"
	"errors"

	"tidemark/cli/syncer/internal/disk"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

var errInTheWay = errors.New("something else has that name already, and was left as it is")

// PlanExtract returns the actions that write the drive's tree into a folder which does not sync. It fills in the
// folder's tree as far as they need it. Nothing is overwritten: a file that is there with the right content is
// passed over, and any other is a failure. With no Root, the folder is taken for empty.
func PlanExtract(ctx context.Context, config Config) (*remote.Plan, Outcome, error) {
	x := &extraction{Config: config, plan: &remote.Plan{Lists: map[string][]drive.Block{}}}
	top := config.Trees.Local
	if config.Root == nil {
		top = nil
	}
	err := x.planFolder(ctx, config.Trees.Drive.Root, top)
	return x.plan, x.outcome, err
}

// Extract carries out a plan of [PlanExtract]. Config needs no Store.
func Extract(ctx context.Context, config Config, plan *remote.Plan) (Outcome, error) {
	var outcome Outcome
	j := newJournal(config, &outcome)
	err := cmp.Or(newPuller(config, j, plan).run(ctx), j.commit(ctx))
	return outcome, err
}

type extraction struct {
	Config
	plan    *remote.Plan
	outcome Outcome
}

// planFolder plans the content of a folder, which is at l already unless that is nil.
func (x *extraction) planFolder(ctx context.Context, folder *tree.Remote, l *tree.Local) error {
	if l != nil {
		entries, err := x.Root.List(l.Spelled())
		if err != nil {
			return err
		}
		l.Val.Extras = &tree.Extras{}
		for _, e := range entries {
			if ignore.IsTemp(e.Name) {
				l.Val.Extras.Temps = append(l.Val.Extras.Temps, e.Name)
			} else if folder.Kid(tree.Key(e.Name)) != nil {
				l.Add(e.Name, tree.Entry{File: &tree.File{Stat: e.Stat}})
			}
		}
	}
	for _, r := range folder.Sorted() {
		if err := x.planItem(ctx, r, l.Kid(r.Key)); err != nil {
			return err
		}
	}
	return nil
}

func (x *extraction) planItem(ctx context.Context, r *tree.Remote, l *tree.Local) (err error) {
	item := r.Val
	if drive.IsList(item.Hash) && x.plan.Lists[item.Hash] == nil {
		if x.plan.Lists[item.Hash], err = x.Conn.Blocks(ctx, item); err != nil {
			return err
		}
	}
	switch {
	case l != nil && (l.Val.Type() != item.Type || (item.Type != syncplan.Folder && !x.holds(l, item))):
		x.outcome.fail(r.Path(), errInTheWay)
		l.Detach()
	case item.Type == syncplan.Folder:
		if l == nil {
			x.plan.Actions = append(x.plan.Actions, syncplan.Action{Kind: syncplan.CreateLocalFolder, Path: r.Path(), Type: item.Type})
		}
		return x.planFolder(ctx, r, l)
	case l == nil:
		x.plan.Actions = append(x.plan.Actions, syncplan.Action{Kind: syncplan.Download, Path: r.Path(), Type: item.Type, Executable: item.Executable})
	}
	return nil
}

// holds reports whether a file or link has an item's content. What cannot be read does not.
func (x *extraction) holds(l *tree.Local, item *tree.Item) bool {
	if item.Type == syncplan.Symlink {
		target, err := x.Root.Readlink(l.Spelled())
		return err == nil && target == item.Target
	}
	file, err := x.Root.Read(l.Spelled())
	if err != nil {
		return false
	}
	defer file.Release()
	blocks := item.Content(x.plan.Lists[item.Hash])
	same := file.Opened.Size == item.Size && tree.SizeOf(blocks) == item.Size
	for offset, b := range tree.Offsets(blocks) {
		same = same && hasBlock(file, x.Conn.Key.Hash, offset, b)
	}
	return same
}

// hasBlock is false for a range that cannot be read.
func hasBlock(file *disk.File, hash func([]byte) string, offset int64, b drive.Block) (has bool) {
	_ = file.WithRange(offset, b.Length, func(data []byte) error {
		has = hash(data) == b.Hash
		return nil
	})
	return has
}
