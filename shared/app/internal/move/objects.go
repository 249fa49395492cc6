package move

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"path"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/database"
	"tidemark/shared/internal/objectutil"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// copiesAtOnce bounds the memory, since a pack is held whole.
const copiesAtOnce = 4

// object is one that a row names.
type object struct {
	key  string
	size int64
	// optional says that the store need not have it: it is still on its way, or of no more use.
	optional bool
}

// eachObject gives visit the objects that the owner's rows in the deployment's database name, a page at a time.
func (m *mover) eachObject(ctx context.Context, withExport bool, visit func([]object) error) error {
	for _, t := range ownerrows.Tables() {
		if t.Object == nil || t.Exported && !withExport {
			continue
		}
		err := m.walk(ctx, t, []string{t.Object.Key, t.Object.Size, t.Object.Optional}, func(rows database.Rows) error {
			var page []object
			for _, row := range rows {
				if !row.IsNull(0) {
					page = append(page, object{key: row.Text(0), size: row.Int(1), optional: row.Bool(2)})
				}
			}
			return visit(page)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// eachCopy gives visit the objects in the owner's new folder, a page at a time.
func (m *mover) eachCopy(ctx context.Context, visit func([]objects.Info) error) error {
	for after := ""; ; {
		page, err := m.folder().List(ctx, objects.ListParams{After: after})
		if err != nil {
			return err
		}
		if err := visit(page.Objects); err != nil || !page.More {
			return err
		}
		after = page.Objects[len(page.Objects)-1].Key
	}
}

func (m *mover) folder() objects.Store { return objects.WithPrefix(m.Objects, owners.Folder(m.Owner)) }

// copyObjects copies what the new folder lacks. A key's content never changes, so a copy that is there is good. While
// the owner may still write, an object can go between the reading of its row and its own.
func (m *mover) copyObjects(ctx context.Context, frozen bool) error {
	copied := map[string]int64{}
	err := m.eachCopy(ctx, func(page []objects.Info) error {
		for _, o := range page {
			copied[o.Key] = o.Size
		}
		return nil
	})
	if err != nil {
		return err
	}
	m.result.Objects, m.result.Bytes, m.result.Missing = 0, 0, []string{}
	var mu sync.Mutex
	err = m.eachObject(ctx, false, func(page []object) error {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(copiesAtOnce)
		for _, o := range page {
			group.Go(func() (err error) {
				if size, ok := copied[o.key]; !ok || size != o.size {
					err = m.copyObject(ctx, o)
				}
				mu.Lock()
				defer mu.Unlock()
				switch {
				case err == nil:
					m.result.Objects, m.result.Bytes = m.result.Objects+1, m.result.Bytes+o.size
				case !errors.Is(err, objects.ErrNotFound):
					return fmt.Errorf("copy %s: %w", o.key, err)
				case frozen && !o.optional:
					m.result.Missing = append(m.result.Missing, o.key)
				}
				return nil
			})
		}
		return group.Wait()
	})
	if err == nil && len(m.result.Missing) > 0 && !m.AllowMissing {
		return errMissing(slices.Min(m.result.Missing), len(m.result.Missing))
	}
	return err
}

// errMissing stops a move that may be looking at the wrong store, where it would leave all content behind.
func errMissing(example string, count int) error {
	return fmt.Errorf("the store lacks %d of the owner's objects, such as %s; check that TIDEMARK_BUCKET is the server's, or add --allow-missing if they are lost", count, example)
}

// requireCopies looks for some of the objects that the new database names, since the run that ends a move may have
// other settings than the one that copied them. It is called in the owner's context.
func (m *mover) requireCopies(ctx context.Context) error {
	rows, err := database.Query(ctx, m.DB, database.Stmt(`SELECT 'packs/' || id || '.zip' FROM drive_pack WHERE state = 'live' AND NOT missing
		UNION ALL SELECT r2_key FROM drawing_tile UNION ALL SELECT ogp_image_key FROM canvas WHERE ogp_image_key IS NOT NULL LIMIT 10`))
	if err != nil || len(rows) == 0 || m.AllowMissing {
		return err
	}
	for _, row := range rows {
		if _, err := m.Objects.Stat(ctx, row.Text(0)); !errors.Is(err, objects.ErrNotFound) {
			return err
		}
	}
	return errMissing(rows[0].Text(0), len(rows))
}

func (m *mover) copyObject(ctx context.Context, o object) error {
	body, err := m.Objects.Get(ctx, o.key, objects.Range{})
	if err != nil {
		return err
	}
	data, err := io.ReadAll(body)
	if err := errors.Join(err, body.Close()); err != nil {
		return err
	}
	// One that is damaged in the store is copied as it is, but one that was cut short on its way must not be.
	if int64(len(data)) != o.size {
		if info, err := m.Objects.Stat(ctx, o.key); err != nil {
			return err
		} else if info.Size != int64(len(data)) {
			return fmt.Errorf("%d of its %d bytes arrived", len(data), info.Size)
		}
	}
	return m.folder().Put(ctx, o.key, data, mime.TypeByExtension(path.Ext(o.key)))
}

// deleteObjects deletes the old copies. It goes before their rows, which are all that says whose they are.
func (m *mover) deleteObjects(ctx context.Context, held ownerrows.Commit) error {
	return m.eachObject(ctx, true, func(page []object) error {
		if _, err := held(ctx); err != nil || len(page) == 0 {
			return err
		}
		keys := make([]string, len(page))
		for i, o := range page {
			keys[i] = o.key
		}
		return objectutil.Delete(ctx, m.Objects, keys)
	})
}

// dropStaleCopies deletes from the new folder what no row names any longer. The owner may have purged it since it
// was copied, and a purge would not look for it here.
func (m *mover) dropStaleCopies(ctx context.Context) error {
	named := map[string]bool{}
	err := m.eachObject(ctx, false, func(page []object) error {
		for _, o := range page {
			named[o.key] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	return m.eachCopy(ctx, func(page []objects.Info) error {
		var stale []string
		for _, o := range page {
			if !named[o.Key] {
				stale = append(stale, o.Key)
			}
		}
		// Only while the folder is still this attempt's, and so holds nothing that is in use.
		if _, err := m.toTarget(ctx); err != nil || len(stale) == 0 {
			return err
		}
		return objectutil.Delete(ctx, m.folder(), stale)
	})
}
