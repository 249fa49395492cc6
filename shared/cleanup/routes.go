package cleanup

import (
	"context"

	"github.com/danielgtaylor/huma/v2"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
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
}
