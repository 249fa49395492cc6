package owners

import (
	"context"
	"encoding/hex"
	"io"
	"time"

	"tidemark/shared/objects"
)

// Folders starts the keys of the owners who have a database, within the deployment's part of the store. No sweep of
// the deployment's database looks there.
const Folders = "owners/"

// Folder returns the start of the keys of an owner who has a database.
func Folder(owner string) string { return Folders + Tag(owner) + "/" }

// FolderTag returns the [Tag] of the folder that a store's calls go to in a context, or "" for the deployment's own.
// With [InFolder], it lets a signed URL that needs no token find its objects.
func FolderTag(ctx context.Context, store objects.Store) (string, error) {
	routed, ok := store.(routedStore)
	if !ok {
		return "", nil
	}
	owner, own, err := routed.directory.Scope(ctx)
	if !own {
		return "", err
	}
	return Tag(owner), err
}

// InFolder returns a context whose calls for objects go to the folder of a [Tag]. It leaves ctx as it is if tag is none.
func InFolder(ctx context.Context, tag string) context.Context {
	if raw, err := hex.DecodeString(tag); err != nil || len(raw) != tagBytes {
		return ctx
	}
	return context.WithValue(ctx, scopeKey{}, &scope{folder: Folders + tag + "/"})
}

// Objects returns the store that routes each call by its context. deployment returns the deployment's part of the store.
func (d *Directory) Objects(deployment func(context.Context) (objects.Store, error)) objects.Store {
	return routedStore{directory: d, deployment: deployment}
}

type routedStore struct {
	directory  *Directory
	deployment func(context.Context) (objects.Store, error)
}

func (r routedStore) pick(ctx context.Context) (objects.Store, error) {
	store, err := r.deployment(ctx)
	s := scopeOf(ctx)
	if err != nil || s == nil {
		return store, err
	} else if s.folder != "" {
		return objects.WithPrefix(store, s.folder), nil
	}
	switch owner, own, err := r.directory.Scope(ctx); {
	case err != nil:
		return nil, err
	case own && s.usedSharedObjects.Load():
		return nil, errMoving()
	case own:
		return objects.WithPrefix(store, Folder(owner)), nil
	}
	s.usedSharedObjects.Store(true)
	return store, nil
}

func (r routedStore) Put(ctx context.Context, key string, data []byte, contentType string) error {
	store, err := r.pick(ctx)
	if err != nil {
		return err
	}
	return store.Put(ctx, key, data, contentType)
}

func (r routedStore) Get(ctx context.Context, key string, part objects.Range) (io.ReadCloser, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return nil, err
	}
	return store.Get(ctx, key, part)
}

func (r routedStore) Stat(ctx context.Context, key string) (objects.Info, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return objects.Info{}, err
	}
	return store.Stat(ctx, key)
}

func (r routedStore) List(ctx context.Context, params objects.ListParams) (objects.Page, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return objects.Page{}, err
	}
	return store.List(ctx, params)
}

func (r routedStore) Delete(ctx context.Context, keys []string) ([]objects.Failure, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return nil, err
	}
	return store.Delete(ctx, keys)
}

func (r routedStore) SignPut(ctx context.Context, upload objects.Upload, ttl time.Duration) (objects.SignedRequest, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return objects.SignedRequest{}, err
	}
	return store.SignPut(ctx, upload, ttl)
}

func (r routedStore) SignGet(ctx context.Context, key string, ttl time.Duration) (objects.SignedRequest, error) {
	store, err := r.pick(ctx)
	if err != nil {
		return objects.SignedRequest{}, err
	}
	return store.SignGet(ctx, key, ttl)
}
