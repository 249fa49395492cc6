package cleanup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"tidemark/shared/database"
)

// Record is the audit of one cleanup.
type Record struct {
	ID         string    `json:"id" doc:"Empty for a dry run that has ended, and when nothing was due."`
	ExecutedAt time.Time `json:"executed_at"`

	CanvasesDeleted       int64 `json:"canvases_deleted"`
	TilesDeleted          int64 `json:"tiles_deleted"`
	LayersDeleted         int64 `json:"layers_deleted"`
	OGPImagesDeleted      int64 `json:"ogp_images_deleted"`
	TotalTilesBefore      int64 `json:"total_tiles_before"`
	TotalTilesAfter       int64 `json:"total_tiles_after"`
	StorageReclaimedBytes int64 `json:"storage_reclaimed_bytes"`
	OrphanedTilesDeleted  int64 `json:"orphaned_tiles_deleted"`
	OrphanedOGPDeleted    int64 `json:"orphaned_ogp_deleted"`

	TasksDeleted  int64 `json:"tasks_deleted"`
	FlowsDeleted  int64 `json:"flows_deleted"`
	StepsDeleted  int64 `json:"steps_deleted"`
	MapsDeleted   int64 `json:"maps_deleted"`
	TasksArchived int64 `json:"tasks_archived"`
	FlowsArchived int64 `json:"flows_archived"`
	StepsArchived int64 `json:"steps_archived"`
	MapsArchived  int64 `json:"maps_archived"`

	Errors     []string    `json:"errors_encountered" doc:"Null when there were none."`
	DurationMS *int64      `json:"duration_ms" doc:"Null while the cleanup runs, and if it was killed."`
	Jobs       []JobResult `json:"jobs"`
}

// JobResult is one job's part of a [Record].
type JobResult struct {
	Name   string           `json:"name"`
	State  JobState         `json:"state" enum:"done,unfinished,failed"`
	Counts map[string]int64 `json:"counts" doc:"Counters that are zero are left out."`
}

// Result is the answer to a [Request].
type Result struct {
	Record
	DryRun   bool     `json:"dry_run"`
	More     bool     `json:"more" doc:"The time ran out. Repeat the request with continue set to id."`
	Warnings []string `json:"warnings,omitempty"`
	Reports  []Report `json:"reports,omitempty" doc:"What each retention policy did in this call, table by table."`
}

// Count sums a counter over the record's jobs.
func (r *Record) Count(counter string) int64 {
	var sum int64
	for _, job := range r.Jobs {
		sum += job.Counts[counter]
	}
	return sum
}

// sumCounts fills in the counters that have a field of their own.
func (r *Record) sumCounts() {
	r.CanvasesDeleted, r.TilesDeleted = r.Count("canvases_deleted"), r.Count("tiles_deleted")
	r.LayersDeleted, r.OGPImagesDeleted = r.Count("layers_deleted"), r.Count("ogp_images_deleted")
	r.OrphanedTilesDeleted, r.OrphanedOGPDeleted = r.Count("orphaned_tiles_deleted"), r.Count("orphaned_ogp_deleted")
	r.StorageReclaimedBytes = r.Count(BytesReclaimed)
	r.TasksDeleted, r.TasksArchived = r.Count("tasks_deleted"), r.Count("tasks_archived")
	r.FlowsDeleted, r.FlowsArchived = r.Count("flows_deleted"), r.Count("flows_archived")
	r.StepsDeleted, r.StepsArchived = r.Count("steps_deleted"), r.Count("steps_archived")
	r.MapsDeleted, r.MapsArchived = r.Count("maps_deleted"), r.Count("maps_archived")
}

// History returns the latest records, newest first.
func (e *Engine) History(ctx context.Context, limit int) ([]Record, error) {
	// The bound keeps the tie-break on rowid from costing a sort of every record.
	return e.records(ctx, database.Stmt(
		"executed_at >= (SELECT min(executed_at) FROM (SELECT executed_at FROM deletion_record ORDER BY executed_at DESC LIMIT ?))", limit), limit)
}

