package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"tidemark/internal/pack"
	"tidemark/shared/app/internal/ownerrows"
	"tidemark/shared/database"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// copied is what became of an object. The zero value is one that the store does not have.
type copied struct {
	exists, damaged bool
	size            int64
}

// copyObjects returns the copies by their keys. The deployment's own folder is "", and does not include those of owners.
func (c *copier) copyObjects(ctx context.Context, folder string, keepHeld func() error) (map[string]copied, error) {
	const refreshBytes = 256 << 20
	copies, refreshedAt := map[string]copied{}, c.result.Bytes
	for after := ""; ; {
		page, err := c.source.List(ctx, objects.ListParams{Prefix: folder, After: after})
		if err = cmp.Or(err, keepHeld()); err != nil {
			return nil, err
		}
		for _, o := range page.Objects {
			after = o.Key
			if folder == "" && strings.HasPrefix(o.Key, owners.Folders) {
				continue
			}
			// One that has gone since it was listed was named by no row, or is reported later.
			if copies[o.Key], err = c.copyObject(ctx, o.Key); err != nil {
				return nil, err
			}
			if c.result.Bytes-refreshedAt > refreshBytes {
				refreshedAt = c.result.Bytes
				if err := keepHeld(); err != nil {
					return nil, err
				}
			}
		}
		if !page.More {
			return copies, nil
		}
	}
}

func (c *copier) copyObject(ctx context.Context, key string) (copied, error) {
	body, err := c.source.Get(ctx, key, objects.Range{})
	if errors.Is(err, objects.ErrNotFound) {
		return copied{}, nil
	}
	var data []byte
	if err == nil {
		data, err = io.ReadAll(body)
		err = errors.Join(err, body.Close())
	}
	if err == nil {
		err = c.Objects.Put(ctx, key, data, "")
	}
	if err != nil {
		return copied{}, fmt.Errorf("copy %s: %w", key, err)
	}
	size := int64(len(data))
	c.result.Objects, c.result.Bytes = c.result.Objects+1, c.result.Bytes+size
	return copied{exists: true, size: size, damaged: strings.HasSuffix(key, ".zip") && !pack.Intact(data)}, nil
}

// verify notes what a snapshot needs, and the backup lacks.
func (c *copier) verify(ctx context.Context, snapshot database.DB, folder string, copies map[string]copied) error {
	for _, t := range ownerrows.Tables() {
		o := t.Object
		if o == nil {
			continue
		}
		rows, err := database.Query(ctx, snapshot, database.Stmt("SELECT "+o.Key+", "+o.Size+" FROM "+t.Name+" WHERE "+o.Key+" IS NOT NULL AND NOT "+o.Optional))
		if err != nil {
			return err
		}
		for _, row := range rows {
			if err := c.verifyObject(ctx, folder+row.Text(0), row.Int(1), copies); err != nil {
				return err
			}
		}
	}
	lost, err := database.Query(ctx, snapshot, database.Stmt("SELECT DISTINCT owner FROM drive_block WHERE lost = 1 AND refs > 0"))
	for _, row := range lost {
		c.notef("content of %q is known to be lost", row.Text(0))
	}
	return err
}

func (c *copier) verifyObject(ctx context.Context, key string, size int64, copies map[string]copied) (err error) {
	got, listed := copies[key]
	// The listing of a folder does not go through a link.
	if !listed {
		if got, err = c.copyObject(ctx, key); err != nil {
			return err
		}
	}
	if !got.exists {
		c.notef("%s is missing", key)
	} else if got.damaged || got.size != size {
		c.notef("%s is damaged", key)
	}
	return nil
}
