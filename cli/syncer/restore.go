package syncer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"tidemark/cli/syncer/internal/apply"
	"tidemark/cli/syncer/internal/bind"
	"tidemark/cli/syncer/internal/fault"
	"tidemark/cli/syncer/internal/history"
	"tidemark/cli/syncer/internal/ignore"
	"tidemark/cli/syncer/internal/remote"
	"tidemark/cli/syncer/internal/scan"
	"tidemark/cli/syncer/internal/tree"
	"tidemark/shared/drive"
	"tidemark/shared/syncplan"
)

// Versions returns what a path holds and has held, newest first. States that differ only in name,
// mode or time count as one version.
func (f *Folder) Versions(ctx context.Context, path string) ([]drive.Version, error) {
	head, err := f.store.Head(ctx)
	if err != nil {
		return nil, err
	}
	if path == "" {
		return nil, fault.Usagef("%s is the synced folder itself: name a file in it", f.config.Dir)
	}
	conn := f.connect(head.Drive)
	if conn.Key, _, err = bind.KeyOf(ctx, f.bindConfig(nil, Options{}), head.Drive); err != nil {
		return nil, err
	}
	return history.Versions(ctx, conn, path)
}

// Moment picks what to restore: a version, a time, all that has been deleted from a folder, or with none of
// these the state before a delete.
type Moment struct {
	Version int64
	At      time.Time
	Deleted bool
}

// Restore makes path, a file or a folder, hold again what it held at a moment, and returns how many
// files that changed. It deletes nothing, and what it replaces becomes a version in its turn.
func (f *Folder) Restore(ctx context.Context, path string, moment Moment) (restored int, report *Report, err error) {
	report, err = f.withSession(ctx, Options{}, func(s *session) (err error) {
		restored, err = s.restore(ctx, f.query(path, moment))
		return err
	})
	return restored, report, err
}

// PlanRestore is [Folder.Restore] without any change. The report lists the paths.
func (f *Folder) PlanRestore(ctx context.Context, path string, moment Moment) (restored int, report *Report, err error) {
	report, err = f.withSession(ctx, Options{DryRun: true}, func(s *session) error {
		_, plan, err := s.planRestore(ctx, f.query(path, moment))
		for _, change := range plan.Changes {
			s.report.Planned = append(s.report.Planned, Planned{Action: "restore", Path: change.Path})
			if change.Type != syncplan.Folder {
				restored++
			}
		}
		plan.addProblems(s.report)
		return err
	})
	return restored, report, err
}

func (f *Folder) query(path string, moment Moment) history.Query {
	return history.Query{Dir: f.config.Dir, Path: path, Version: moment.Version, At: moment.At, Deleted: moment.Deleted}
}

const keptRulesWarning = "its rules of that time could let secrets through, so they were not restored; restore it by its own name if you want them"

// restorePlan is a restoration, and the paths to warn of.
type restorePlan struct {
	history.Restoration
	warnings []Problem
}

func (p restorePlan) addProblems(report *Report) {
	report.addFailures(p.Blocked)
	report.Skipped = append(report.Skipped, p.warnings...)
}

func (s *session) restore(ctx context.Context, query history.Query) (restored int, err error) {
	// What is in the folder goes up first, so that the restore itself can be undone.
	if err := s.sync(ctx); errors.Is(err, ErrUnsafe) {
		return 0, fmt.Errorf("a restore begins with a sync, and %w", err)
	} else if err != nil {
		return 0, err
	}
	seen, plan, err := s.planRestore(ctx, query)
	if err != nil {
		return 0, err
	}
	config := s.applyConfig(seen)
	readable, unreadable, err := s.probe(ctx, config.Conn, plan.Changes)
	if err != nil {
		return 0, err
	}
	plan.Blocked = append(plan.Blocked, unreadable...)
	done, err := apply.Commit(ctx, config, readable)
	for _, change := range done {
		if change.Type != syncplan.Folder {
			restored++
		}
	}
	if remote.Raced(err) {
		return restored, fmt.Errorf("restore again: %w", err)
	} else if err != nil {
		return restored, err
	}
	err = s.sync(ctx)
	plan.addProblems(s.report)
	return restored, err
}

