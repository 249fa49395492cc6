// The tasks function serves task sessions.
package main

import (
	"context"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/tasks"
)

func main() {
	lambdafn.Serve(catalog.FnTasks, func(_ context.Context, rt *lambdafn.Runtime, r *api.Router) error {
		tasks.New(tasks.Config{DB: rt.DB}).Routes(r)
		return nil
	})
}
