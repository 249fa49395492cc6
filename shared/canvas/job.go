package canvas

import (
	"context"
	"errors"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	jobName = "canvases"

	canvasesDeleted = "canvases_deleted"
	tilesDeleted    = "tiles_deleted"
	layersDeleted   = "layers_deleted"
	imagesDeleted   = "ogp_images_deleted"

	batchCanvases = 100
	// batchTiles ends a batch of large canvases early, to keep the write lock short.
	batchTiles = 10_000

	// expiring is the condition of the index idx_canvas_expiring, to the letter.
	expiring = "(tile_count = 0 OR (share_lat IS NULL AND share_lng IS NULL AND share_zoom IS NULL))"
)

var canvasAge = cleanup.Retention{Name: "canvases", Default: 30 * cleanup.Day}

// Job deletes old canvases that are empty or unshared, and then orphans.
func (s *Service) Job() cleanup.Job {
	return cleanup.Job{
		Name: jobName, Next: catalog.Daily.Next, Retention: []cleanup.Retention{canvasAge},
		PerOwner: true, Oldest: []cleanup.Oldest{{Retention: canvasAge, Query: database.Stmt("SELECT min(created_at) FROM canvas WHERE " + expiring)}},
		Run: func(ctx context.Context, p *cleanup.Pass) error {
			if err := deleteExpired(ctx, p); err != nil {
				return err
			}
			if err := deleteOrphanedRows(ctx, p); err != nil {
				return err
			}
			return sweepObjects(ctx, p)
		},
		Preview: func(ctx context.Context, p *cleanup.Pass) error {
			return errors.Join(previewExpired(ctx, p), previewOrphanedRows(ctx, p), sweepObjects(ctx, p))
		},
		Backlog: func(ctx context.Context, p *cleanup.Pass) (int64, error) {
			results, err := p.Read(ctx, database.Stmt("SELECT count(*) + (SELECT count(*) ?) FROM canvas WHERE ?", orphaned("drawing_tile"), expired(p)))
			if err != nil {
				return 0, err
			}
			return results[0].First().Int(0), nil
		},
		Gauges: []cleanup.Gauge{
			{Name: cleanup.TotalTiles, Query: database.Stmt("SELECT tiles FROM canvas_total WHERE id = 1")},
			{Name: cleanup.StoredBytes, Query: database.Stmt("SELECT bytes FROM canvas_total WHERE id = 1")},
		},
	}
}

func expired(p *cleanup.Pass) database.Statement {
	return database.Stmt(expiring+" AND created_at <= ?", p.Cutoff(canvasAge).UnixMilli())
}

func deleteExpired(ctx context.Context, p *cleanup.Pass) error {
	for {
		ids, err := nextBatch(ctx, p)
		if err != nil || len(ids) == 0 {
			return err
		}
		// Deleting its tiles leaves a canvas expired, so every statement finds the
		// same ones. The cross join keeps SQLite from walking the whole backlog.
		doomed := database.Stmt("SELECT canvas.id FROM json_each(?) CROSS JOIN canvas ON canvas.id = value WHERE ?", database.JSON{Value: ids}, expired(p))
		if _, err := p.Commit(ctx,
			p.Enqueue(objectsOf(doomed)),
			p.Tally(imagesDeleted, database.Stmt("SELECT count(ogp_image_key) FROM canvas WHERE id IN (?)", doomed)),
			database.Stmt("DELETE FROM drawing_tile WHERE canvas_id IN (?)", doomed), p.TallyChanges(tilesDeleted),
			database.Stmt("DELETE FROM layer WHERE canvas_id IN (?)", doomed), p.TallyChanges(layersDeleted),
			database.Stmt("DELETE FROM canvas WHERE id IN (?)", doomed), p.TallyChanges(canvasesDeleted),
		); err != nil {
			return err
		}
	}
}

// nextBatch picks the oldest expired canvases.
func nextBatch(ctx context.Context, p *cleanup.Pass) ([]string, error) {
	results, err := p.Read(ctx, database.Stmt("SELECT id, tile_count FROM canvas WHERE ? ORDER BY created_at LIMIT ?", expired(p), p.BatchSize(batchCanvases)))
	if err != nil {
		return nil, err
	}
	var ids []string
	var tiles int64
	for _, row := range results[0] {
		if tiles += row.Int(1); tiles > batchTiles && len(ids) > 0 {
			break
		}
		ids = append(ids, row.Text(0))
	}
	return ids, nil
}

func previewExpired(ctx context.Context, p *cleanup.Pass) error {
	return p.CountQuery(ctx, database.Stmt(`
		SELECT count(*), sum(tile_count), sum((SELECT count(*) FROM layer WHERE canvas_id = canvas.id)), count(ogp_image_key),
			sum(tile_count) + count(ogp_image_key),
			sum(ogp_image_size + (SELECT coalesce(sum(size), 0) FROM drawing_tile WHERE canvas_id = canvas.id))
		FROM canvas WHERE ?`, expired(p)),
		canvasesDeleted, tilesDeleted, layersDeleted, imagesDeleted, cleanup.ObjectsDeleted, cleanup.BytesReclaimed)
}
