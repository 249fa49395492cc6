// The history function lists and searches directory history.
package main

import (
	"context"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/history"
)

func main() {
	lambdafn.Serve(catalog.FnHistory, func(_ context.Context, rt *lambdafn.Runtime, r *api.Router) error {
		history.New(history.Config{DB: rt.DB}).Routes(r)
		return nil
	})
}
