package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"tidemark/internal/testkit/servers"
	"tidemark/localdev/bench/internal/rig"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

const (
	tilesEach = 20
	tileSize  = 1024
)

// seedCanvases adds the rows of old canvases, with keys as long as real ones.
func seedCanvases(ctx context.Context, s *stage, first, last int, shared bool) error {
	return errors.Join(
		s.fill(ctx, first, last, `INSERT INTO canvas (id, owner, created_at, share_lat, share_lng, share_zoom)
			SELECT format('%026d', i), 'bench', ?1 + i, iif(?2, 0, NULL), iif(?2, 0, NULL), iif(?2, 0, NULL) FROM n`, daysAgo(60), shared),
		s.fill(ctx, first*tilesEach, (last+1)*tilesEach-1, `INSERT INTO drawing_tile (canvas_id, z, x, y, r2_key, size, updated_at)
			SELECT format('%026d', i / ?1), 10, i % ?1, 0, format('tiles/%026d/%026d.png', i / ?1, i), ?2, 0 FROM n`, tilesEach, tileSize))
}

// seedObjects writes the tiles straight into the S3 server's folder, as uploading
// them would take longer than the benchmark.
func seedObjects(s *stage, canvases int) error {
	for i := range canvases * tilesEach {
		path := filepath.Join(s.objectDir(), fmt.Sprintf("tiles/%026d/%026d.png", i/tilesEach, i))
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, make([]byte, tileSize), 0o600)); err != nil {
			return err
		}
	}
	return nil
}

type canvasCost struct {
	seconds  float64
	s3, sqld int
}

func (c canvasCost) requests() string { return fmt.Sprintf("%d to S3, %d to sqld", c.s3, c.sqld) }

// timeCanvases times the deletion of n expired canvases, beside a shared one that
// must keep everything.
func timeCanvases(ctx context.Context, n int, deleteAll func(*stage) error) (cost canvasCost, err error) {
	err = withStage(ctx, func(s *stage) error {
		if err := errors.Join(seedCanvases(ctx, s, 0, 0, true), seedCanvases(ctx, s, 1, n, false), seedObjects(s, n+1)); err != nil {
			return err
		}
		start, calls := time.Now(), s.meter.calls
		if err := deleteAll(s); err != nil {
			return err
		}
		cost = canvasCost{seconds: time.Since(start).Seconds(), sqld: s.meter.calls - calls}

		// The server logs a line for each request, with the bucket in its path.
		log, logErr := os.ReadFile(s.rig.S3.Log)
		if cost.s3 = bytes.Count(log, []byte("| /"+servers.Bucket)); cost.s3 == 0 {
			return errors.Join(logErr, errors.New("the S3 server's log shows no request"))
		}
		var files int64
		err := filepath.WalkDir(s.objectDir(), func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				files++
			}
			return err
		})
		_, keptErr := s.Objects.Stat(ctx, fmt.Sprintf("tiles/%026d/%026d.png", 0, 0))
		return errors.Join(err, keptErr, equal("the number of objects", files, tilesEach), s.expect(ctx, "canvas", 1), s.expect(ctx, "drawing_tile", tilesEach))
	})
	return cost, err
}

// deleteOneByOne is the baseline. For each canvas it reads the tiles, deletes
// each object with a request of its own, and then deletes the rows.
func deleteOneByOne(ctx context.Context, s *stage) error {
	store := s3.New(s3.Options{
		Region: "us-east-1", BaseEndpoint: aws.String(s.rig.S3.URL()), UsePathStyle: true,
		Credentials: credentials.NewStaticCredentialsProvider(servers.AccessKey, servers.SecretKey, ""),
	})
	for {
		canvases, err := database.Query(ctx, s.meter, database.Stmt(`SELECT id FROM canvas
			WHERE (tile_count = 0 OR (share_lat IS NULL AND share_lng IS NULL AND share_zoom IS NULL)) AND created_at <= ?
			ORDER BY created_at LIMIT 100`, daysAgo(30)))
		if err != nil || len(canvases) == 0 {
			return err
		}
		for _, canvas := range canvases {
			tiles, err := database.Query(ctx, s.meter, database.Stmt("SELECT r2_key FROM drawing_tile WHERE canvas_id = ?", canvas.Text(0)))
			if err != nil {
				return err
			}
			for _, tile := range tiles {
				if _, err := store.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: aws.String(servers.Bucket), Key: aws.String(s.Info.Prefix + tile.Text(0))}); err != nil {
					return err
				}
			}
			for _, sql := range []string{"DELETE FROM drawing_tile WHERE canvas_id = ?", "DELETE FROM canvas WHERE id = ?"} {
				if _, err := s.meter.Batch(ctx, database.Stmt(sql, canvas.Text(0))); err != nil {
					return err
				}
			}
		}
	}
}

func benchCanvases(ctx context.Context, o options) (_ []row, err error) {
	n := o.of(1000)
	var ours, theirs canvasCost
	var ourTimes, theirTimes []float64
	for range o.rounds {
		if theirs, err = timeCanvases(ctx, n, func(s *stage) error { return deleteOneByOne(ctx, s) }); err != nil {
			return nil, err
		}
		if ours, err = timeCanvases(ctx, n, func(s *stage) error {
			result, err := clean(ctx, s.Cleanup, cleanup.Request{Jobs: []string{"canvases"}})
			return errors.Join(err, equal("canvases_deleted", result.CanvasesDeleted, n), equal("tiles_deleted", result.TilesDeleted, n*tilesEach),
				equal("storage_reclaimed_bytes", result.StorageReclaimedBytes, n*tilesEach*tileSize))
		}); err != nil {
			return nil, err
		}
		ourTimes, theirTimes = append(ourTimes, ours.seconds), append(theirTimes, theirs.seconds)
	}
	faster, fewer := rig.Median(theirTimes)/rig.Median(ourTimes), float64(theirs.s3+theirs.sqld)/float64(ours.s3+ours.sqld)
	return []row{
		{fmt.Sprintf("%d canvases of %d tiles", n, tilesEach), fmt.Sprintf("%.2f s", rig.Median(ourTimes)),
			fmt.Sprintf("%.2f s, a request per object", rig.Median(theirTimes)), fmt.Sprintf("%.1f× faster", faster), "10×", faster >= 10},
		{"Requests for them", ours.requests(), theirs.requests(), fmt.Sprintf("1/%.0f", fewer), "1/100", fewer >= 100},
	}, nil
}