func (e *Engine) records(ctx context.Context, where database.Statement, limit int) ([]Record, error) {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt(`
		SELECT id, executed_at, total_tiles_before, total_tiles_after, errors_encountered, duration_ms,
			(SELECT json_group_array(json_object('name', j.job, 'state', j.state, 'counts',
				json((SELECT json_group_object(name, value) FROM deletion_count AS c WHERE c.record_id = j.record_id AND c.job = j.job))))
			FROM deletion_job AS j WHERE j.record_id = r.id)
		FROM deletion_record AS r WHERE ? ORDER BY executed_at DESC, rowid DESC LIMIT ?`, where, limit))
	if err != nil {
		return nil, fmt.Errorf("read cleanup records: %w", err)
	}
	records := make([]Record, len(rows))
	for i, row := range rows {
		r := &records[i]
		r.ID, r.TotalTilesBefore, r.TotalTilesAfter = row.Text(0), row.Int(2), row.Int(3)
		r.ExecutedAt, err = time.Parse(time.RFC3339Nano, row.Text(1))
		if err := errors.Join(err, row.JSON(4, &r.Errors), row.JSON(5, &r.DurationMS), row.JSON(6, &r.Jobs)); err != nil {
			return nil, fmt.Errorf("read cleanup record %s: %w", r.ID, err)
		}
		r.sumCounts()
	}
	return records, nil
}

// TrendPoint sums the cleanups of one UTC day. Its totals are those that the
// day's last cleanup left.
type TrendPoint struct {
	ExecutedAt            time.Time `json:"executed_at" doc:"The day's last cleanup."`
	Cleanups              int64     `json:"cleanups"`
	TotalTilesAfter       int64     `json:"total_tiles_after"`
	StoredBytes           int64     `json:"stored_bytes"`
	StorageReclaimedBytes int64     `json:"storage_reclaimed_bytes"`
}

// Trend returns a point for each of the last days that had a cleanup, oldest first.
func (e *Engine) Trend(ctx context.Context, days int) ([]TrendPoint, error) {
	// Beside max(), SQLite takes the plain columns from the row that has it.
	rows, err := database.Query(ctx, e.config.DB, database.Stmt(`
		SELECT last, cleanups, total_tiles_after, reclaimed,
			(SELECT sum(value) FROM deletion_gauge WHERE record_id = day.id AND name = ?)
		FROM (SELECT max(executed_at) AS last, id, total_tiles_after, count(*) AS cleanups, sum(storage_reclaimed_bytes) AS reclaimed
			FROM deletion_record WHERE executed_at >= ? GROUP BY substr(executed_at, 1, 10)) AS day
		ORDER BY last`, StoredBytes, iso(e.config.Now().AddDate(0, 0, -days))))
	if err != nil {
		return nil, fmt.Errorf("read cleanup trend: %w", err)
	}
	points := make([]TrendPoint, len(rows))
	for i, row := range rows {
		at, err := time.Parse(time.RFC3339Nano, row.Text(0))
		if err != nil {
			return nil, fmt.Errorf("read cleanup trend: %w", err)
		}
		points[i] = TrendPoint{ExecutedAt: at, Cleanups: row.Int(1), TotalTilesAfter: row.Int(2), StorageReclaimedBytes: row.Int(3), StoredBytes: row.Int(4)}
	}
	return points, nil
}

// Total is a counter's sum over every cleanup so far.
type Total struct {
	// Job is empty for the engine's own counters: runs, errors and duration_ms.
	Job, Name string
	Value     int64
}

// Totals returns the lifetime counters.
func (e *Engine) Totals(ctx context.Context) ([]Total, error) {
	rows, err := database.Query(ctx, e.config.DB, database.Stmt("SELECT job, name, value FROM cleanup_total ORDER BY job, name"))
	if err != nil {
		return nil, fmt.Errorf("read cleanup totals: %w", err)
	}
	totals := make([]Total, len(rows))
	for i, row := range rows {
		totals[i] = Total{Job: row.Text(0), Name: row.Text(1), Value: row.Int(2)}
	}
	return totals, nil
}
