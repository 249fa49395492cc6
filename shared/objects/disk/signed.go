package disk

import (
	"context"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"tidemark/internal/fsutil"
	"tidemark/shared/objects"
)

// SignedPath is where a server mounts the store. Signed URLs carry no host, so
// they work under whatever name a device has for that server.
const SignedPath = "/v1/objects"

var errDamaged = errors.New("the body does not match the size and checksum that were signed")

// SignPut implements [objects.Store].
func (s *Store) SignPut(_ context.Context, upload objects.Upload, ttl time.Duration) (objects.SignedRequest, error) {
	return s.sign(http.MethodPut, ttl, url.Values{
		"key":  {upload.Key},
		"size": {strconv.FormatInt(upload.Size, 10)},
		"md5":  {hex.EncodeToString(upload.MD5[:])},
	})
}

// SignGet implements [objects.Store].
func (s *Store) SignGet(_ context.Context, key string, ttl time.Duration) (objects.SignedRequest, error) {
	return s.sign(http.MethodGet, ttl, url.Values{"key": {key}})
}

func (s *Store) sign(method string, ttl time.Duration, query url.Values) (objects.SignedRequest, error) {
	expires := s.now().Add(ttl).Truncate(time.Second).UTC()
	query.Set("expires", strconv.FormatInt(expires.Unix(), 10))
	signature, err := s.signature(method, query)
	if err != nil {
		return objects.SignedRequest{}, err
	}
	query.Set("signature", signature)
	return objects.SignedRequest{Method: method, URL: SignedPath + "?" + query.Encode(), ExpiresAt: expires}, nil
}

func (s *Store) signature(method string, query url.Values) (string, error) {
	secret, err := s.loadSecret()
	if err != nil {
		return "", fmt.Errorf("signing key: %w", err)
	}
	mac := hmac.New(sha256.New, secret)
	mac.Write([]byte(method + "\n" + query.Encode()))
	return hex.EncodeToString(mac.Sum(nil)), nil
}

// loadSecret keeps the key in the folder, so that URLs outlive a restart.
func (s *Store) loadSecret() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.secret != nil {
		return s.secret, nil
	}
	path := filepath.Join(s.dir, privateDir, "signing-key")
	secret, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = fsutil.CreateFile(path, []byte(rand.Text())); err == nil || errors.Is(err, fs.ErrExist) {
			secret, err = os.ReadFile(path)
		}
	}
	if err != nil {
		return nil, err
	}
	if len(secret) < 16 {
		return nil, fmt.Errorf("%s is damaged; delete it and a new one is made", path)
	}
	s.secret = secret
	return secret, nil
}

// ServeHTTP performs a signed request, with the status codes that S3 uses.
func (s *Store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	given := query.Get("signature")
	query.Del("signature")
	expires, _ := strconv.ParseInt(query.Get("expires"), 10, 64)
	want, err := s.signature(r.Method, query)
	switch {
	case err != nil:
	case !hmac.Equal([]byte(given), []byte(want)):
		http.Error(w, "the signature does not match this request", http.StatusForbidden)
	case s.now().Unix() > expires:
		http.Error(w, "the signed URL has expired", http.StatusForbidden)
	case r.Method == http.MethodPut:
		err = s.receive(r.Body, query)
	default:
		err = s.send(w, r, query.Get("key"))
	}
	switch {
	case err == nil:
	case errors.Is(err, objects.ErrNotFound):
		http.Error(w, "no such object", http.StatusNotFound)
	case errors.Is(err, errDamaged), errors.Is(err, io.ErrUnexpectedEOF):
		http.Error(w, errDamaged.Error(), http.StatusBadRequest)
	default:
		slog.ErrorContext(r.Context(), "object transfer failed", "error", err)
		http.Error(w, "the server's disk failed or is full", http.StatusInternalServerError)
	}
}

func (s *Store) receive(body io.Reader, query url.Values) error {
	size, _ := strconv.ParseInt(query.Get("size"), 10, 64)
	limited := &io.LimitedReader{R: body, N: size + 1}
	sum := md5.New()
	return s.write(query.Get("key"), io.TeeReader(limited, sum), func() error {
		if limited.N != 1 || hex.EncodeToString(sum.Sum(nil)) != query.Get("md5") {
			return errDamaged
		}
		return nil
	})
}

func (s *Store) send(w http.ResponseWriter, r *http.Request, key string) error {
	f, info, err := s.open(key)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", info.Modified, f)
	return nil
}
