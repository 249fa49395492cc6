// The cleanup function runs what is due for a schedule, and what is asked for a request.
package main

import (
	"context"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/internal/lambdaapp"
	"tidemark/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

// event is a schedule's payload or an HTTP request.
type event struct {
	events.APIGatewayV2HTTPRequest
	Schedule string `json:"schedule"`
}

func main() {
	load := lambdaapp.Lazy(catalog.FnCleanup)
	lambda.Start(func(ctx context.Context, e event) (any, error) {
		app, err := load(ctx)
		switch {
		case e.Schedule != "" && err != nil:
			return nil, err
		case e.Schedule != "":
			return app.RunDue(ctx)
		case err != nil:
			return lambdafn.Refuse(ctx, e.APIGatewayV2HTTPRequest, err), nil
		}
		return api.ServeEvent(ctx, app.Router, e.APIGatewayV2HTTPRequest), nil
	})
}
