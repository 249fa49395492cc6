package policy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// buckets deletes outbox keys from the buckets that they name. The engine asks
// nothing else of a target's store.
type buckets struct {
	objects.Store
	scopes []Scope
	stores map[string]objects.Store
}

func openBuckets(ctx context.Context, config Config, scopes []Scope) (b buckets, err error) {
	b = buckets{scopes: scopes, stores: map[string]objects.Store{}}
	for _, scope := range scopes {
		if err == nil && b.stores[scope.Bucket] == nil {
			b.stores[scope.Bucket], err = config.OpenBucket(ctx, scope.Bucket)
		}
	}
	return b, err
}

// Delete refuses a key that was queued under an earlier version of the file and is
// outside every prefix now.
func (b buckets) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	var failures []objects.Failure
	groups := map[string][]string{}
	for _, queued := range keys {
		name, key, _ := strings.Cut(queued, "/")
		if slices.ContainsFunc(b.scopes, func(s Scope) bool { return s.Bucket == name && strings.HasPrefix(key, s.Prefix) }) {
			groups[name] = append(groups[name], key)
		} else {
			failures = append(failures, objects.Failure{Key: queued, Reason: "the file no longer allows this bucket and prefix; allow it again, or delete the key from _tidemark_outbox"})
		}
	}
	for name, group := range groups {
		refused, err := b.stores[name].Delete(ctx, group)
		if err != nil {
			return nil, fmt.Errorf("bucket %s: %w", name, err)
		}
		for _, f := range refused {
			failures = append(failures, objects.Failure{Key: name + "/" + f.Key, Reason: f.Reason})
		}
	}
	return failures, nil
}

// check makes sure that a bucket exists and answers to these credentials. Where they may
// not list it, it deletes a key that cannot exist.
func (b buckets) check(ctx context.Context, scope Scope) error {
	store := b.stores[scope.Bucket]
	_, err := store.List(ctx, objects.ListParams{Prefix: scope.Prefix, Limit: 1})
	if !errors.Is(err, objects.ErrDenied) {
		return err
	}
	refused, err := store.Delete(ctx, []string{scope.Prefix + "tidemark-check-" + rand.Text()})
	if len(refused) > 0 {
		err = errors.New(refused[0].Reason)
	}
	if err != nil {
		return fmt.Errorf("bucket %q lets these credentials neither list nor delete under %q; check its name and the grants: %w", scope.Bucket, scope.Prefix, err)
	}
	return nil
}

// has reports whether an object exists. It asks by listing, which needs no right to read.
func (b buckets) has(ctx context.Context, bucket, key string) (bool, error) {
	page, err := b.stores[bucket].List(ctx, objects.ListParams{Prefix: key, Limit: 1})
	return len(page.Objects) > 0 && page.Objects[0].Key == key, err
}

// choose sets each object's key. Of several, it takes the first that exists: a store
// confirms the delete of any key, so a wrong one would pass for deleted.
func (b buckets) choose(ctx context.Context, named []namedObject) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(8)
	for i := range named {
		o := &named[i]
		o.Key = o.bucket + "/" + o.keys[0]
		if len(o.keys) == 1 {
			continue
		}
		group.Go(func() error {
			for _, key := range o.keys {
				found, err := b.has(ctx, o.bucket, key)
				if err != nil {
					return fmt.Errorf("a row can mean %q or %q, and only s3:ListBucket tells which exists: %w", o.keys[0], o.keys[1], err)
				} else if found {
					o.Key = o.bucket + "/" + key
					break
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// warnIfAbsent looks for a few of the objects that a load would delete. If there is none
// of them, the keys are probably not what the policy takes them for. It reports whether
// the load has any.
func (w walker) warnIfAbsent(ctx context.Context, p *cleanup.Pass, l load) (looked bool, err error) {
	for _, part := range w.parts {
		sizes := map[string]int64{}
		if err := w.readReleased(ctx, part, l, sizes); err != nil {
			return false, err
		}
		sample := slices.Sorted(maps.Keys(sizes))
		sample = sample[max(0, len(sample)-5):]
		looked = looked || len(sample) > 0
		present := slices.ContainsFunc(sample, func(object string) bool {
			bucket, key, _ := strings.Cut(object, "/")
			found, err := w.buckets.has(ctx, bucket, key)
			return found || err != nil
		})
		if len(sample) > 0 && !present {
			p.Warnf("the bucket has none of a sample of the objects to delete, such as %q, and a missing one counts as deleted; check bucket and key_base", sample[0])
		}
	}
	return looked, nil
}

// readReleased adds the outbox keys and sizes of a part's objects that go with a load.
func (w walker) readReleased(ctx context.Context, p *part, l load, sizes map[string]int64) error {
	row := w.names.Of(p.table)
	results, err := w.db.Read(ctx, w.over(l, p.released(row, row.In(w.taken(p, w.windowKeys())), l.references))...)
	for _, rows := range results {
		for _, row := range rows {
			sizes[row.Text(0)] = max(sizes[row.Text(0)], row.Int(1))
		}
	}
	return err
}

// over lets queries use [selection.windowKeys].
func (w walker) over(l load, queries []database.Statement) []database.Statement {
	for i, query := range queries {
		queries[i] = database.Stmt(w.inWindow()+"?", l.in.rows, query)
	}
	return queries
}

// readdress gives the policy's bucket to the keys that were queued for one that does not
// exist, as after a misspelling.
func (j job) readdress(ctx context.Context, p *cleanup.Pass, pl *plan) error {
	own := objectColumns(pl)
	if len(own) == 0 || slices.ContainsFunc(own, func(o *objectColumn) bool { return o.Bucket != own[0].Bucket }) {
		return nil
	}
	queued, err := p.QueuedFolders(ctx)
	if err != nil {
		return err
	}
	for _, name := range queued {
		if slices.ContainsFunc(j.file.Scopes(), func(s Scope) bool { return s.Bucket == name }) {
			continue
		}
		store, err := j.config.OpenBucket(ctx, name)
		if err == nil {
			_, err = store.List(ctx, objects.ListParams{Prefix: own[0].Prefix, Limit: 1})
		}
		if !errors.Is(err, objects.ErrNoBucket) {
			p.Warnf("objects are queued for the bucket %q, which the file no longer names, so they cannot be deleted", name)
			continue
		}
		p.Warnf("objects were queued for the bucket %q, which does not exist; they are deleted from %q instead", name, own[0].Bucket)
		if !p.Request().DryRun {
			if err := p.Readdress(ctx, name+"/", own[0].Bucket+"/"); err != nil {
				return err
			}
		}
	}
	return nil
}
