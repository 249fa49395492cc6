// Package objects is the byte store. The disk and s3 packages implement it.
//
// Tidemark writes a key once and never reuses it, so a late delete cannot hit
// newer content.
package objects

import (
	"context"
	"errors"
	"io"
	"time"
)

var (
	// ErrNotFound means that the store has no object under the key.
	ErrNotFound = errors.New("object not found")

	// ErrNoBucket means that the bucket itself does not exist.
	ErrNoBucket = errors.New("does not exist")
	// ErrDenied means that the credentials are known, and lack the right for a call.
	ErrDenied = errors.New("access denied")
	// ErrUnavailable means that the store did not answer, or asked to be tried later.
	ErrUnavailable = errors.New("object store unavailable")
)

// Store keeps objects under slash-separated keys. It is safe for concurrent use.
type Store interface {
	// Put stores an object durably, whole or not at all.
	Put(ctx context.Context, key string, data []byte, contentType string) error

	// Get reads an object or part of one. The caller closes the reader.
	Get(ctx context.Context, key string, part Range) (io.ReadCloser, error)

	// Stat describes one object.
	Stat(ctx context.Context, key string) (Info, error)

	// List returns one page of objects in the byte order of their keys.
	List(ctx context.Context, params ListParams) (Page, error)

	// Delete removes any number of keys; a missing one counts as removed. If the
	// error is nil, every key that is not among the failures is confirmed gone.
	Delete(ctx context.Context, keys []string) ([]Failure, error)

	// SignPut lets the bearer store exactly the described bytes.
	SignPut(ctx context.Context, upload Upload, ttl time.Duration) (SignedRequest, error)

	// SignGet lets the bearer read one object, with or without a Range header.
	SignGet(ctx context.Context, key string, ttl time.Duration) (SignedRequest, error)
}

// Range selects bytes of an object. A Length of zero runs to the end.
type Range struct {
	Offset, Length int64
}

// Info describes an object.
type Info struct {
	Key      string
	Size     int64
	Modified time.Time
}

// MaxPage is the most objects that one [Store.List] returns.
const MaxPage = 1000

// ListParams selects a page.
type ListParams struct {
	Prefix string
	// After is the last key already seen, or empty for the first page.
	After string
	// Limit of zero means [MaxPage].
	Limit int
}

// Page is part of a listing.
type Page struct {
	Objects []Info
	// More says that keys follow the last one here, even if the page is short.
	// A page with More set is never empty.
	More bool
}

// Failure is a key that the store would not delete.
type Failure struct {
	Key    string
	Reason string
}

// Upload describes the one body that a signed PUT accepts.
type Upload struct {
	Key  string
	Size int64
	// MD5 guards against damage in transit. It is the one checksum that S3 and
	// its relatives all enforce.
	MD5 [16]byte
}

// SignedRequest is a transfer that needs no other credential. Its URL is a
// secret: keep it out of logs and errors.
type SignedRequest struct {
	Method    string            `json:"method"`
	URL       string            `json:"url" doc:"Absolute, or a path on the Tidemark server."`
	Headers   map[string]string `json:"headers,omitempty" doc:"Headers that the request must carry."`
	ExpiresAt time.Time         `json:"expires_at" doc:"The URL can stop working earlier, when the credentials that signed it expire."`
}
