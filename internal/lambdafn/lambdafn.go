// Package lambdafn is the start-up that the functions share. It links no object
// store and no SQLite engine.
package lambdafn

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/internal/deployment"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
	"tidemark/shared/database/libsql"
)

// Runtime is what a function builds its service from.
type Runtime struct {
	DB     database.DB
	Logger *slog.Logger
	// Getenv reads a setting, secrets included.
	Getenv func(string) string
	// Prefix starts the deployment's object keys. [Connect] leaves it empty.
	Prefix string
}

// Connect reads the settings and opens the database, whatever its schema.
func Connect(_ context.Context) (*Runtime, error) {
	rt := &Runtime{Logger: slog.New(slog.NewJSONHandler(os.Stdout, nil)), Getenv: os.Getenv}
	slog.SetDefault(rt.Logger)
	db, err := libsql.Open(libsql.Config{URL: rt.Getenv("TIDEMARK_DB_URL"), Token: rt.Getenv("TIDEMARK_DB_TOKEN")})
	if err != nil {
		return nil, err
	}
	rt.DB = db
	return rt, nil
}

// check refuses a schema other than this build's, and reads the object prefix.
func (rt *Runtime) check(ctx context.Context) error {
	if err := deployment.RequireCurrent(ctx, rt.DB); err != nil {
		return err
	}
	info, err := deployment.Read(ctx, rt.DB)
	rt.Prefix = info.Prefix
	return err
}

// Lazy returns a function that builds a value on a current schema, once. A
// failure is tried again by the next invocation, so that an outage during a cold
// start does not outlast itself. Invocations come one at a time.
func Lazy[T any](build func(context.Context, *Runtime) (*T, error)) func(context.Context) (*T, error) {
	var built *T
	return func(ctx context.Context) (*T, error) {
		if built != nil {
			return built, nil
		}
		rt, err := Connect(ctx)
		if err != nil {
			return nil, err
		}
		if err = rt.check(ctx); err == nil {
			built, err = build(ctx, rt)
		}
		if err != nil {
			return nil, errors.Join(err, rt.DB.Close())
		}
		return built, nil
	}
}

// Serve runs a function that answers its routes of the catalog, and never returns.
func Serve(function catalog.Function, mount func(context.Context, *Runtime, *api.Router) error) {
	router := Lazy(func(ctx context.Context, rt *Runtime) (*api.Router, error) {
		r := api.NewRouter(api.RouterConfig{Function: function, Tokens: api.NewTokens(rt.DB, time.Now), Logger: rt.Logger})
		if err := mount(ctx, rt, r); err != nil {
			return nil, err
		}
		return r, nil
	})
	lambda.Start(func(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		r, err := router(ctx)
		if err != nil {
			return Refuse(ctx, event, err), nil
		}
		return api.ServeEvent(ctx, r, event), nil
	})
}

// Refuse answers a request that came while the function could not start.
func Refuse(ctx context.Context, event events.APIGatewayV2HTTPRequest, cause error) events.APIGatewayV2HTTPResponse {
	slog.ErrorContext(ctx, "start failed", "error", cause)
	return api.ServeEvent(ctx, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		api.WriteError(w, r, api.Errorf(http.StatusServiceUnavailable, api.CodeUnavailable, "the function could not start; its log has the cause"))
	}), event)
}
