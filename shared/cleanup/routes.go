package cleanup

import (
	"context"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/owners"
)

// HistoryResponse lists cleanups, newest first.
type HistoryResponse struct {
	Records []Record `json:"records"`
}

// TrendResponse lists days, oldest first.
type TrendResponse struct {
	Points []TrendPoint `json:"points"`
}

// JobsResponse lists the jobs.
type JobsResponse struct {
	Jobs []JobStatus `json:"jobs"`
}

// PeriodsResponse lists the retention periods.
type PeriodsResponse struct {
	Periods []Period `json:"periods"`
}

type historyInput struct {
	Limit int `query:"limit" default:"30" minimum:"1" maximum:"1000"`
}

type trendInput struct {
	Days int `query:"days" default:"90" minimum:"1" maximum:"3660"`
}

// Schema describes a duration as the text that it is in JSON.
func (Duration) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: huma.TypeString, Description: "Such as 90s, 12h, 30d or forever."}
}

// Routes serves the engine.
func (e *Engine) Routes(r *api.Router) {
	api.Handle(r, catalog.CleanupRun, func(ctx context.Context, in *api.Body[*Request]) (*api.Body[Result], error) {
		if in.Body == nil {
			in.Body = &Request{}
		}
		return api.Reply(e.Run(ctx, *in.Body))
	})
	api.Handle(r, catalog.CleanupHistory, func(ctx context.Context, in *historyInput) (*api.Body[HistoryResponse], error) {
		records, err := e.History(ctx, in.Limit)
		return api.Reply(HistoryResponse{Records: records}, err)
	})
	api.Handle(r, catalog.CleanupTrend, func(ctx context.Context, in *trendInput) (*api.Body[TrendResponse], error) {
		points, err := e.Trend(ctx, in.Days)
		return api.Reply(TrendResponse{Points: points}, err)
	})
	api.Handle(r, catalog.CleanupLock, func(ctx context.Context, _ *struct{}) (*api.Body[Lock], error) {
		return api.Reply(e.Lock(ctx))
	})
	api.Handle(r, catalog.CleanupJobs, func(ctx context.Context, _ *struct{}) (*api.Body[JobsResponse], error) {
		jobs, err := e.Jobs(ctx)
		return api.Reply(JobsResponse{Jobs: jobs}, err)
	})
	api.Handle(r, catalog.CleanupPeriods, func(ctx context.Context, _ *struct{}) (*api.Body[PeriodsResponse], error) {
		periods, err := e.Periods(owners.ForDeployment(ctx))
		// Every owner may know how long their own data stays. The policies are the operator's.
		if !api.Caller(ctx).Admin {
			periods = slices.DeleteFunc(periods, func(p Period) bool { return p.ofPolicy })
		}
		return api.Reply(PeriodsResponse{Periods: periods}, err)
	})
	api.Handle(r, catalog.CleanupPeriodsChange, func(ctx context.Context, in *api.Body[PeriodChange]) (*api.Body[PeriodsResponse], error) {
		periods, err := e.ChangePeriods(ctx, in.Body)
		return api.Reply(PeriodsResponse{Periods: periods}, err)
	})
}
