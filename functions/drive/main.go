// The drive function serves drives: their changes, commits, packs and versions.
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
	lambdafn.Serve(catalog.FnDrive, func(ctx context.Context, rt *lambdafn.Runtime, router *api.Router) error {
		store, err := bucket.Open(ctx, rt.Getenv, "")
		if err == nil {
			drive.New(drive.Config{DB: rt.DB, Objects: rt.Objects(store), Owners: rt.Owners}).Routes(router)
		}
		return err
	})
}