func (s *session) planRestore(ctx context.Context, query history.Query) (seen *observation, plan restorePlan, err error) {
	if seen, err = s.observe(ctx, false); err != nil {
		return nil, plan, err
	}
	conn := s.connect(seen.head.Drive)
	// A dry run has not sent the folder's own deletes and edits.
	query.OrPresent = s.opts.DryRun && seen.trees.Local.Find(query.Path) == nil
	found, err := history.Find(ctx, conn, query)
	if err != nil {
		return nil, plan, err
	}
	if s.opts.DryRun {
		forgetChangedHere(seen.trees, query.Path, found.Past)
	}
	if found.Recreated && !history.KeepMissing(found.Past, seen.trees.Remote(query.Path)) {
		return nil, plan, history.ErrNotDeleted(query)
	}
	if holder := s.leftOut.Holder(query.Path); holder != "" {
		return nil, plan, fmt.Errorf("%s is left out on this device, so nothing was restored: take it in with `tidemark sync --take-in`, or restore elsewhere with --to", holder)
	}
	if !seen.trees.Visible(query.Path, found.Val.Type == syncplan.Folder) {
		return nil, plan, fmt.Errorf("%s is ignored or unreadable here, so nothing was restored: see %s, or what `tidemark sync` reports", query.Path, ignore.FileName)
	}
	least, err := history.LastPrivacy(ctx, conn, seen.trees.Drive, query.Path, found.Past)
	if err != nil {
		return nil, plan, err
	}
	if err := s.checkNamedRules(ctx, seen, query.Path, found.Val.Item); err != nil {
		return nil, plan, err
	}
	rulesKept, err := history.KeepRules(ctx, history.RulesConfig{Conn: conn, Trees: seen.trees, Fetch: s.fetchSmall}, query.Path, found.Past)
	if err != nil {
		return nil, plan, err
	}
	plan.Restoration = history.Restore(seen.trees, query.Path, found.Past, least, s.newID)
	plan.Blocked = append(plan.Blocked, found.Failures()...)
	for _, path := range rulesKept {
		plan.warnings = append(plan.warnings, Problem{Path: path, Reason: keptRulesWarning})
	}
	if found.LeftOut > 0 {
		plan.warnings = append(plan.warnings, Problem{Path: query.Path, Reason: found.LeftOutWarning()})
	}
	return seen, plan, nil
}

// forgetChangedHere takes out of the drive's tree what a sync would delete or replace, among the paths of past.
func forgetChangedHere(trees tree.Trees, path string, past *history.Past) {
	l, b := trees.Local.Find(path), trees.Base.Find(path)
	if path != "" && tree.HasRow(b) && (l == nil || (!l.Val.Skipped() && l.Val.Hash != b.Val.Local.Hash)) {
		trees.Remote(path).Detach()
	}
	for kid := range past.Kids() {
		forgetChangedHere(trees, tree.Join(path, kid.Key), kid)
	}
}

// probe reads all the content that some changes would restore. A version that is damaged must not take
// the place of a good one, on every device.
func (s *session) probe(ctx context.Context, conn remote.Conn, changes []history.Change) (readable []drive.Change, unreadable []fault.Failure, err error) {
	for page := range slices.Chunk(changes, conn.PageSize) {
		files := make([][]drive.Block, len(page))
		for i, change := range page {
			if files[i], err = conn.Content(ctx, change.Was); err != nil {
				return nil, nil, err
			}
		}
		errs, err := s.link.Probe(ctx, files)
		if err != nil {
			return nil, nil, err
		}
		for i, change := range page {
			if errs[i] != nil {
				unreadable = append(unreadable, fault.Failure{Path: change.Path, Err: fmt.Errorf("that version cannot be read, so it was not restored: %w", errs[i])})
			} else {
				readable = append(readable, change.Change)
			}
		}
	}
	return readable, unreadable, nil
}

// checkNamedRules refuses to restore the ignore file at path if a file that is ignored here would then be sent.
func (s *session) checkNamedRules(ctx context.Context, seen *observation, path string, was drive.Item) error {
	if was.Type != syncplan.File || !seen.trees.HoldsRules(path) {
		return nil
	}
	data, err := s.fetchSmall(ctx, tree.ItemOf(&was))
	if err != nil {
		return fmt.Errorf("read that version of %s: %w", path, err)
	}
	rules, err := ignore.Parse(data)
	if err != nil {
		return fmt.Errorf("that version of %s cannot be understood, so nothing was restored: %w", path, err)
	}
	config, then := s.scanConfig(seen.standIns), scan.NewTree()
	config.Preview = map[string]ignore.File{path: rules}
	if _, err := scan.Walk(ctx, config, then, scan.Everything()); err != nil {
		return err
	}
	var exposed []string
	for l := range seen.trees.Local.All() {
		if l.Val.Skip() != tree.Ignored {
			continue
		}
		if after := then.Find(l.Path()); after != nil && !after.Val.Skipped() {
			exposed = append(exposed, l.Spelled())
		}
	}
	if len(exposed) > 0 {
		return fault.Unsafef("%s is ignored now, and that version of %s would send it, so nothing was restored. Move it out of the folder, or edit the rules yourself",
			slices.Min(exposed), path)
	}
	return nil
}
