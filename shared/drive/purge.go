package drive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// A purge has two steps. A request deletes the versions. A scrub, which is a job since it needs the lease and
// the right to delete objects, then takes their bytes out of the store.

const scrubJobName = "drives.purge"

// PurgeRequest deletes past versions for good. With none, it still asks for a scrub.
type PurgeRequest struct {
	DriveID  string   `json:"drive_id"`
	Versions []int64  `json:"versions,omitempty" doc:"Present ones are left alone."`
	Items    []string `json:"items,omitempty" doc:"Items whose past states no device may have kept again."`
}

// Scrub says how far the bytes of purged versions are out of the store.
type Scrub struct {
	More    bool  `json:"more,omitempty" doc:"Ask again."`
	Missing int64 `json:"missing,omitempty" doc:"Packs that may hold such bytes, and that the store does not have now. If one is put back, purge again."`
}

func (s *Service) purge(ctx context.Context, owner string, req PurgeRequest) error {
	if max(len(req.Versions), len(req.Items)) > MaxPageItems {
		return tooMany("versions and as many items", MaxPageItems)
	}
	if slices.ContainsFunc(req.Items, func(id string) bool { return !isID(id) }) {
		return invalid("items", errors.New("an id is 24 lower-case hex digits"))
	}
	versions := database.Stmt("SELECT rowid FROM drive_version WHERE drive_id = ? AND seq IN (SELECT value FROM json_each(?))",
		req.DriveID, database.JSON{Value: req.Versions})
	batch := slices.Concat([]database.Statement{
		guard("no_drive").Require("EXISTS (SELECT 1 FROM drive WHERE id = ? AND owner = ?)", req.DriveID, owner),
		notDeleted(req.DriveID),
		database.Stmt(`REPLACE INTO drive_purged SELECT ?1, value, coalesce(
				(SELECT changed_at - 1 FROM drive_item WHERE drive_id = ?1 AND id = value), (SELECT changed_at FROM drive WHERE id = ?1))
			FROM json_each(?2) WHERE value IS NOT NULL`, req.DriveID, database.JSON{Value: req.Items}),
		database.Stmt("UPDATE drive SET "+newChain+" WHERE id = ?", req.DriveID),
		database.Stmt("REPLACE INTO drive_scrub SELECT owner, id, revision FROM drive WHERE id = ?", req.DriveID),
	}, deleteStates("drive_version", versions), []database.Statement{database.Stmt("SELECT EXISTS (?)", versions)})
	for {
		switch results, err := database.Repeat(ctx, s.db, batch...); {
		case isUndercount(err):
			return api.Errorf(http.StatusConflict, CodeScrubFailed, "%v", errWrongFor(owner))
		case err != nil:
			return refusal(err)
		case !results[len(batch)-1].First().Bool(0):
			return nil
		}
	}
}

// isUndercount reports a batch that took more uses from a block or a list than it was counted to have.
func isUndercount(err error) bool { return err != nil && strings.Contains(err.Error(), "refs >= 0") }

// ScrubRoute serves the route that finishes a purge, through the engine that has [Service.Jobs].
func (s *Service) ScrubRoute(r *api.Router, engine *cleanup.Engine) {
	api.Handle(r, catalog.DriveScrub, func(ctx context.Context, _ *struct{}) (*api.Body[Scrub], error) {
		scrub, err := s.scrubNow(ctx, engine, api.Caller(ctx))
		if err == nil && !scrub.More {
			err = s.refuseWhileMoving(ctx, api.Owner(ctx))
		}
		return api.Reply(scrub, err)
	})
}

// refuseWhileMoving keeps a purge from passing for complete while a move has a copy that it has not reached.
func (s *Service) refuseWhileMoving(ctx context.Context, owner string) error {
	if s.owners == nil {
		return nil
	}
	moving, err := s.owners.MoveUnfinished(ctx, owner)
	if moving {
		return api.Errorf(http.StatusConflict, CodeScrubFailed,
			"the versions are gone, but a move of your data to another database may still have a copy, which goes when that ends; if it is not running, the operator runs `tidemark owner move %s`", owner)
	}
	return err
}

func (s *Service) scrubNow(ctx context.Context, engine *cleanup.Engine, who api.Principal) (Scrub, error) {
	status := func() (Scrub, error) {
		rows, err := database.Query(ctx, s.db, database.Stmt(
			"SELECT EXISTS (SELECT 1 FROM drive_scrub WHERE owner = ?1), (SELECT count(*) "+sparsePacks+" AND owner = ?1 AND missing)", who.Owner))
		return Scrub{More: rows.First().Bool(0), Missing: rows.First().Int(1)}, err
	}
	if scrub, err := status(); err != nil || !scrub.More {
		return scrub, err
	}
	result, err := engine.Run(ctx, cleanup.Request{Jobs: []string{scrubJobName}})
	if api.HasCode(err, cleanup.CodeLocked) && !who.Admin {
		return Scrub{}, api.Errorf(http.StatusConflict, cleanup.CodeLocked, "a cleanup holds the lock; try again when it ends, or 30 minutes after it died")
	} else if err != nil {
		return Scrub{}, err
	}
	if scrub, err := status(); err != nil || !scrub.More || len(result.Errors) == 0 {
		return scrub, err
	}
	// The errors may be about other owners.
	why := "`tidemark check` may show why, and so does `tidemark cleanup history` to an admin"
	if who.Admin {
		why = result.Errors[0]
	}
	return Scrub{}, api.Errorf(http.StatusConflict, CodeScrubFailed, "the versions are gone, but their bytes may still be in the store, and cleanup will keep trying: %s", why)
}

