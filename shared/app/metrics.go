package app

import (
	"context"
	"io"
	"net/http"
	"os"

	"tidemark/shared/api"
	"tidemark/shared/app/internal/metrics"
	"tidemark/shared/app/internal/summary"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

func (a *App) metrics() (domain, error) {
	collect := func(ctx context.Context) (metrics.Snapshot, error) {
		return metrics.Collect(ctx, a.Cleanup, a.sources().ExportLag)
	}
	d := domain{routes: func(r *api.Router) {
		r.HandleRaw(catalog.Metrics, func(w http.ResponseWriter, req *http.Request) {
			snapshot, err := collect(req.Context())
			var totals summary.Totals
			if err == nil {
				totals, err = a.sources().Totals(req.Context())
			}
			if err != nil {
				api.WriteError(w, req, err)
				return
			}
			snapshot.Expected, snapshot.Alerts = totals.Expected, totals.Alerts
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
