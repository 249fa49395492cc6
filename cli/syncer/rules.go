package syncer

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/reconcile"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
)

// Git's clean, stash and checkout remove an ignore file like any other, and leave the secrets that it
// kept back. So in a work tree the drive's copy stays in force while the file is missing. Not even
// Force changes that, since it is given for other reasons.

const missingRulesWarning = "git may have removed it, so the drive's copy stays in force; to drop its rules, sync it as an empty file"

// keepMissingRules brings the stand-ins for missing ignore files up to date, and scans again where they
// have changed. One stand-in can make another count, by turning .gitignore files on.
func (s *session) keepMissingRules(ctx context.Context, seen *observation) error {
	for {
		missing := reconcile.MissingRules(seen.trees, s.inRepository)
		paths := slices.Sorted(maps.Keys(missing))
		if slices.Equal(paths, slices.Sorted(maps.Keys(seen.standIns))) {
			return nil
		}
		// The folders with work waiting are listed again too, so that each failure is found again.
		scope := &scan.Scope{}
		for _, dir := range seen.trees.DirtyFolders() {
			scope.Add(dir)
		}
		for path := range seen.standIns {
			scope.Add(tree.Dir(path))
		}
		seen.standIns = map[string]ignore.File{}
		for _, path := range paths {
			data, err := s.fetchSmall(ctx, missing[path])
			if err != nil {
				return fmt.Errorf("%s is missing, and the drive's copy cannot be had; put it back, or an empty file in its place: %w", path, err)
			}
			seen.standIns[path], _ = ignore.Parse(data) // One that cannot be understood was removed for that.
		}
		var err error
		if seen.scan, err = scan.Walk(ctx, s.scanConfig(seen.standIns), seen.trees.Local, scope); err != nil {
			return err
		}
	}
}

// withoutMissingRules takes out the deletes of missing ignore files. It also takes out, and reports, all
// in a folder that a move has brought such a file's row to, since that was scanned without its rules.
func (s *session) withoutMissingRules(seen *observation, changes reconcile.Changes) (views []reconcile.View, heldBack bool) {
	views = slices.DeleteFunc(changes.Views, func(v reconcile.View) bool {
		_, missing := seen.standIns[v.Path]
		return missing
	})
	if len(changes.Moves) == 0 {
		return views, false
	}
	for path := range reconcile.MissingRules(seen.trees, s.inRepository) {
		if _, known := seen.standIns[path]; !known {
			views, heldBack = reconcile.WithoutFolder(views, tree.Dir(path)), true
		}
	}
	return views, heldBack
}

// putBackOrphanedRules writes each missing ignore file that the drive no longer has at its path, and reports
// whether there was any. Its row alone would not outlast a reset, or the deletion of the work tree's .git.
func (s *session) putBackOrphanedRules(ctx context.Context, seen *observation, moves []reconcile.Move) (bool, error) {
	if len(seen.standIns) == 0 {
		return false, nil
	}
	missing, written := reconcile.MissingRules(seen.trees, s.inRepository), false
	for _, path := range slices.Sorted(maps.Keys(seen.standIns)) {
		// The trees show the moves as done, and the disk does not.
		movedHere := slices.ContainsFunc(moves, func(m reconcile.Move) bool { return m.Kind == reconcile.MoveLocal && tree.Below(path, m.To) })
		if missing[path] == nil || seen.trees.Remote(path) != nil || movedHere {
			continue
		}
		data, err := s.fetchSmall(ctx, missing[path])
		if err == nil {
			err = apply.PutBackRules(ctx, s.applyConfig(seen), path, data)
		}
		if err != nil {
			return false, err
		}
		written = true
	}
	return written, nil
}

// findHeirs returns the new folders that the rules of a missing ignore file may be meant for.
func (s *session) findHeirs(ctx context.Context, seen *observation) []reconcile.Heir {
	type fetched struct {
		data []byte
		err  error
	}
	byHash := map[string]fetched{}
	heirs := reconcile.Heirs(seen.trees, s.inRepository)
	for i, heir := range heirs {
		item := heir.Row.Val.Remote
		file, ok := byHash[item.Hash]
		if !ok {
			file.data, file.err = s.fetchSmall(ctx, item)
			byHash[item.Hash] = file
		}
		rules, _ := ignore.Parse(file.data) // One that cannot be understood was removed for that.
		// Rules that cannot be had may cover anything.
		heirs[i].AtRisk = file.err != nil || heir.Covered(seen.trees, rules)
	}
	return heirs
}

// checkResetKeepsRules refuses a reset while only the baseline keeps some files back. A reset is also the
// way out when the baseline cannot be used, so a failure to look is no reason to refuse.
func (f *Folder) checkResetKeepsRules(ctx context.Context) (refusal error) {
	if !f.store.Exists() {
		return nil
	}
	_, _ = f.withSession(ctx, Options{DryRun: true, Force: true}, func(s *session) error {
		seen, err := s.observe(ctx, false)
		if err != nil {
			return err
		}
		var needed []string
		for path := range seen.standIns {
			if seen.trees.Remote(path) == nil {
				needed = append(needed, path)
			}
		}
		for _, heir := range s.findHeirs(ctx, seen) {
			if heir.AtRisk {
				needed = append(needed, tree.Join(heir.Folder.Spelled(), heir.Row.Key))
			}
		}
		if len(needed) > 0 {
			refusal = fault.Unsafef("a reset would forget the rules of a missing ignore file, and send what they keep back. Nothing was changed. "+
				"First write %s with the rules that you want, or as an empty file", slices.Min(needed))
		}
		return nil
	})
	return refusal
}
