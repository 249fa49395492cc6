package syncer

import (
	"context"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
)

// Conflict is one collision between the folder and the drive, with its history.
type Conflict = state.Conflict

// Conflicts returns the folder's unresolved conflicts, or all that it has had. It needs no server.
func (f *Folder) Conflicts(ctx context.Context, all bool) ([]Conflict, error) {
	if !f.store.Exists() {
		return nil, fmt.Errorf("%s has not been synced: run `tidemark sync` on it first", f.config.Dir)
	}
	db, err := f.store.DB(ctx)
	if err != nil {
		return nil, err
	}
	return db.Conflicts(ctx, all)
}

// Resolve settles the newest unresolved conflict of a path, which may be the conflict copy's. keep is
// local, remote, both or manual; the last two change no file. force gives up a version even if it has
// been edited since the conflict.
func (f *Folder) Resolve(ctx context.Context, path, keep string, force bool) (Conflict, *Report, error) {
	resolution, ok := map[string]string{"local": "keep_local", "remote": "keep_remote", "both": "keep_both", "manual": "manual"}[keep]
	if !ok {
		return Conflict{}, nil, fault.Usagef("--keep is local, remote, both or manual, not %q", keep)
	}
	changesFiles := keep == "local" || keep == "remote"
	var conflict Conflict
	report, err := f.withSession(ctx, Options{}, func(s *session) error {
		open, err := f.Conflicts(ctx, false)
		if err != nil {
			return err
		}
		slices.Reverse(open)
		i := slices.IndexFunc(open, func(c Conflict) bool { return c.Path == path || (c.CopyPath == path && path != "") })
		if i < 0 {
			return fmt.Errorf("%s has no unresolved conflict: `tidemark conflicts` lists those there are", path)
		}
		conflict = open[i]
		if changesFiles {
			if conflict, err = s.choose(ctx, apply.Choice{Conflict: conflict, KeepLocal: keep == "local", Force: force}); err != nil {
				return err
			}
		}
		conflict.Resolution, conflict.ResolvedAt, conflict.ResolvedBy = resolution, f.now(), "user"
		conflict.History = append(conflict.History, state.Event{Action: resolution, At: conflict.ResolvedAt, By: "user"})
		if err := f.store.Save(ctx, state.Update{Conflicts: []Conflict{conflict}}); err != nil || !changesFiles {
			return err
		}
		return s.sync(ctx)
	})
	return conflict, report, err
}

// choose leaves one version under the conflict's name. It returns the conflict as it is now.
func (s *session) choose(ctx context.Context, choice apply.Choice) (Conflict, error) {
	// Syncing first puts both versions, as they are now, in the drive, where they stay restorable.
	if err := s.sync(ctx); err != nil {
		return choice.Conflict, err
	}
	// The sync may have moved the conflict's folder.
	open, err := s.folder.Conflicts(ctx, false)
	if err != nil {
		return choice.Conflict, err
	}
	if i := slices.IndexFunc(open, func(c Conflict) bool { return sameConflict(c, choice.Conflict) }); i >= 0 {
		choice.Conflict = open[i]
	}
	seen, err := s.observe(ctx, false)
	if err != nil {
		return choice.Conflict, err
	}
	return choice.Conflict, apply.Resolve(ctx, s.applyConfig(seen), choice)
}

// sameConflict also recognises a conflict that was found again, because its file could not be set aside.
func sameConflict(a, b Conflict) bool {
	return a.ID == b.ID || (a.Path == b.Path && a.LocalHash == b.LocalHash && a.RemoteHash == b.RemoteHash)
}
