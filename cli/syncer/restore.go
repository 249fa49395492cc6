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

// Moment picks what to restore: a version, a time, or with neither the state before a delete.
type Moment struct {
	Version int64
	At      time.Time
}

// Restore makes path, a file or a folder, hold again what it held at a moment, and returns how many
// files that changed. It deletes nothing, and what it replaces becomes a version in its turn.
func (f *Folder) Restore(ctx context.Context, path string, moment Moment) (restored int, report *Report, err error) {
	report, err = f.withSession(ctx, Options{}, func(s *session) (err error) {
		restored, err = s.restore(ctx, history.Query{Dir: f.config.Dir, Path: path, Version: moment.Version, At: moment.At})
		return err
	})
	return restored, report, err
}

const keptRulesWarning = "its rules of that time could let secrets through, so they were not restored; restore it by its own name if you want them"

func (s *session) restore(ctx context.Context, query history.Query) (restored int, err error) {
	// What is in the folder goes up first, so that the restore itself can be undone.
	if err := s.sync(ctx); errors.Is(err, ErrUnsafe) {
		return 0, fmt.Errorf("a restore begins with a sync, and %w", err)
	} else if err != nil {
		return 0, err
	}
	seen, err := s.observe(ctx, false)
	if err != nil {
		return 0, err
	}
	config := s.applyConfig(seen)
	past, err := history.Find(ctx, config.Conn, seen.trees.Drive, query)
	if err != nil {
		return 0, err
	}
	if !seen.trees.Visible(query.Path, past.Val.Type == syncplan.Folder) {
		return 0, fmt.Errorf("%s is ignored or unreadable here, so nothing was restored: see %s, or what `tidemark sync` reports", query.Path, ignore.FileName)
	}
	least, err := history.LastPrivacy(ctx, config.Conn, seen.trees.Drive, query.Path, past)
	if err != nil {
		return 0, err
	}
	if err := s.checkNamedRules(ctx, seen, query.Path, past.Val); err != nil {
		return 0, err
	}
	rulesKept, err := history.KeepRules(ctx, history.RulesConfig{Conn: config.Conn, Trees: seen.trees, Fetch: s.fetchSmall}, query.Path, past)
	if err != nil {
		return 0, err
	}
	restoration := history.Restore(seen.trees, query.Path, past, least, s.newID)
	done, err := apply.Commit(ctx, config, restoration.Changes)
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
	s.report.addFailures(restoration.Blocked)
	for _, path := range rulesKept {
		s.report.Skipped = append(s.report.Skipped, Problem{Path: path, Reason: keptRulesWarning})
	}
	return restored, err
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
