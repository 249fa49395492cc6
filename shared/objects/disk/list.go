package disk

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"tidemark/shared/objects"
)

// List implements [objects.Store].
func (s *Store) List(ctx context.Context, params objects.ListParams) (objects.Page, error) {
	params.Limit = min(cmp.Or(params.Limit, objects.MaxPage), objects.MaxPage)
	var page objects.Page
	if err := s.walk(ctx, "", params, &page); err != nil {
		return objects.Page{}, fmt.Errorf("list objects: %w", err)
	}
	return page, nil
}

// walk adds the objects under dir, which is empty or ends in a slash. It enters
// only the folders that can hold a wanted key.
func (s *Store) walk(ctx context.Context, dir string, params objects.ListParams, page *objects.Page) error {
	entries, err := os.ReadDir(filepath.Join(s.dir, dir))
	if isMissing(err) {
		return nil
	} else if err != nil {
		return err
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(keyPart(a), keyPart(b)) })
	for _, entry := range entries {
		if page.More {
			break
		}
		key := dir + keyPart(entry)
		wanted := strings.HasPrefix(key, params.Prefix)
		if entry.IsDir() {
			wanted = (wanted || strings.HasPrefix(params.Prefix, key)) && key != privateDir+"/"
			if wanted && (key > params.After || strings.HasPrefix(params.After, key)) {
				err = s.walk(ctx, key, params, page)
			}
		} else if wanted && key > params.After && entry.Type().IsRegular() {
			err = add(page, key, entry, params.Limit)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func add(page *objects.Page, key string, entry fs.DirEntry, limit int) error {
	if len(page.Objects) == limit {
		page.More = true
		return nil
	}
	info, err := entry.Info()
	if isMissing(err) {
		return nil
	} else if err != nil {
		return err
	}
	page.Objects = append(page.Objects, objects.Info{Key: key, Size: info.Size(), Modified: info.ModTime()})
	return nil
}

// keyPart gives a folder its slash, so that "a/b" sorts after "a.b" as in S3.
func keyPart(entry fs.DirEntry) string {
	if entry.IsDir() {
		return entry.Name() + "/"
	}
	return entry.Name()
}
