package canvas

import (
	"context"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	orphanedTiles       = "orphaned_tiles_deleted"
	orphanedLayers      = "orphaned_layers_deleted"
	orphanedImages      = "orphaned_ogp_deleted"
	orphanedTileObjects = "orphaned_tile_objects_deleted"

	// uploadGrace is longer than any request, with room for clocks that differ.
	uploadGrace = 5 * time.Minute
)

// orphaned is the FROM clause of a table's rows whose canvas is gone.
func orphaned(table string) database.Statement {
	return database.Stmt("FROM " + table + ` WHERE canvas_id IN (
		SELECT id FROM canvas_missing WHERE NOT EXISTS (SELECT 1 FROM canvas WHERE canvas.id = canvas_missing.id))`)
}

func deleteOrphanedRows(ctx context.Context, p *cleanup.Pass) error {
	anyMissing := database.Stmt("SELECT EXISTS (SELECT 1 FROM canvas_missing)")
	limit := p.BatchSize(1000)
	tiles := database.Stmt("FROM drawing_tile WHERE rowid IN (SELECT rowid ? ORDER BY canvas_id, z, x, y, coalesce(layer_id, '') LIMIT ?)", orphaned("drawing_tile"), limit)
	results, err := p.Read(ctx, anyMissing)
	for err == nil && results[len(results)-1].First().Bool(0) {
		results, err = p.Commit(ctx,
			p.Enqueue(database.Stmt("SELECT r2_key, size ?", tiles)),
			database.Stmt("DELETE ?", tiles), p.TallyChanges(orphanedTiles),
			database.Stmt("DELETE FROM layer WHERE rowid IN (SELECT rowid ? LIMIT ?)", orphaned("layer"), limit), p.TallyChanges(orphanedLayers),
			database.Stmt(`DELETE FROM canvas_missing WHERE EXISTS (SELECT 1 FROM canvas WHERE id = canvas_missing.id)
				OR NOT EXISTS (SELECT 1 FROM drawing_tile WHERE canvas_id = canvas_missing.id)
				AND NOT EXISTS (SELECT 1 FROM layer WHERE canvas_id = canvas_missing.id)`),
			anyMissing)
	}
	return err
}

func previewOrphanedRows(ctx context.Context, p *cleanup.Pass) error {
	return p.CountQuery(ctx, database.Stmt("SELECT (SELECT count(*) ?), count(*), count(*), sum(size) ?", orphaned("layer"), orphaned("drawing_tile")),
		orphanedLayers, orphanedTiles, cleanup.ObjectsDeleted, cleanup.BytesReclaimed)
}

func sweepObjects(ctx context.Context, p *cleanup.Pass) error {
	for _, kind := range []struct{ prefix, counter, row string }{
		{ogpPrefix, orphanedImages, "canvas WHERE ogp_image_key"},
		{tilePrefix, orphanedTileObjects, "drawing_tile WHERE r2_key"},
	} {
		named := database.Stmt("EXISTS (SELECT 1 FROM "+kind.row+" = listed.object_key) OR ?", inFlight(kind.prefix, p.Now()))
		if err := p.SweepOrphans(ctx, cleanup.Orphans{Prefix: kind.prefix, Named: named, Counter: kind.counter}); err != nil {
			return err
		}
	}
	return nil
}

// inFlight is true of a key whose ULID was made about now. Its row may be yet to
// come, however short the period for orphans is set.
func inFlight(prefix string, now time.Time) database.Statement {
	at := func(t time.Time) string { return ulid.MustNew(uint64(max(0, t.UnixMilli())), nil).String() }
	return database.Stmt("substr(listed.object_key, ?, ?) BETWEEN ? AND ?",
		len(prefix)+ulid.EncodedSize+len("/")+1, ulid.EncodedSize, at(now.Add(-uploadGrace)), at(now.Add(uploadGrace)))
}
