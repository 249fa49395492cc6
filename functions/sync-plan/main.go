// The sync-plan function turns a device's changed paths into actions and presigned transfers.
package main

import (
	"context"

	"tidemark/functions/internal/lambdafn"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
	"tidemark/shared/objects/bucket"
)

func main() {
	lambdafn.Serve(catalog.FnSyncPlan, func(ctx context.Context, rt *lambdafn.Runtime, router *api.Router) error {
		store, err := bucket.Open(ctx, rt.Getenv, "")
		if err == nil {
			drive.New(drive.Config{DB: rt.DB, Objects: rt.Objects(store)}).Routes(router)
		}
		return err
	})
}
