// The back function moves a session's cursor back.
package main

import (
	"context"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/history"
)

func main() {
	lambdafn.Serve(catalog.FnBack, func(_ context.Context, rt *lambdafn.Runtime, r *api.Router) error {
		history.New(history.Config{DB: rt.DB}).Routes(r)
		return nil
	})
}
