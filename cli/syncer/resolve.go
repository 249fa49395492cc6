package syncer

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/state"
)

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
		open, err := f.unresolved(ctx)
		if err != nil {
			return err
		}
		slices.Reverse(open)
		i := slices.IndexFunc(open, func(c Conflict) bool { return c.Path == path || (c.CopyPath == path && path != "") })
		if i < 0 {
			return fmt.Errorf("%s has no unresolved conflict: `tidemark conflicts` lists those there are", path)
		}
		conflict = open[i]
		if err := checkNotGits(conflict); err != nil && keep == "local" {
			return err
		}
		if changesFiles {
			if conflict, err = s.choose(ctx, apply.Choice{Conflict: conflict, KeepLocal: keep == "local", Force: force}); err != nil {
				return err
			}
		}
		conflict.Resolution, conflict.ResolvedAt, conflict.ResolvedBy = resolution, f.now(), "user"
		conflict.History = append(conflict.History, state.Event{Action: resolution, At: conflict.ResolvedAt, By: "user"})
		if err := f.store.Save(ctx, state.Update{Conflicts: []Conflict{conflict}}); err != nil {
			return err
		}
		if changesFiles {
			return s.sync(ctx)
		}
		// This needs no server. If the other devices cannot be told now, the next sync tells them.
		if seen, err := s.observe(ctx, false); err == nil {
			_, _ = s.publishConflicts(ctx, seen)
		}
		return nil
	})
	return conflict, report, err
}

// checkNotGits refuses a conflict in what says which commit is checked out. Only git can change the index
// and the work tree along with that.
func checkNotGits(conflict Conflict) error {
	if _, branch, ok := strings.Cut(conflict.CopyPath, ".git/refs/heads/"); ok {
		return fault.Usagef("%s is a git branch, and its index and work tree must change with it: run `git stash -u`, "+
			"then `git merge %[2]s` or `git reset --hard %[2]s`, and delete that branch", conflict.Path, branch)
	}
	if strings.HasSuffix(conflict.Path, ".git/HEAD") {
		return fault.Usagef("%s says which branch is checked out, and the index and work tree must change with it: "+
			"use --keep remote, and then `git switch`", conflict.Path)
	}
	return nil
}

// unresolved also has the conflicts whose copy is not in the folder.
func (f *Folder) unresolved(ctx context.Context) ([]Conflict, error) {
	known, _, err := f.knownConflicts(ctx)
	return slices.DeleteFunc(known, func(c Conflict) bool { return c.Resolution != state.Unresolved }), err
}

// choose leaves one version under the conflict's name. It returns the conflict as it is now.
func (s *session) choose(ctx context.Context, choice apply.Choice) (Conflict, error) {
	// Syncing first puts both versions, as they are now, in the drive, where they stay restorable.
	if err := s.sync(ctx); err != nil {
		return choice.Conflict, err
	}
	// The sync may have moved the conflict's folder.
	open, err := s.folder.unresolved(ctx)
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
