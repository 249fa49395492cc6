// Package lambdaapp builds the whole app for the functions that span domains.
package lambdaapp

import (
	"context"

	"tidemark/internal/bucket"
	"tidemark/internal/lambdafn"
	"tidemark/shared/app"
	"tidemark/shared/catalog"
)

// Lazy returns a function that builds the app on first use, with only the given
// function's routes.
func Lazy(function catalog.Function) func(context.Context) (*app.App, error) {
	return lambdafn.Lazy(func(ctx context.Context, rt *lambdafn.Runtime) (*app.App, error) {
		store, err := bucket.Open(ctx, rt.Getenv, rt.Prefix)
		if err != nil {
			return nil, err
		}
		return app.New(app.Config{DB: rt.DB, Objects: store, Function: function, Getenv: rt.Getenv, Logger: rt.Logger})
	})
}
