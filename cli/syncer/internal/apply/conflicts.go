package apply

import (
	"context"
	"errors"
	"path"
	"strings"
	"time"

	"github.com/google/uuid"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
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
		if config.Trees.HoldsPrivate(a.Path) {
			j.outcome.fail(a.Path, errors.New("it holds Tidemark's own data, and the drive has a file of its name: rename that on another device"))
			continue
		}
		l := config.Trees.Local.Find(a.Path)
		name := reserveCopyName(config.Trees, l, config.Now())
		j.forget(a.Path)
		j.noteConflict(keptBoth(a, l, config.Trees.Remote(a.Path).Val, name, config.Now()))
		renames = append(renames, rename{l.Spelled(), tree.Join(l.Parent.Spelled(), name)})
	}
	// The rows go before the renames. With its row, a conflict copy would be taken for a move.
	if err := j.commit(ctx); err != nil {
		return err
	}
	folder := newEditor(config, j)
	for _, r := range renames {
		if err := folder.rename(r.from, r.to); err != nil {
			j.outcome.fail(r.from, fault.ChangedIfGone(err))
			continue
		}
		j.outcome.Conflicts++
		j.outcome.copiesMade = true
	}
	return nil
}

// reserveCopyName returns a name beside l that neither side uses, and holds it until the next scan.
func reserveCopyName(trees tree.Trees, l *tree.Local, now time.Time) string {
	ext := path.Ext(l.Name())
	if l.Val.Stat.IsDir() || ext == l.Name() || len(ext) > 32 {
		ext = ""
	}
	for at := now.UTC(); ; at = at.Add(time.Second) {
		tail := ignore.ConflictInfix + at.Format("20060102T150405") + ext
		stem := strings.TrimSuffix(l.Name(), ext)
		name := strings.ToValidUTF8(stem[:min(len(stem), drive.MaxNameBytes-len(tail))], "") + tail
		key := tree.Join(l.Parent.Path(), tree.Key(name))
		if trees.Local.Find(key) == nil && trees.Remote(key) == nil && trees.Base.Find(key) == nil {
			l.Parent.Add(name, tree.NewEntry(&tree.File{}, tree.Failed))
			return name
		}
	}
}

// keptLocal describes a conflict in which the local file is the only version left.
func keptLocal(a syncplan.Action, l *tree.Local, now time.Time) state.Conflict {
	return state.Conflict{
		ID: uuid.NewString(), Path: a.Path, Type: a.Conflict, DetectedAt: now, Resolution: state.Unresolved,
		LocalHash: l.Val.Hash, LocalMtime: record.Time(l.Val.Stat.Mtime),
		History: []state.Event{{Action: "detected", At: now, By: "auto"}, {Action: "keep_local", At: now, By: "auto"}},
	}
}

// keptBoth describes a conflict in which the local file takes another name.
func keptBoth(a syncplan.Action, l *tree.Local, item *tree.Item, copyName string, now time.Time) state.Conflict {
	conflict := keptLocal(a, l, now)
	conflict.ItemID, conflict.RemoteHash, conflict.RemoteMtime = item.ID, item.Hash, item.ModTime()
	conflict.CopyPath = tree.Join(l.Parent.Path(), tree.Key(copyName))
	conflict.History[1].Action, conflict.History[1].Renamed = "keep_both", copyName
	return conflict
}
