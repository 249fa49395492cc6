package apply

import (
	"context"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// carryPrivacy comes before any transfer, so that a folder is closed before files arrive in it.
func carryPrivacy(ctx context.Context, config Config, j *journal, changes []reconcile.PrivacyChange) error {
	var toDrive []reconcile.PrivacyChange
	for _, change := range changes {
		if change.ToDrive {
			toDrive = append(toDrive, change)
		} else if err := restrict(config, j, change); err != nil {
			j.outcome.fail(change.Local.Path(), fault.ChangedIfGone(err))
		}
		if err := j.commitIfFull(ctx); err != nil {
			return err
		}
	}
	changeOf := func(change *reconcile.PrivacyChange) drive.Change {
		restated := remote.Restate(tree.Wire(change.Remote))
		restated.Privacy = tree.WirePrivacy(change.Privacy)
		return restated
	}
	_, err := sendPages(ctx, j, toDrive, changeOf, func(change *reconcile.PrivacyChange) {
		j.agree(change.Local, change.Remote)
		j.outcome.Updated++
	})
	return err
}

func restrict(config Config, j *journal, change reconcile.PrivacyChange) error {
	l := change.Local
	if err := config.Root.Restrict(l.Spelled(), change.Privacy); err != nil {
		return err
	}
	st, err := config.Root.Lstat(l.Spelled())
	if err != nil {
		return err
	}
	// Only the privacy is taken from the new mode, so that any other change still shows.
	file := &tree.File{Stat: l.Val.Stat, Hash: l.Val.Hash, Parts: l.Val.Parts}
	file.Stat.Mode = st.Privacy().Restrict(file.Stat.Mode)
	l.Set(tree.Entry{File: file, Extras: l.Val.Extras})
	j.agreeOnReceived(l, change.Remote, file.Stat.Executable())
	j.outcome.Updated++
	return nil
}
