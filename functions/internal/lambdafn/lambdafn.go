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
	"tidemark/wiring/deployment"
)

// initTimeout stays within the 10 s that Lambda allows a process to start.
const initTimeout = 5 * time.Second

// Runtime is what a function builds its service from.
type Runtime struct {
	DB     database.DB
	Logger *slog.Logger
	// Getenv reads a setting, secrets included.
	Getenv func(string) string
	// Prefix starts the deployment's object keys. It is empty in a function
	// that has no bucket.
	Prefix string
}

// Connect reads the settings and opens the database, whatever its schema.
func Connect(ctx context.Context) (*Runtime, error) {
	go warmUp()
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

// check refuses a schema other than this build's, and reads the object prefix.
func (rt *Runtime) check(ctx context.Context) error {
	if err := deployment.RequireCurrent(ctx, rt.DB); err != nil || rt.Getenv("TIDEMARK_BUCKET") == "" {
		return err
	}
	info, err := deployment.Read(ctx, rt.DB)
	rt.Prefix = info.Prefix
	return err
}

// Load builds a value on a current schema, and returns the function that gets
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
		if err = rt.check(ctx); err == nil {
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
		r := api.NewRouter(api.RouterConfig{Function: function, Tokens: api.NewTokens(rt.DB, time.Now), Logger: rt.Logger})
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
		slog.ErrorContext(ctx, "start failed", "error", err)
		handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			api.WriteError(w, r, api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "the function could not start; its log has the cause"))
		})
	}
	return api.ServeEvent(ctx, handler, event)
}
