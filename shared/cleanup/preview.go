package cleanup

import (
	"context"
	"errors"
	"slices"
	"strings"
)

func (r *run) preview(ctx context.Context) (Result, error) {
	periods, err := r.engine.periods(ctx)
	if err != nil {
		return Result{}, err
	}
	r.usePeriods(periods)
	f, resumed, err := resumeForecast(r.request.Continue)
	if err == nil && !resumed {
		f, err = r.previewJobs(ctx)
	}
	if err != nil {
		return Result{}, err
	}
	more, err := r.hasOwnersToVisit(ctx)
	if more {
		more, err = r.previewOwners(ctx, &f)
	}
	if err != nil {
		return Result{}, err
	}
	slices.SortFunc(f.Jobs, func(a, b JobResult) int { return strings.Compare(a.Name, b.Name) })
	record := Record{ExecutedAt: r.asOf.UTC(), Jobs: f.Jobs, Errors: f.Errors, DurationMS: new(r.elapsed().Milliseconds())}
	if more {
		record.ID = f.id()
	}
	record.sumCounts()
	record.TotalTilesBefore = f.Tiles
	record.TotalTilesAfter = f.Tiles - record.TilesDeleted - record.OrphanedTilesDeleted
	return Result{Record: record, DryRun: true, More: more, Warnings: r.warnings, Reports: r.reports}, nil
}

// previewJobs forecasts the run in its own database.
func (r *run) previewJobs(ctx context.Context) (forecast, error) {
	jobs, err := r.chooseJobs(ctx)
	if err != nil {
		return forecast{}, err
	}
	f := forecast{Jobs: []JobResult{}}
	for _, job := range jobs {
		p, err := r.openPass(ctx, job)
		if err == nil {
			err = errors.Join(job.Preview(ctx, p), p.previewOutbox(ctx))
		}
		p.close()
		result := JobResult{Name: job.Name, State: Done, Counts: p.counts}
		if err != nil {
			result.State = Failed
			r.fail(job.Name, err)
		}
		f.Jobs = append(f.Jobs, result)
	}
	f.Errors = r.errors
	f.Tiles, err = r.engine.readGauge(ctx, TotalTiles)
	return f, err
}
