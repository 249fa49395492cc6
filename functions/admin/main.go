// The admin function serves the dashboard, metrics and reports on cleanup, and
// answers the requests that match no route.
package main

import (
	"github.com/aws/aws-lambda-go/lambda"

	"tidemark/functions/internal/lambdaapp"
	"tidemark/shared/catalog"
)

func main() {
	lambda.Start(lambdaapp.New(catalog.FnAdmin).Answer)
}
