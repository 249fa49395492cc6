package archive

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"tidemark/shared/objects"
)

// File is one file of archived rows.
type File struct {
	Key    string `json:"key"`
	Policy string `json:"policy"`
	Table  string `json:"table"`
	// At is when the rows were saved. The files of one batch have the same Batch.
	At    time.Time `json:"at"`
	Batch string    `json:"batch"`
	Bytes int64     `json:"bytes"`
	// Source names the database. Older archives do not say.
	Source string `json:"-"`
}

// List returns the archives in Tidemark's store, oldest first: those of some
// policies, or with none named those of all.
func List(ctx context.Context, store objects.Store, policies ...string) ([]File, error) {
	prefixes := []string{archivePrefix}
	if len(policies) > 0 {
		prefixes = nil
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(policies))) {
		prefixes = append(prefixes, archivePrefix+name+"/")
	}
	archives := []File{}
	for _, prefix := range prefixes {
		for page, after := (objects.Page{More: true}), ""; page.More; {
			var err error
			if page, err = store.List(ctx, objects.ListParams{Prefix: prefix, After: after}); err != nil {
				return nil, fmt.Errorf("list the archives: %w", err)
			}
			for _, o := range page.Objects {
				if a, ok := parseArchive(o); ok {
					archives = append(archives, a)
				}
				after = o.Key
			}
		}
	}
	slices.SortStableFunc(archives, func(a, b File) int { return strings.Compare(a.Batch, b.Batch) })
	return archives, nil
}

func parseArchive(o objects.Info) (a File, ok bool) {
	path := strings.Split(strings.TrimPrefix(o.Key, archivePrefix), "/")
	if len(path) != 3 {
		return a, false
	}
	a = File{Key: o.Key, Policy: path[0], Bytes: o.Size}
	a.Batch, ok = strings.CutSuffix(path[2], ".jsonl")
	stamp, rest, _ := strings.Cut(a.Batch, "-")
	_, a.Source, _ = strings.Cut(rest, "-")
	var nameErr, timeErr error
	a.Table, nameErr = url.PathUnescape(path[1])
	a.At, timeErr = time.Parse(archiveTime, stamp)
	return a, ok && nameErr == nil && timeErr == nil
}
