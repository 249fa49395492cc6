package cleanup

import (
	"context"
	"fmt"
	"time"

	"tidemark/shared/database"
	"tidemark/shared/internal/objectutil"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// reportLeftovers fails a cleanup for as long as a move has left an old copy, which no purge would reach, or a removal is unfinished.
func reportLeftovers(ctx context.Context, p *Pass) error {
	results, err := p.Read(ctx,
		database.Stmt("SELECT owner FROM owner_database WHERE leftovers = 1 LIMIT 1"),
		database.Stmt("SELECT owner FROM owner_database WHERE removed_at < ? AND state = 'removing' LIMIT 1", p.Now().Add(-time.Hour).UnixMilli()))
	switch {
	case err != nil:
		return err
	case len(results[0]) > 0:
		return fmt.Errorf("a move has left an old copy of the data of %q; if it is not running, finish it with `tidemark owner move %[1]s`", results[0][0].Text(0))
	case len(results[1]) > 0:
		return fmt.Errorf("the removal of %q is unfinished; finish it with `tidemark owner remove %[1]s`", results[1][0].Text(0))
	}
	return nil
}

// forgetRemovedOwners deletes the last trace of those who were removed a day ago, with any upload that has arrived since.
func forgetRemovedOwners(ctx context.Context, p *Pass) error {
	old := database.Stmt("FROM owner_database WHERE removed_at < ? AND state = 'removed'", p.Now().Add(-24*time.Hour).UnixMilli())
	results, err := p.Read(ctx, database.Stmt("SELECT owner ? LIMIT 1000", old))
	if err != nil {
		return err
	}
	for _, owner := range column(results[0]) {
		if err := p.Proceed(ctx); err != nil {
			return err
		}
		// Whoever is given the name after this look cannot have stored what was listed before it.
		late, err := p.Objects().List(ctx, objects.ListParams{Prefix: owners.Folder(owner)})
		if err != nil {
			return err
		}
		still, err := p.Read(ctx, database.Stmt("SELECT 1 ? AND owner = ?", old, owner))
		if err == nil && len(still[0]) > 0 {
			err = objectutil.Delete(ctx, p.Objects(), objectutil.Keys(late))
		}
		if err == nil && !late.More {
			_, err = p.Commit(ctx, database.Stmt("DELETE ? AND owner = ?", old, owner))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