func (s *Service) scrubJob() cleanup.Job {
	return cleanup.Job{Name: scrubJobName, Next: catalog.Daily.Next, Run: s.scrubAll, Preview: previewNothing, PerOwner: true}
}

// previewNothing is for a job whose work does not follow from the periods.
func previewNothing(context.Context, *cleanup.Pass) error { return nil }

// scrubAll goes on past an owner whose scrub fails.
func (s *Service) scrubAll(ctx context.Context, p *cleanup.Pass) error {
	var failure error
	for owner := ""; ; {
		drives, err := database.Query(ctx, s.db, database.Stmt(
			"SELECT owner, drive_id, revision FROM drive_scrub WHERE owner = (SELECT min(owner) FROM drive_scrub WHERE owner > ?)", owner))
		if err != nil || len(drives) == 0 {
			return cmp.Or(failure, err)
		}
		owner = drives[0].Text(0)
		failure = cmp.Or(failure, s.scrub(ctx, p, owner, drives))
		if err := p.Proceed(ctx); err != nil {
			return cmp.Or(failure, err)
		}
	}
}

// scrub leaves the owner no dead byte in any pack. Nothing says which of those were a purged file's, since its
// older versions may have expired long ago, and a rewritten pack has a copy of all that it held.
func (s *Service) scrub(ctx context.Context, p *cleanup.Pass, owner string, drives database.Rows) error {
	audit, _, err := s.resumeAudit(ctx, p, owner)
	if err != nil {
		return err
	}
	all := garbage{
		owner:          owner,
		blocks:         database.Stmt("FROM drive_block INDEXED BY idx_drive_block_unused WHERE refs = 0 AND stored_at = 0 AND owner = ?", owner),
		deadPacks:      database.Stmt("FROM drive_pack WHERE owner = ? AND state = 'dead'", owner),
		worthRewriting: database.Stmt("1"),
	}
	// The export goes first, so that it never names a version whose bytes are gone.
	for _, row := range drives {
		if err := s.exportDrive(ctx, p, row.Text(1)); err != nil {
			return err
		}
	}
	// A damaged pack is rewritten at the second try.
	for range 2 {
		if err := s.collect(ctx, p, audit, all); err != nil {
			return err
		}
	}
	left, err := database.Query(ctx, s.db, database.Stmt("SELECT id "+sparsePacks+" AND owner = ? AND NOT missing LIMIT 1", owner))
	if err != nil || len(left) > 0 {
		return err // The next turn goes on.
	}
	var done []database.Statement
	for _, row := range drives {
		if err := s.queueStraySegments(ctx, p, row.Text(1)); err != nil {
			return err
		}
		done = append(done, database.Stmt("DELETE FROM drive_scrub WHERE owner = ? AND drive_id = ? AND revision = ?", owner, row.Text(1), row.Int(2)))
	}
	if err := p.Drain(ctx); err != nil {
		return err
	}
	_, err = p.Commit(ctx, done...)
	return err
}

// queueStraySegments queues all that the store has of a drive's export beside its present chain.
func (s *Service) queueStraySegments(ctx context.Context, p *cleanup.Pass, driveID string) error {
	return eachPage(ctx, s.objects, exportPrefix+driveID+"/", func(page []objects.Info) error {
		sizes := map[string]int64{}
		for _, o := range page {
			sizes[o.Key] = o.Size
		}
		_, err := p.Commit(ctx, p.Enqueue(database.Stmt(
			"SELECT key, value FROM json_each(?) listed WHERE NOT EXISTS (SELECT 1 FROM drive_segment s WHERE s.key = listed.key)", database.JSON{Value: sizes})))
		return err
	})
}

// eachPage lists the objects under a prefix.
func eachPage(ctx context.Context, store objects.Store, prefix string, visit func([]objects.Info) error) error {
	for after := ""; ; {
		page, err := store.List(ctx, objects.ListParams{Prefix: prefix, After: after})
		if err != nil {
			return fmt.Errorf("list %s: %w", prefix, err)
		}
		if err := visit(page.Objects); err != nil || !page.More {
			return err
		}
		after = page.Objects[len(page.Objects)-1].Key
	}
}
