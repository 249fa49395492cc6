package apply

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/repos"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/snapshot"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/internal/record"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// setAsideConflicts renames the local side of each conflict. Both versions are new files then, which
// the next cycle syncs in the ordinary way. It commits all that the journal holds.
func setAsideConflicts(ctx context.Context, config Config, j *journal, actions []syncplan.Action) error {
	type rename struct{ from, to string }
	var renames []rename
	for _, a := range actions {
		if a.Kind != syncplan.KeepBoth {
			continue
		}
		l := config.Trees.Local.Find(a.Path)
		name := reserveCopyName(config, l.Parent, l.Name(), l.Val.Stat.IsDir())
		if err := checkMayLeave(config, l, name); err != nil {
			j.outcome.fail(a.Path, err)
			continue
		}
		j.forget(a.Path)
		j.noteConflict(keptBoth(config, a, l.Val.File, config.Trees.Remote(a.Path).Val, name))
		renames = append(renames, rename{l.Spelled(), tree.Join(l.Parent.Spelled(), name)})
	}
	// The rows go before the renames. With its row, a conflict copy would be taken for a move.
	if err := j.commit(ctx); err != nil {
		return err
	}
	folder := newEditor(config, j)
	for _, r := range renames {
		isDatabase, err := config.Reader.Detach(ctx, r.from)
		if err == nil {
			err = folder.rename(r.from, r.to)
		}
		if err != nil {
			j.outcome.fail(r.from, fault.ChangedIfGone(err))
			continue
		}
		if isDatabase {
			snapshot.RemoveSideFiles(config.Root, r.from)
		}
		if !git.IsBookkeeping(r.from) {
			j.outcome.Conflicts++
		}
		j.outcome.copiesMade = true
	}
	return nil
}

// checkMayLeave says why l cannot be set aside under another name.
func checkMayLeave(config Config, l *tree.Local, name string) error {
	if config.Trees.HoldsPrivate(l.Path()) {
		return errors.New("it holds Tidemark's own data, and the drive has a file of its name: rename that on another device")
	}
	if path := config.Trees.WouldExpose(l, tree.Join(l.Parent.Path(), tree.Key(name))); path != "" {
		return fmt.Errorf("the drive has a file of its name, and in a conflict copy %s would no longer be ignored: rename either yourself", path)
	}
	return scan.CheckIdle(config.Root, l.Spelled())
}

// reserveCopyName returns a name for a conflict copy that neither side uses, and holds it until the next scan.
func reserveCopyName(config Config, dir *tree.Local, original string, isDir bool) string {
	trees, packed := config.Trees, repos.PackedIn(config.Root, dir)
	for at := config.Now(); ; at = at.Add(time.Second) {
		name := ignore.ConflictName(original, isDir, at, drive.MaxNameBytes)
		path := tree.Join(dir.Path(), tree.Key(name))
		if trees.Local.Find(path) == nil && trees.Remote(path) == nil && trees.Base.Find(path) == nil && !slices.Contains(packed, name) {
			dir.Add(name, tree.NewEntry(&tree.File{}, tree.Failed))
			return name
		}
	}
}

// keptLocal describes a conflict in which the local file is the only version left.
func keptLocal(config Config, a syncplan.Action, file *tree.File, itemID string) state.Conflict {
	now := config.Now()
	return state.Conflict{
		ID: uuid.NewString(), ItemID: itemID, Path: a.Path, Type: a.Conflict, Device: config.Device, DetectedAt: now, Resolution: state.Unresolved,
		LocalHash: file.Hash, LocalMtime: record.Time(file.Stat.Mtime),
		History: []state.Event{{Action: "detected", At: now, By: "auto"}, {Action: "keep_local", At: now, By: "auto"}},
	}
}

// keptBoth describes a conflict in which the local file takes another name. item is nil for a packed ref.
func keptBoth(config Config, a syncplan.Action, file *tree.File, item *tree.Item, copyName string) state.Conflict {
	conflict := keptLocal(config, a, file, "")
	if item != nil {
		conflict.ItemID, conflict.RemoteHash, conflict.RemoteMtime = item.ID, item.Hash, item.ModTime()
	}
	conflict.CopyPath = tree.Join(tree.Dir(a.Path), tree.Key(copyName))
	conflict.History[1].Action, conflict.History[1].Renamed = "keep_both", copyName
	return conflict
}
