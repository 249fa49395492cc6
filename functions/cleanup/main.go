// The cleanup function runs what is due for a schedule, and what is asked for a request.
package main

import (
	"context"
	"errors"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/functions/internal/lambdaapp"
	"tidemark/shared/catalog"
)

// event is a schedule's payload or an HTTP request.
type event struct {
	events.APIGatewayV2HTTPRequest
	Schedule string `json:"schedule"`
}

func main() {
	function := lambdaapp.New(catalog.FnCleanup)
	lambda.Start(func(ctx context.Context, e event) (any, error) {
		switch {
		case e.Schedule != "":
			return function.RunDue(ctx)
		case e.RequestContext.HTTP.Method != "":
			return function.Answer(ctx, e.APIGatewayV2HTTPRequest)
		}
		// An answer would count as success, and hide a schedule that does nothing.
		return nil, errors.New("the event is neither an HTTP API request nor a schedule's, such as " + catalog.Daily.Payload())
	})
}
