// Package lambdafn is the start-up that the functions share. It links no object
// store and no SQLite engine.
package lambdafn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
	"tidemark/wiring/deployment"
	"tidemark/wiring/ownerhosts"
)

// initTimeout stays within the 10 s that Lambda allows a process to start.
const initTimeout = 5 * time.Second

// Runtime is what a function builds its service from.
type Runtime struct {
	DB     database.DB
	Logger *slog.Logger
	// Getenv reads a setting, secrets included.
	Getenv func(string) string
	// Owners routes DB. It is set by [Load].
	Owners *owners.Directory

	checked *deployment.Checked
}

// Objects returns the part of a whole bucket that each call's context may reach.
func (rt *Runtime) Objects(bucket objects.Store) objects.Store {
	return rt.Owners.Objects(func(ctx context.Context) (objects.Store, error) {
		info, err := rt.checked.Info(ctx)
		return objects.WithPrefix(bucket, info.Prefix), err
	})
}

// Connect reads the settings and opens the database, whatever its schema.
func Connect(ctx context.Context) (*Runtime, error) {
	go warmUp()
	libsql.UseTransport()
	logger := slog.New(slog.NewJSONHandler(os.Stdout, nil))
	slog.SetDefault(logger)
	getenv, err := withSecrets(ctx, os.Environ())
	if err != nil {
		return nil, err
	}
	db, err := libsql.Open(libsql.Config{URL: getenv("TIDEMARK_DB_URL"), Token: getenv("TIDEMARK_DB_TOKEN")})
	if err != nil {
		return nil, fmt.Errorf("TIDEMARK_DB_URL: %w", err)
	}
	return &Runtime{DB: db, Logger: logger, Getenv: getenv}, nil
}

// route has DB check the schema at its first use, and serve each owner from their own database. It sends nothing.
func (rt *Runtime) route() (err error) {
	rt.checked = deployment.CheckOnFirstUse(rt.DB)
	if rt.Owners, err = ownerhosts.Directory(ownerhosts.Config{DB: rt.checked, Getenv: rt.Getenv}); err == nil {
		rt.DB = rt.Owners.DB()
	}
	return err
}

// Load builds a value, and returns the function that gets
// it. The first attempt is made at once, while Lambda still lends a starting
// process more CPU than its memory size buys. A failure is tried again by the
// next invocation, so that an outage during a cold start does not outlast
// itself. Invocations come one at a time.
func Load[T any](build func(context.Context, *Runtime) (*T, error)) func(context.Context) (*T, error) {
	var built *T
	get := func(ctx context.Context) (*T, error) {
		if built != nil {
			return built, nil
		}
		rt, err := Connect(ctx)
		if err != nil {
			return nil, err
		}
		var value *T
		if err = rt.route(); err == nil {
			value, err = build(ctx, rt)
		}
		if err != nil {
			return nil, errors.Join(err, rt.DB.Close())
		}
		built = value
		return built, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), initTimeout)
	defer cancel()
	_, _ = get(ctx)
	return get
}

// Serve runs a function that answers its routes of the catalog, and never returns.
func Serve(function catalog.Function, mount func(context.Context, *Runtime, *api.Router) error) {
	router := Load(func(ctx context.Context, rt *Runtime) (*api.Router, error) {
		r := api.NewRouter(rt.Owners.Route(api.RouterConfig{Function: function, Tokens: api.NewTokens(rt.DB, time.Now), Logger: rt.Logger}))
		return r, mount(ctx, rt, r)
	})
	lambda.Start(func(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		return Answer(ctx, event, func(ctx context.Context) (http.Handler, error) { return router(ctx) }), nil
	})
}

// Answer serves an event with the handler that load returns, or with a 503 while
// the function cannot start. The two share one deadline, so that a slow start
// does not carry a request past the gateway's limit.
func Answer(ctx context.Context, event events.APIGatewayV2HTTPRequest, load func(context.Context) (http.Handler, error)) events.APIGatewayV2HTTPResponse {
	ctx, cancel := context.WithTimeout(ctx, api.RequestTimeout)
	defer cancel()
	handler, err := load(ctx)
	if err != nil {
		problem := deployment.CannotStart(ctx, err)
		handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { api.WriteError(w, r, problem) })
	}
	return api.ServeEvent(ctx, handler, event)
}
