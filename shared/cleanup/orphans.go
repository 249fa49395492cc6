package cleanup

import (
	"context"
	"errors"
	"unicode/utf8"

	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// OrphanAge is how long an object that no row names is left alone. An upload
// stores its object before its row, so a young orphan may be one in flight.
var OrphanAge = Retention{Name: "orphans", Default: Day}

// Orphans describes objects that should each be named by a row.
type Orphans struct {
	// Prefix ends in a slash, and holds nothing but these objects.
	Prefix string
	// Named is a condition that is true if a row names the key listed.object_key.
	Named database.Statement
	// Counter tallies the orphans.
	Counter string
	// Confirm, if set, is given the keys and sizes of orphans before they are queued. Its error ends the sweep.
	Confirm func(context.Context, []objects.Info) error
}

// SweepOrphans queues the old objects under a prefix that no row names. It
// resumes an unfinished listing. In a preview it counts them instead.
func (p *Pass) SweepOrphans(ctx context.Context, orphans Orphans) error {
	if orphans.Prefix == "" {
		return errors.New("an orphan sweep needs a prefix")
	}
	if p.Period(OrphanAge) == Forever {
		return nil
	}
	// Listing the objects that this run has queued would cost more than deleting them.
	if !p.run.request.DryRun {
		if err := p.drainEarly(ctx); err != nil {
			return err
		}
	}
	cursor := "orphans " + orphans.Prefix
	after, err := p.Cursor(ctx, cursor)
	for more := true; more && err == nil; {
		var page objects.Page
		if page, err = p.store.List(ctx, objects.ListParams{Prefix: orphans.Prefix, After: after}); err != nil {
			break
		}
		resumed := after != ""
		if after, more = "", page.More; more {
			after = page.Objects[len(page.Objects)-1].Key
		}
		query, found := p.orphansAmong(page.Objects, orphans)
		switch {
		case p.run.request.DryRun:
			err = p.CountQuery(ctx, database.Stmt("SELECT count(*), count(*), sum(size) FROM (?)", query), orphans.Counter, ObjectsDeleted, BytesReclaimed)
		case found || more || resumed:
			if err = p.confirmOrphans(ctx, orphans, query); err == nil {
				_, err = p.Commit(ctx, p.Enqueue(query), p.TallyChanges(orphans.Counter), p.SetCursor(cursor, after))
			}
		}
	}
	return err
}

func (p *Pass) confirmOrphans(ctx context.Context, orphans Orphans, query database.Statement) error {
	if orphans.Confirm == nil {
		return nil
	}
	results, err := p.Read(ctx, query)
	if err != nil || len(results[0]) == 0 {
		return err
	}
	found := make([]objects.Info, len(results[0]))
	for i, row := range results[0] {
		found[i] = objects.Info{Key: row.Text(0), Size: row.Int(1)}
	}
	return orphans.Confirm(ctx, found)
}

// orphansAmong returns the query for the keys and sizes to delete, and whether
// any object is old enough to be among them.
func (p *Pass) orphansAmong(listed []objects.Info, orphans Orphans) (database.Statement, bool) {
	cutoff, sizes := p.Cutoff(OrphanAge), map[string]int64{}
	for _, o := range listed {
		if !o.Modified.IsZero() && o.Modified.Before(cutoff) && utf8.ValidString(o.Key) {
			sizes[o.Key] = o.Size
		}
	}
	return database.Stmt(`SELECT object_key, size FROM (SELECT key AS object_key, value AS size FROM json_each(?)) AS listed
		WHERE NOT (?) AND NOT EXISTS (SELECT 1 FROM `+p.lease.outbox+` AS queued WHERE ? AND queued.object_key = listed.object_key)`,
		database.JSON{Value: sizes}, orphans.Named, p.ownKeys()), len(sizes) > 0
}
