// Package lambdaapp runs the functions that span domains.
package lambdaapp

import (
	"context"
	"net/http"

	"github.com/aws/aws-lambda-go/events"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/app"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects/bucket"
)

// Function is the whole app, with only one function's routes.
type Function struct {
	name catalog.Function
	load func(context.Context) (*app.App, error)
}

// New starts the app, as [lambdafn.Load] does.
func New(name catalog.Function) *Function {
	return &Function{name: name, load: lambdafn.Load(func(ctx context.Context, rt *lambdafn.Runtime) (*app.App, error) {
		store, err := bucket.Open(ctx, rt.Getenv, "")
		if err != nil {
			return nil, err
		}
		a, err := app.New(app.Config{DB: rt.DB, Objects: rt.Objects(store), Owners: rt.Owners, Function: name, Getenv: rt.Getenv, Logger: rt.Logger})
		if err != nil || rt.Getenv("TIDEMARK_KEEP") == "" {
			return a, err
		}
		periods, err := a.Cleanup.StoreSettings(ctx)
		for _, p := range periods {
			if p.Warning != "" {
				rt.Logger.WarnContext(ctx, p.Warning)
			}
		}
		return a, err
	})}
}

// Answer serves a request of the HTTP API. Its error is always nil, and is there
// because Lambda's handlers have one.
func (f *Function) Answer(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
	return lambdafn.Answer(ctx, event, func(ctx context.Context) (http.Handler, error) {
		a, err := f.load(ctx)
		switch {
		case err != nil:
			return nil, err
		case event.RouteKey == "$default":
			return explainUnrouted(f.name, a.Router), nil
		}
		return a.Router, nil
	}), nil
}

// RunDue serves a schedule. Its error makes Lambda retry, and then keep the event.
func (f *Function) RunDue(ctx context.Context) (cleanup.Result, error) {
	a, err := f.load(ctx)
	if err != nil {
		return cleanup.Result{}, err
	}
	return a.RunDue(ctx)
}
