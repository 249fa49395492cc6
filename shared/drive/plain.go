package drive

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"tidemark/internal/pack"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/objects"
	"tidemark/shared/owners"
)

// A client without [FeatureCodecs] expects plain bytes at an offset in a pack. For compressed blocks it
// gets a signed URL of our own, which answers as such a pack would.

const (
	// urlKeyPrefix has the keys that sign those URLs. In the database, a leaked dump would open the packs.
	urlKeyPrefix = "url-keys/"
	// maxPlainBlocks keeps a URL short. Their bytes are at most one block's, which a Lambda can answer with.
	maxPlainBlocks = 128
)

type urlKey struct {
	id     string
	secret []byte
	// folder is the tag of the owner whose objects it is among, if they have a database of their own.
	folder string
}

// anyURLKey makes a key if there is none. Two that are made at once both stay valid.
func (s *Service) anyURLKey(ctx context.Context) (urlKey, error) {
	page, err := s.objects.List(ctx, objects.ListParams{Prefix: urlKeyPrefix, Limit: 1})
	if err != nil {
		return urlKey{}, err
	}
	if len(page.Objects) > 0 {
		return s.loadURLKey(ctx, strings.TrimPrefix(page.Objects[0].Key, urlKeyPrefix))
	}
	key := urlKey{id: NewID(), secret: []byte(rand.Text())}
	return key, s.objects.Put(ctx, urlKeyPrefix+key.id, key.secret, "text/plain")
}

func (s *Service) loadURLKey(ctx context.Context, id string) (urlKey, error) {
	body, err := s.objects.Get(ctx, urlKeyPrefix+id, objects.Range{})
	if err != nil {
		return urlKey{}, err
	}
	defer func() { _ = body.Close() }()
	secret, err := io.ReadAll(body)
	if err == nil && len(secret) < 16 {
		err = fmt.Errorf("the object %s%s is damaged; delete it and a new one is made", urlKeyPrefix, id)
	}
	return urlKey{id: id, secret: secret}, err
}

func (k urlKey) signature(query url.Values) string {
	mac := hmac.New(sha256.New, k.secret)
	mac.Write([]byte(query.Encode()))
	return hex.EncodeToString(mac.Sum(nil))
}

// signPlain takes the blocks that have a codec out of packs, and returns sources of their plain bytes.
func (s *Service) signPlain(ctx context.Context, packs placed) (sources []PackSource, err error) {
	var key urlKey
	expires := s.now().Add(urlLife).Truncate(time.Second).UTC()
	for _, id := range packs.ids() {
		compressed := slices.DeleteFunc(slices.Clone(packs[id]), func(b PackedBlock) bool { return b.Codec != pack.Zstd })
		packs.drop(id, func(b PackedBlock) bool { return b.Codec != "" })
		if len(compressed) > 0 && key.id == "" {
			if key, err = s.anyURLKey(ctx); err == nil {
				key.folder, err = owners.FolderTag(ctx, s.objects)
			}
			if err != nil {
				return nil, fmt.Errorf("get the key that signs downloads: %w", err)
			}
		}
		slices.SortFunc(compressed, func(a, b PackedBlock) int { return cmp.Compare(a.Offset, b.Offset) })
		for len(compressed) > 0 {
			source := key.plainSource(id, compressed, expires)
			sources, compressed = append(sources, source), compressed[len(source.Blocks):]
		}
	}
	return sources, nil
}

// plainSource returns a source of as many of the blocks as one answer holds.
func (k urlKey) plainSource(packID string, blocks []PackedBlock, expires time.Time) PackSource {
	var source PackSource
	var places []string
	size := int64(0)
	for _, b := range blocks[:min(len(blocks), maxPlainBlocks)] {
		if size+b.Length > MaxBlockSize {
			break
		}
		source.Blocks = append(source.Blocks, PackedBlock{Hash: b.Hash, Offset: size, Length: b.Length})
		places, size = append(places, fmt.Sprintf("%d.%d.%d", b.Offset, b.StoredLength, b.Length)), size+b.Length
	}
	query := url.Values{"pack": {packID}, "blocks": {strings.Join(places, "_")}, "key": {k.id}, "expires": {strconv.FormatInt(expires.Unix(), 10)}}
	if k.folder != "" {
		query.Set("folder", k.folder)
	}
	query.Set("signature", k.signature(query))
	// A client takes sources with one id for the same bytes.
	source.ID = query.Get("signature")[:24]
	source.Get = objects.SignedRequest{Method: http.MethodGet, URL: catalog.BlocksPlain.Path + "?" + query.Encode(), ExpiresAt: expires}
	return source
}

func (s *Service) servePlain(w http.ResponseWriter, r *http.Request) {
	data, err := s.readPlain(owners.InFolder(r.Context(), r.URL.Query().Get("folder")), r.URL.Query())
	if err != nil {
		api.WriteError(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
}

// readPlain returns what a signed URL names. A damaged block is left as zeros, so that the client gets
// the others, and has that one looked into.
func (s *Service) readPlain(ctx context.Context, query url.Values) ([]byte, error) {
	if err := s.checkSignature(ctx, query); err != nil {
		return nil, err
	}
	var blocks []pack.Extent
	starts, size := map[int64]int64{}, int64(0)
	for place := range strings.SplitSeq(query.Get("blocks"), "_") {
		var b pack.Extent
		if _, err := fmt.Sscanf(place, "%d.%d.%d", &b.Offset, &b.StoredLength, &b.Length); err != nil {
			return nil, fmt.Errorf("read a signed URL: %w", err)
		}
		blocks, starts[b.Offset], size = append(blocks, b), size, size+b.Length
	}
	data := make([]byte, size)
	var codec pack.Codec
	err := s.readStored(ctx, query.Get("pack"), blocks, func(b pack.Extent, stored []byte) {
		plain, _ := codec.Decompress(stored, b.Length)
		copy(data[starts[b.Offset]:], plain)
	})
	if errors.Is(err, objects.ErrNotFound) {
		return nil, api.NotFound("the pack is gone; ask where its blocks are now")
	}
	return data, err
}

func (s *Service) checkSignature(ctx context.Context, query url.Values) error {
	refusal := api.Errorf(http.StatusForbidden, api.CodeForbidden, "the URL has expired, or was not signed here; ask for a new one")
	expires, _ := strconv.ParseInt(query.Get("expires"), 10, 64)
	if !isID(query.Get("key")) || s.now().Unix() > expires {
		return refusal
	}
	key, err := s.loadURLKey(ctx, query.Get("key"))
	if errors.Is(err, objects.ErrNotFound) {
		return refusal
	} else if err != nil {
		return fmt.Errorf("get the key that signs downloads: %w", err)
	}
	given := query.Get("signature")
	query.Del("signature")
	if !hmac.Equal([]byte(given), []byte(key.signature(query))) {
		return refusal
	}
	return nil
}
