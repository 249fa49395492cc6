// The runs function records and lists job runs.
package main

import (
	"context"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/runs"
)

func main() {
	lambdafn.Serve(catalog.FnRuns, func(_ context.Context, rt *lambdafn.Runtime, r *api.Router) error {
		runs.New(runs.Config{DB: rt.DB}).Routes(r)
		return nil
	})
}
