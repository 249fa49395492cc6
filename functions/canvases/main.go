// The canvases function serves canvases, their layers and their images.
package main

import (
	"context"
	"fmt"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/canvas"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/objects/bucket"
)

func main() {
	lambdafn.Serve(catalog.FnCanvases, func(ctx context.Context, rt *lambdafn.Runtime, r *api.Router) error {
		keep, err := cleanup.ParseKeep(rt.Getenv("TIDEMARK_KEEP"))
		if err != nil {
			return fmt.Errorf("TIDEMARK_KEEP: %w", err)
		}
		store, err := bucket.Open(ctx, rt.Getenv, "")
		if err != nil {
			return err
		}
		canvas.New(canvas.Config{DB: rt.DB, Objects: rt.Objects(store), Keep: keep}).Routes(r)
		return nil
	})
}
