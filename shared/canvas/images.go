package canvas

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
	"tidemark/shared/objects"
)

// A key is one of these, the canvas's id, a slash, a new ULID and an extension.
const (
	tilePrefix = "tiles/"
	ogpPrefix  = "ogp/"
)

// sniff returns the extension of an image, or "". It goes by the bytes, as tools
// such as curl label any body as a form.
func sniff(data []byte) string {
	switch {
	case bytes.HasPrefix(data, []byte("\x89PNG\r\n\x1a\n")):
		return ".png"
	case len(data) >= 12 && string(data[:4]) == "RIFF" && string(data[8:12]) == "WEBP":
		return ".webp"
	}
	return ""
}

func contentType(key string) string { return "image/" + strings.TrimPrefix(path.Ext(key), ".") }

func notAnImage(formats string) error {
	return api.Errorf(http.StatusUnsupportedMediaType, api.CodeInvalid,
		"the body is not a %s image; send the file's bytes as they are, as curl's --data-binary does", formats)
}

// upload stores an image under a new key, before any row names it. If the row
// is never written, the orphan sweep takes the object.
func (s *Service) upload(ctx context.Context, at scope, prefix, extension string, data []byte) (string, error) {
	if _, err := s.read(ctx, at, database.Stmt("SELECT 1")); err != nil {
		return "", err
	}
	key := prefix + at.canvas + "/" + s.newID() + extension
	return key, s.config.Objects.Put(ctx, key, data, contentType(key))
}

type image struct {
	Status       int
	ContentType  string `header:"Content-Type"`
	ETag         string `header:"ETag"`
	CacheControl string `header:"Cache-Control"`
	Body         []byte
}

// download answers with the object whose key the query yields.
func (s *Service) download(ctx context.Context, at scope, query database.Statement, what, ifNoneMatch string) (*image, error) {
	for gone := ""; ; {
		rows, err := s.read(ctx, at, query)
		if err != nil {
			return nil, err
		}
		key := rows.First().Text(0)
		switch key {
		case "":
			return nil, api.NotFound("the canvas has no %s", what)
		case gone:
			return nil, fmt.Errorf("a row names %s: %w", key, objects.ErrNotFound)
		}
		out := &image{Status: http.StatusNotModified, ContentType: contentType(key), ETag: `"` + path.Base(key) + `"`, CacheControl: "private, no-cache"}
		if strings.Contains(ifNoneMatch, out.ETag) {
			return out, nil
		}
		body, err := s.config.Objects.Get(ctx, key, objects.Range{})
		if errors.Is(err, objects.ErrNotFound) {
			// It may have been replaced and cleaned up since the row was read.
			gone = key
			continue
		} else if err != nil {
			return nil, err
		}
		out.Status = http.StatusOK
		out.Body, err = io.ReadAll(body)
		return out, errors.Join(err, body.Close())
	}
}

type putOGPInput struct {
	ID      string `path:"id"`
	RawBody []byte `contentType:"image/png"`
}

func (s *Service) putOGP(ctx context.Context, in *putOGPInput) (*api.Body[Canvas], error) {
	if sniff(in.RawBody) != ".png" {
		return nil, notAnImage("PNG")
	}
	key, err := s.upload(ctx, scope{canvas: in.ID}, ogpPrefix, ".png", in.RawBody)
	if err != nil {
		return nil, err
	}
	return s.change(ctx, in.ID,
		cleanup.Enqueue(jobName, database.Stmt("SELECT ogp_image_key, ogp_image_size FROM canvas WHERE id = ?", in.ID)),
		database.Stmt("UPDATE canvas SET ogp_image_key = ?, ogp_image_size = ? WHERE id = ?", key, len(in.RawBody), in.ID))
}

type getOGPInput struct {
	ID          string `path:"id"`
	IfNoneMatch string `header:"If-None-Match"`
}

func (s *Service) getOGP(ctx context.Context, in *getOGPInput) (*image, error) {
	return s.download(ctx, scope{canvas: in.ID}, database.Stmt("SELECT ogp_image_key FROM canvas WHERE id = ?", in.ID), "OGP image", in.IfNoneMatch)
}
