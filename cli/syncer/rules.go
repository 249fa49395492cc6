package syncer

import (
	"context"
	"fmt"
	"slices"

	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
)

// Git's clean, stash and checkout remove an ignore file like any other, and leave the secrets that it
// kept back. So in a work tree the drive's copy stays in force while the file is missing.

const missingRulesWarning = "git may have removed it, so the drive's copy stays in force; " +
	"to drop its rules, leave an empty file there, or run `tidemark sync --force`"

// keepMissingRules brings the stand-ins for missing ignore files up to date, and scans again where they
// have changed.
func (s *session) keepMissingRules(ctx context.Context, seen *observation) error {
	var dirs []string
	if !s.opts.Force {
		dirs = reconcile.MissingRules(seen.trees)
	}
	standIns, scope, changed := map[string]ignore.File{}, &scan.Scope{}, false
	for _, dir := range dirs {
		path := tree.Join(dir, ignore.FileName)
		rules, known := seen.standIns[dir]
		if !known {
			data, err := s.fetchSmall(ctx, seen.trees.Remote(path).Val)
			if err != nil {
				return fmt.Errorf("%s is missing, and the drive's copy cannot be had; put it back, or add --force to do without: %w", path, err)
			}
			rules, _ = ignore.Parse(data) // It was removed because it could not be understood.
			scope.Add(dir)
			changed = true
		}
		standIns[dir] = rules
		seen.missingRules = append(seen.missingRules, path)
	}
	for dir := range seen.standIns {
		if !slices.Contains(dirs, dir) {
			scope.Add(dir)
			changed = true
		}
	}
	seen.standIns = standIns
	if !changed {
		return nil
	}
	// The folders with work waiting are listed again too, so that each failure is reported once.
	for _, dir := range seen.trees.DirtyFolders() {
		scope.Add(dir)
	}
	var err error
	seen.scan, err = scan.Walk(ctx, s.scanConfig(standIns), seen.trees.Local, scope)
	return err
}
