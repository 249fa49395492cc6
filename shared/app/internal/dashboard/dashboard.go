// Package dashboard is the operator's view in a browser. Its pages are rendered
// on the server, and have no script and no outside asset.
package dashboard

import (
	"context"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/api"
	"tidemark/shared/app/internal/summary"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/drive"
	"tidemark/shared/runs"
)

const (
	shownCleanups = 30
	trendDays     = 90
)

// Config holds what the pages show.
type Config struct {
	DB      database.DB
	Tokens  *api.Tokens
	Cleanup *cleanup.Engine
	Runs    *runs.Service
	Drives  *drive.Service
	Totals  func(context.Context) (summary.Totals, error)
	Now     func() time.Time
}

// Dashboard serves the pages.
type Dashboard struct {
	config Config
}

// New returns the dashboard.
func New(config Config) *Dashboard { return &Dashboard{config: config} }

// handler returns an error for the user to see as a page.
type handler func(http.ResponseWriter, *http.Request) error

// Routes serves the pages.
func (d *Dashboard) Routes(r *api.Router) {
	r.HandleRaw(catalog.Dashboard, guarded(d.signedIn(d.showOverview)))
	r.HandleRaw(catalog.DashboardJobRun, guarded(d.signedIn(d.showRun)))
	r.HandleRaw(catalog.DashboardPreview, guarded(d.signedIn(d.showPreview)))
	r.HandleRaw(catalog.DashboardRun, guarded(d.signedIn(d.runCleanup)))
	r.HandleRaw(catalog.DashboardSignIn, guarded(d.signIn))
	r.HandleRaw(catalog.DashboardSignOut, guarded(d.signedIn(d.signOut)))
}

// guarded refuses posts from other sites, and turns errors into pages.
func guarded(next handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := new(http.CrossOriginProtection).Check(r)
		if err != nil {
			err = api.Errorf(http.StatusForbidden, api.CodeForbidden, "This form was sent from another site. Open the dashboard itself and try again.")
		} else {
			err = next(w, r)
		}
		if err != nil {
			problem := api.AsProblem(r.Context(), err)
			render(w, problem.Status, problemPage(problem))
		}
	}
}

type overview struct {
	now     time.Time
	viewer  string
	lock    cleanup.Lock
	jobs    []cleanup.JobStatus
	records []cleanup.Record
	trend   []cleanup.TrendPoint
	totals  summary.Totals
	drives  drive.UsageList
}

func (d *Dashboard) showOverview(w http.ResponseWriter, r *http.Request) error {
	o, engine := overview{now: d.config.Now(), viewer: viewer(r)}, d.config.Cleanup
	group, ctx := errgroup.WithContext(r.Context())
	group.Go(func() (err error) { o.totals, err = d.config.Totals(ctx); return })
	group.Go(func() (err error) { o.lock, err = engine.Lock(ctx); return })
	group.Go(func() (err error) { o.jobs, err = engine.Jobs(ctx); return })
	group.Go(func() (err error) { o.records, err = engine.History(ctx, shownCleanups); return })
	group.Go(func() (err error) { o.trend, err = engine.Trend(ctx, trendDays); return })
	group.Go(func() (err error) {
		o.drives, err = d.config.Drives.Usage(ctx, r.URL.Query().Get("drives"))
		return
	})
	if err := group.Wait(); err != nil {
		return err
	}
	render(w, http.StatusOK, overviewPage(o))
	return nil
}

func (d *Dashboard) showPreview(w http.ResponseWriter, r *http.Request) error {
	result, err := d.config.Cleanup.Run(r.Context(), cleanup.Request{DryRun: true})
	if err == nil {
		render(w, http.StatusOK, previewPage(result))
	}
	return err
}

func (d *Dashboard) runCleanup(w http.ResponseWriter, r *http.Request) error {
	if _, err := d.config.Cleanup.Run(r.Context(), cleanup.Request{}); err != nil {
		return err
	}
	http.Redirect(w, r, catalog.Dashboard.Path+"#cleanups", http.StatusSeeOther)
	return nil
}
