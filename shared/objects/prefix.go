package objects

import (
	"context"
	"io"
	"strings"
	"time"
)

// WithPrefix returns the part of store whose keys start with prefix. Keys go in
// and come out without it.
func WithPrefix(store Store, prefix string) Store {
	return prefixed{store: store, prefix: prefix}
}

type prefixed struct {
	store  Store
	prefix string
}

func (p prefixed) Put(ctx context.Context, key string, data []byte, contentType string) error {
	return p.store.Put(ctx, p.prefix+key, data, contentType)
}

func (p prefixed) Get(ctx context.Context, key string, part Range) (io.ReadCloser, error) {
	return p.store.Get(ctx, p.prefix+key, part)
}

func (p prefixed) Stat(ctx context.Context, key string) (Info, error) {
	info, err := p.store.Stat(ctx, p.prefix+key)
	info.Key = strings.TrimPrefix(info.Key, p.prefix)
	return info, err
}

func (p prefixed) List(ctx context.Context, params ListParams) (Page, error) {
	params.Prefix = p.prefix + params.Prefix
	if params.After != "" {
		params.After = p.prefix + params.After
	}
	page, err := p.store.List(ctx, params)
	for i := range page.Objects {
		page.Objects[i].Key = strings.TrimPrefix(page.Objects[i].Key, p.prefix)
	}
	return page, err
}

func (p prefixed) Delete(ctx context.Context, keys []string) ([]Failure, error) {
	full := make([]string, len(keys))
	for i, key := range keys {
		full[i] = p.prefix + key
	}
	failures, err := p.store.Delete(ctx, full)
	for i := range failures {
		failures[i].Key = strings.TrimPrefix(failures[i].Key, p.prefix)
	}
	return failures, err
}

func (p prefixed) SignPut(ctx context.Context, upload Upload, ttl time.Duration) (SignedRequest, error) {
	upload.Key = p.prefix + upload.Key
	return p.store.SignPut(ctx, upload, ttl)
}

func (p prefixed) SignGet(ctx context.Context, key string, ttl time.Duration) (SignedRequest, error) {
	return p.store.SignGet(ctx, p.prefix+key, ttl)
}
