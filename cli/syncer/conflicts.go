package syncer

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/conflicts"
	"tidemark/cli/syncer/internal/git"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/state"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
)

// Conflict is one collision between the folder and the drive, with its history.
type Conflict = state.Conflict

// Conflicts returns the folder's unresolved conflicts, or all that it has had, whichever device found
// them. One whose copy is no longer in the folder counts as resolved by hand. It needs no server.
func (f *Folder) Conflicts(ctx context.Context, all bool) ([]Conflict, error) {
	known, copied, err := f.knownConflicts(ctx)
	if err != nil {
		return nil, err
	}
	listed := []Conflict{}
	for _, c := range known {
		if c.Resolution == state.Unresolved && !f.holds(copied, conflicts.Subject(c)) {
			c.Resolution, c.ResolvedBy = "manual", "user"
		} else if c.Resolution == state.Unresolved && git.IsBookkeeping(c.Path) {
			c.Resolution, c.ResolvedBy = "keep_both", "auto"
		}
		if all || c.Resolution == state.Unresolved {
			listed = append(listed, c)
		}
	}
	return listed, nil
}

// knownConflicts returns this device's records and the drive's marks, and the drive as last seen.
func (f *Folder) knownConflicts(ctx context.Context) ([]Conflict, *tree.Drive, error) {
	if !f.store.Exists() {
		return nil, nil, fmt.Errorf("%s has not been synced: run `tidemark sync` on it first", f.config.Dir)
	}
	db, err := f.store.DB(ctx)
	if err != nil {
		return nil, nil, err
	}
	records, err := db.Conflicts(ctx)
	if err != nil {
		return nil, nil, err
	}
	copied, _, err := db.Drive(ctx, slices.Values([]drive.Item{}))
	if err != nil {
		return nil, nil, err
	}
	return conflicts.Merge(records, copied), copied, nil
}

// holds reports whether the folder has something at a path of keys, spelled so or as in the drive.
func (f *Folder) holds(copied *tree.Drive, path string) bool {
	_, err := os.Lstat(filepath.Join(f.config.Dir, path))
	if r := copied.Root.Find(path); err != nil && r != nil {
		_, err = os.Lstat(filepath.Join(f.config.Dir, r.Spelled()))
	}
	return err == nil
}

// publishConflicts marks in the drive the conflicts that this device has found or resolved. It returns
// how many marks it set. If another device is first, a later sync tries again.
func (s *session) publishConflicts(ctx context.Context, seen *observation) (int, error) {
	if !s.features.Marks {
		return 0, nil
	}
	db, err := s.folder.store.DB(ctx)
	if err != nil {
		return 0, err
	}
	records, err := db.Conflicts(ctx)
	if err != nil {
		return 0, err
	}
	changes := conflicts.Unpublished(records, seen.trees)
	if len(changes) == 0 {
		return 0, nil
	}
	// The cycle's own commits have moved the cursor on.
	if seen.head, err = s.folder.store.Head(ctx); err != nil {
		return 0, err
	}
	done, err := apply.Commit(ctx, s.applyConfig(seen), changes)
	if remote.Raced(err) {
		err = nil
	}
	return len(done), err
}
