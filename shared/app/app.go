// Package app composes every domain into one handler and one cleanup engine, for
// `tidemark serve`, the embedded mode and the functions that span domains.
package app

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/internal/alerts"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
	"tidemark/shared/runs"
)

// Config holds the stores and the settings.
type Config struct {
	// DB is migrated already.
	DB database.DB
	// Objects is the deployment's own part of the store.
	Objects objects.Store
	// Owners serves the owners who have a database of their own. DB and Objects must then be the directory's. Without
	// it, everyone is served from DB.
	Owners *owners.Directory

	// Function limits the routes to one function's. Empty means all.
	Function catalog.Function
	// Getenv reads settings such as TIDEMARK_KEEP. Nil means the defaults.
	Getenv func(string) string
	// OpenFile opens a SQLite file that a retention policy names. It is nil where
	// there are no files, which keeps the engine out of the functions.
	OpenFile func(path string) (database.DB, error)
	// RereadPolicies has each cleanup read the policy file again, for a process that runs on.
	RereadPolicies bool
	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
	// Logger may be nil.
	Logger *slog.Logger

	// DriveRecheck lets a request wait for a commit to a drive, and is how often it
	// then looks for one by another process. Zero means that no request waits.
	DriveRecheck time.Duration
	// Draining is closed to end every wait, when the server stops. It may be nil.
	Draining <-chan struct{}
}

// App is the whole backend.
type App struct {
	Router  *api.Router
	Cleanup *cleanup.Engine
	Tokens  *api.Tokens

	config     Config
	keep       cleanup.Keep
	alerts     *alerts.Service
	runService *runs.Service
}

// domain is what one part of the product adds. Any field may be empty.
type domain struct {
	// routes is called once the app's Cleanup exists.
	routes func(*api.Router)
	jobs   []cleanup.Job
	// reload returns the jobs as they are now, if they can change.
	reload   func() []cleanup.Job
	afterRun func(context.Context, *cleanup.Engine, cleanup.Result)
}

// New checks the settings and wires the domains. It sends nothing.
func New(config Config) (*App, error) {
	if config.Getenv == nil {
		config.Getenv = func(string) string { return "" }
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	keep, err := cleanup.ParseKeep(config.Getenv("TIDEMARK_KEEP"))
	if err != nil {
		return nil, fmt.Errorf("TIDEMARK_KEEP: %w", err)
	}
	router := api.RouterConfig{Function: config.Function, Tokens: api.NewTokens(config.DB, config.Now), Logger: config.Logger}
	if config.Owners != nil {
		router = config.Owners.Route(router)
	}
	a := &App{config: config, keep: keep, Tokens: router.Tokens, Router: api.NewRouter(router)}

	var domains []domain
	var jobs []cleanup.Job
	for _, wire := range []func() (domain, error){a.runs, a.canvases, a.drives, a.history, a.tasks, a.policies, a.metrics, a.alerting, a.admin} {
		d, err := wire()
		if err != nil {
			return nil, err
		}
		domains, jobs = append(domains, d), append(jobs, d.jobs...)
	}
	a.Cleanup, err = cleanup.New(cleanup.Config{
		DB: config.DB, Objects: config.Objects, Jobs: jobs, Reload: reloader(domains), Keep: keep, Now: config.Now, Logger: config.Logger,
		Owners: a.cleanupOfOwners(),
		AfterRun: func(ctx context.Context, engine *cleanup.Engine, result cleanup.Result) {
			for _, d := range domains {
				if d.afterRun != nil {
					d.afterRun(owners.ForDeployment(ctx), engine, result)
				}
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("cleanup settings: %w", err)
	}
	a.Cleanup.Routes(a.Router)
	for _, d := range domains {
		if d.routes != nil {
			d.routes(a.Router)
		}
	}
	return a, nil
}

// reloader returns nil if no domain's jobs can change.
func reloader(domains []domain) func() []cleanup.Job {
	if !slices.ContainsFunc(domains, func(d domain) bool { return d.reload != nil }) {
		return nil
	}
	return func() (jobs []cleanup.Job) {
		for _, d := range domains {
			if d.reload != nil {
				d.jobs = d.reload()
			}
			jobs = append(jobs, d.jobs...)
		}
		return jobs
	}
}

// Client returns a client that calls the app within this process, with no token.
// Signed URLs of a bucket still go over the network.
func (a *App) Client(as api.Principal) (*client.Client, error) {
	const host = "localhost:0"
	local := api.InProcess(a.Router, as)
	return client.New(client.Config{
		URL: "http://" + host, DisableCompression: true,
		// The stores retry by themselves, so only a remote bucket needs more.
		Backoff: func(attempt int) (time.Duration, bool) { return 50 * time.Millisecond << attempt, attempt < 2 },
		Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
			if req.URL.Host == host {
				return local.RoundTrip(req)
			}
			return http.DefaultTransport.RoundTrip(req)
		}),
	})
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }
