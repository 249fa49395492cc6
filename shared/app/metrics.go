package app

import (
	"context"
	"io"
	"net/http"
	"os"

	"tidemark/shared/api"
	"tidemark/shared/app/internal/metrics"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

func (a *App) metrics() (domain, error) {
	runs, err := a.runService()
	if err != nil {
		return domain{}, err
	}
	collect := func(ctx context.Context) (metrics.Snapshot, error) {
		return metrics.Collect(ctx, a.Cleanup, runs.ExportLag)
	}
	d := domain{routes: func(r *api.Router) {
		r.HandleRaw(catalog.Metrics, func(w http.ResponseWriter, req *http.Request) {
			snapshot, err := collect(req.Context())
			if err == nil {
				snapshot.Expected, err = runs.Expected(req.Context())
			}
			if err == nil {
				snapshot.Alerts, err = a.alerts.Backlog(req.Context())
			}
			if err != nil {
				api.WriteError(w, req, err)
				return
			}
			w.Header().Set("Content-Type", metrics.ContentType)
			_, _ = io.WriteString(w, snapshot.Prometheus())
		})
	}}
	if a.config.Getenv("AWS_LAMBDA_FUNCTION_NAME") != "" {
		embedded := metrics.Embedded{DB: a.config.DB, Out: os.Stdout, Stage: a.config.Getenv("TIDEMARK_STAGE"), Now: a.config.Now, Collect: collect}
		d.afterRun = func(ctx context.Context, _ *cleanup.Engine, result cleanup.Result) {
			if err := embedded.Report(ctx, result); err != nil {
				a.config.Logger.WarnContext(ctx, "metrics not reported", "error", err)
			}
		}
	}
	return d, nil
}
