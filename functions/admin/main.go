// The admin function serves the dashboard, metrics and reports on cleanup.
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

func main() {
	load := lambdaapp.Lazy(catalog.FnAdmin)
	lambda.Start(func(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		app, err := load(ctx)
		if err != nil {
			return lambdafn.Refuse(ctx, event, err), nil
		}
		return api.ServeEvent(ctx, app.Router, event), nil
	})
}
