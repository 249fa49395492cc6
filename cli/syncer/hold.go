package syncer

import (
	"context"
	"fmt"

	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/state"
)

// findDoubt returns the deletes among the views that need the user's word.
func (s *session) findDoubt(ctx context.Context, seen *observation, views []reconcile.View) (reconcile.Doubt, error) {
	deletes := reconcile.Deletes(views, seen.trees.Local)
	if len(deletes) == 0 || s.opts.Force {
		return reconcile.Doubt{}, nil
	}
	db, err := s.folder.store.DB(ctx)
	if err != nil {
		return reconcile.Doubt{}, err
	}
	earlier, err := db.Hold(ctx)
	if err != nil {
		return reconcile.Doubt{}, err
	}
	doubt := reconcile.Doubtful(deletes, seen.trees.Base, reconcile.Doubt(earlier), reconcile.GitWasUsed(views))
	// A watch goes on, and the files that it adds must not water the deletes down to under half.
	if s.events != nil && len(doubt.Paths) > 0 && (doubt.Files != earlier.Files || len(doubt.Paths) > len(earlier.Paths)) {
		err = s.folder.store.Save(ctx, state.Update{Hold: state.Hold(doubt)})
	}
	return doubt, err
}

const waysOutOfDoubt = "If that is what you want, run `tidemark sync --force` on it; to get the files back, `tidemark sync --reset`, " +
	"and then `tidemark restore --deleted` on their folder for any that an earlier sync has deleted"

// errDoubt stops a single sync. It is nil if there is no doubt.
func (s *session) errDoubt(doubt reconcile.Doubt) error {
	if len(doubt.Paths) == 0 {
		return nil
	}
	return fault.Unsafef("this sync would delete %d of %d files from drive %q, because they are gone from %s. Nothing was deleted. %s",
		len(doubt.Paths), doubt.Files, s.bound.Drive.Name, s.folder.config.Dir, waysOutOfDoubt)
}

// describeHold is what a watch says of a doubt, or "" if there is none.
func (s *session) describeHold(doubt reconcile.Doubt) string {
	if len(doubt.Paths) == 0 {
		return ""
	}
	return fmt.Sprintf("%d of %d files, such as %q, are gone from %s. They are held back from being deleted in drive %q, and the rest goes on syncing. %s",
		len(doubt.Paths), doubt.Files, doubt.Paths[0], s.folder.config.Dir, s.bound.Drive.Name, waysOutOfDoubt)
}
