package removal

import (
	"context"
	"slices"
	"time"

	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/database"
	"tidemark/shared/internal/objectutil"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// eraser deletes the data of an owner who is locked out. It looks in both places, since a move may have been under way.
type eraser struct {
	Service
	owner  string
	held   ownerrows.Commit
	stopAt time.Time
}

// erase reports whether its time ended first. It deletes something in any case.
func (e eraser) erase(ctx context.Context) (more bool, err error) {
	if err := e.Directory.Drop(ctx, e.owner); err != nil {
		return false, err
	}
	if more, err := e.emptyFolder(ctx); more || err != nil {
		return more, err
	}
	for _, t := range slices.Backward(ownerrows.Tables()) {
		if more, err := e.emptyTable(ctx, t); more || err != nil {
			return more, err
		}
	}
	_, err = e.held(ctx,
		database.Stmt("DELETE FROM alert_outbox WHERE owner = ?", e.owner),
		// The manifest names the owners of old packs. This has the next export write it anew.
		database.Stmt("UPDATE drive_segment SET chain = -1 WHERE drive_id = ''"),
		database.Stmt("UPDATE owner_database SET state = 'removed', address = '', removed_at = ? WHERE owner = ?", e.Now().UnixMilli(), e.owner))
	return false, err
}

func (e eraser) emptyFolder(ctx context.Context) (more bool, err error) {
	for {
		page, err := e.Objects.List(ctx, objects.ListParams{Prefix: owners.Folder(e.owner)})
		if err == nil {
			_, err = e.held(ctx)
		}
		if err == nil {
			err = objectutil.Delete(ctx, e.Objects, objectutil.Keys(page))
		}
		if err != nil || !page.More || e.Now().After(e.stopAt) {
			return page.More, err
		}
	}
}

func (e eraser) emptyTable(ctx context.Context, t ownerrows.Table) (more bool, err error) {
	for {
		if err := e.deleteObjects(ctx, t); err != nil {
			return false, err
		}
		if more, err = t.DeleteFirstPage(ctx, e.owner, e.held); err != nil || !more || e.Now().After(e.stopAt) {
			return more, err
		}
	}
}

// deleteObjects deletes those of a table's first page. They go before their rows, which are all that says whose they are.
func (e eraser) deleteObjects(ctx context.Context, t ownerrows.Table) error {
	if t.Object == nil {
		return nil
	}
	results, err := e.held(ctx, database.Stmt("SELECT "+t.Object.Key+" ? AND "+t.Object.Key+" IS NOT NULL", t.FirstPage(e.owner)))
	if err != nil {
		return err
	}
	keys := make([]string, len(results[0]))
	for i, row := range results[0] {
		keys[i] = row.Text(0)
	}
	return objectutil.Delete(ctx, e.Objects, keys)
}
