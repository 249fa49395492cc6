package trials

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"tidemark/internal/advice"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// tilePrefix starts the keys of a canvas's tiles. Cleanup sweeps up any object there that no row names.
const tilePrefix = "tiles/"

// removeObjects removes a trial's drive and canvas. The rows go first, so that none names a missing
// object. The objects skip cleanup's outbox, where a failure would set off an alert.
func (s Service) removeObjects(ctx context.Context, req api.TrialRemoval) (removed api.TrialRemoved, err error) {
	canvases, err := s.removeCanvases(ctx, req.Name)
	if err != nil {
		return removed, err
	}
	packs, deferred, err := s.Drives.RemoveTrial(ctx, req)
	if err != nil {
		return removed, err
	}
	removed.Deferred = deferred
	if err := s.deleteContent(ctx, packs, canvases); err != nil {
		// A client repeats after a 5xx, and the repeat would find no rows and report success.
		p := api.AsProblem(ctx, err)
		return removed, api.Errorf(http.StatusFailedDependency, p.Code, "the objects stay until cleanup sweeps them up: %s", p.Detail)
	}
	if req.TryStore {
		removed.StoreTime, err = s.tryStore(ctx, tilePrefix+req.Name+"/trial")
	}
	return removed, err
}

// removeCanvases returns their ids. A canvas with more than a trial's one tile has been put to use.
func (s Service) removeCanvases(ctx context.Context, name string) (ids []string, err error) {
	unused := database.Stmt(`tile_count <= 1 AND ogp_image_key IS NULL AND NOT EXISTS (SELECT 1 FROM layer WHERE canvas_id = canvas.id) AND ?`,
		s.ofTrial(ctx, "name", name))
	// They are read first, since the delete may be sent twice.
	found, err := database.Query(ctx, s.DB, database.Stmt("SELECT json_group_array(id) FROM canvas WHERE ?", unused))
	if err != nil {
		return nil, fmt.Errorf("find the trial's canvas: %w", err)
	}
	results, err := database.Repeat(ctx, s.DB,
		database.Stmt("DELETE FROM drawing_tile WHERE canvas_id IN (SELECT id FROM canvas WHERE ?)", unused),
		database.Stmt("DELETE FROM canvas WHERE ?", unused),
		database.Stmt("SELECT json_group_array(value) FROM json_each(?) WHERE NOT EXISTS (SELECT 1 FROM canvas WHERE canvas.id = value)", found.First().Text(0)))
	if err != nil {
		return nil, fmt.Errorf("remove the trial's canvas: %w", err)
	}
	err = results[2].First().JSON(0, &ids)
	return ids, err
}

// deleteContent lists the canvases' tiles in the store, which also has those whose row was never written.
func (s Service) deleteContent(ctx context.Context, keys, canvases []string) error {
	for _, id := range canvases {
		page, err := s.Objects.List(ctx, objects.ListParams{Prefix: tilePrefix + id + "/"})
		if err != nil {
			return err
		}
		for _, object := range page.Objects {
			keys = append(keys, object.Key)
		}
	}
	return s.delete(ctx, keys...)
}

func (s Service) delete(ctx context.Context, keys ...string) error {
	failures, err := s.Objects.Delete(ctx, keys)
	if err != nil || len(failures) == 0 {
		return err
	}
	err = fmt.Errorf("delete %s: %s", failures[0].Key, failures[0].Reason)
	// S3 denies a bulk delete key by key.
	if strings.Contains(failures[0].Reason, "AccessDenied") {
		return advice.With(err, "the function's role, or the store's key, lacks s3:DeleteObject")
	}
	return err
}

// tryStore uses each grant that cleanup needs, and returns the time that the store gave the object.
// It deletes first, so as to write nothing that it cannot take away.
func (s Service) tryStore(ctx context.Context, key string) (_ time.Time, err error) {
	if err := s.delete(ctx, key); err != nil {
		return time.Time{}, err
	}
	defer func() { err = errors.Join(err, s.delete(ctx, key)) }()
	if err := s.Objects.Put(ctx, key, []byte(key), "text/plain"); err != nil {
		return time.Time{}, err
	}
	body, err := s.Objects.Get(ctx, key, objects.Range{})
	if err != nil {
		return time.Time{}, err
	}
	data, err := io.ReadAll(body)
	if err := errors.Join(err, body.Close()); err != nil {
		return time.Time{}, err
	}
	page, err := s.Objects.List(ctx, objects.ListParams{Prefix: key})
	if err != nil {
		return time.Time{}, err
	}
	if string(data) != key || len(page.Objects) != 1 {
		return time.Time{}, advice.With(errors.New("the trial's object did not come back"), "the store does not read and list an object as it was just written")
	}
	return page.Objects[0].Modified.UTC(), nil
}
