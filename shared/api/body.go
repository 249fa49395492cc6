package api

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"

	"tidemark/internal/human"
	"tidemark/shared/catalog"
)

// Limits on every request.
const (
	// MaxBody is the size of a body as sent. In base64 it fits Lambda's 6 MB event.
	MaxBody = 4 << 20
	// MaxInflatedBody is the size of a bulk body after gunzip. Others stay
	// within MaxBody.
	MaxInflatedBody = 16 << 20
	// MaxNesting is the depth of arrays and objects in a JSON body.
	MaxNesting = 100
	// MaxValues is the number of values in a JSON body.
	MaxValues = 500_000
	// RequestTimeout ends a request before the gateway's 30 s would.
	RequestTimeout = 28 * time.Second

	maxKeyLength = 200
)

// prepareBody replaces the request's body with its checked, plain form, so that
// a handler sees the same thing however it was sent.
func prepareBody(r *http.Request, route catalog.Route, c *call) error {
	body, err := readBody(r.Body, r.ContentLength, MaxBody)
	if err != nil {
		return err
	}
	if body, err = inflate(body, r.Header.Get("Content-Encoding"), route); err != nil {
		return err
	}
	if !route.Binary {
		if body, err = cleanJSON(body); err != nil {
			return err
		}
		// curl -d labels its body as a form.
		r.Header.Set("Content-Type", "application/json")
	}
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))

	if c.key = r.Header.Get("Idempotency-Key"); len(c.key) > maxKeyLength || !utf8.ValidString(c.key) {
		return Invalid("header.Idempotency-Key", "use up to %d bytes of text", maxKeyLength)
	} else if c.key != "" {
		sum := sha256.New()
		sum.Write([]byte(r.Method + " " + r.URL.RequestURI() + "\n"))
		sum.Write(body)
		c.fingerprint = hex.EncodeToString(sum.Sum(nil)[:12])
	}
	return nil
}

func readBody(body io.Reader, declared, limit int64) ([]byte, error) {
	var buf bytes.Buffer
	if body != nil && declared <= limit {
		buf.Grow(int(max(declared, 0)) + bytes.MinRead)
		if _, err := buf.ReadFrom(io.LimitReader(body, limit+1)); err != nil {
			return nil, Errorf(http.StatusBadRequest, CodeInvalid, "the body is cut short or damaged (%v); send it again", err)
		}
	}
	if max(declared, int64(buf.Len())) > limit {
		return nil, Errorf(http.StatusRequestEntityTooLarge, CodeTooLarge, "the body is over the limit of %s; send less at a time", human.Bytes(limit))
	}
	return buf.Bytes(), nil
}

func inflate(body []byte, encoding string, route catalog.Route) ([]byte, error) {
	switch strings.ToLower(encoding) {
	case "", "identity":
		return body, nil
	case "gzip", "x-gzip":
	default:
		return nil, Errorf(http.StatusUnsupportedMediaType, CodeInvalid, "Content-Encoding must be gzip or absent")
	}
	unzip, err := gzip.NewReader(bytes.NewReader(body))
	if err != nil {
		return nil, Errorf(http.StatusBadRequest, CodeInvalid, "Content-Encoding says gzip, but the body is not")
	}
	if route.Bulk {
		return readBody(unzip, 0, MaxInflatedBody)
	}
	return readBody(unzip, 0, MaxBody)
}

// cleanJSON refuses what the decoder would change without a word, or spend
// too much on.
func cleanJSON(body []byte) ([]byte, error) {
	body, err := human.DecodeText(body)
	if err == nil && !utf8.Valid(body) {
		err = errors.New("it is not UTF-8; convert it, or use a field ending in _base64 for raw bytes")
	}
	if err != nil {
		return nil, Errorf(http.StatusBadRequest, CodeInvalid, "body: %v", err)
	}
	return bytes.TrimSpace(body), checkShape(body)
}

// checkShape bounds the memory that decoding can take, which grows with the
// number of values rather than of bytes.
func checkShape(body []byte) error {
	depth, values, quoted := 0, 1, false
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			n := escapeLength(body[i:])
			if n == 0 {
				return Errorf(http.StatusBadRequest, CodeInvalid, "body: a string has half of a surrogate pair, which is no character; use a field ending in _base64 for raw bytes")
			}
			i += n - 1
		case quoted:
		case c == ',':
			if values++; values > MaxValues {
				return Errorf(http.StatusRequestEntityTooLarge, CodeTooLarge, "body: JSON has more than %d values; send less at a time", MaxValues)
			}
		case c == ']' || c == '}':
			depth--
		case c == '[' || c == '{':
			values++
			if depth++; depth > MaxNesting {
				return Errorf(http.StatusBadRequest, CodeInvalid, "body: JSON is nested more than %d deep; flatten it", MaxNesting)
			}
		}
	}
	return nil
}

// escapeLength returns how much of the escape at the start of s to skip, or 0
// for a lone surrogate, which the decoder would turn into U+FFFD.
func escapeLength(s []byte) int {
	unit := func(at int) rune {
		if len(s) < at+6 || s[at] != '\\' || s[at+1] != 'u' {
			return 0
		}
		n, _ := strconv.ParseUint(string(s[at+2:at+6]), 16, 16)
		return rune(n)
	}
	switch first := unit(0); {
	case !utf16.IsSurrogate(first):
		return 2
	case utf16.DecodeRune(first, unit(6)) != utf8.RuneError:
		return 12
	}
	return 0
}

// checkURL refuses a query that net/url would silently drop parts of, and text
// that the database cannot hold.
func checkURL(r *http.Request) error {
	if _, err := url.ParseQuery(r.URL.RawQuery); err != nil {
		return Invalid("query", "it cannot be read; percent-encode each value")
	}
	if query, _ := url.QueryUnescape(r.URL.RawQuery); !utf8.ValidString(query) || !utf8.ValidString(r.URL.Path) {
		return Invalid("url", "it is not UTF-8 once decoded")
	}
	return nil
}
