package client

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"

	"tidemark/internal/fastgzip"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/drive"
)

const (
	// maxReply bounds what a broken server can make the client hold.
	maxReply = 256 << 20
	// attemptTimeout allows for the server's own limit and a slow link.
	attemptTimeout = api.RequestTimeout + 32*time.Second
)

// request is one call of the API.
type request struct {
	route catalog.Route
	// path fills the route's parameters, in order.
	path  []string
	query url.Values
	// header is added to the usual headers.
	header http.Header
	// body is sent as JSON, unless it is nil.
	body any
	// raw is sent as it is, with contentType.
	raw         []byte
	contentType string
}

// response is a successful answer, read to its end.
type response struct {
	status int
	header http.Header
	body   []byte
}

// call sends a request and decodes its JSON answer.
func call[T any](ctx context.Context, c *Client, r request) (T, error) {
	var result T
	resp, err := c.send(ctx, r)
	if err != nil || resp.status == http.StatusNoContent {
		return result, err
	}
	err = c.decode(resp, &result)
	return result, err
}

func (c *Client) decode(resp response, result any) error {
	if err := json.Unmarshal(resp.body, result); err != nil {
		return fmt.Errorf("%s did not answer like a Tidemark server; check the URL: %w", c.base.Host, err)
	}
	return nil
}

// send retries under one Idempotency-Key until there is a final answer.
func (c *Client) send(ctx context.Context, r request) (resp response, err error) {
	target, err := c.target(r)
	if err != nil {
		return response{}, err
	}
	header, body, err := c.encode(r)
	if err != nil {
		return response{}, err
	}
	maps.Copy(header, r.header)
	if r.route.Method != http.MethodGet {
		key, ok := ctx.Value(keyOverride{}).(string)
		if !ok {
			key = rand.Text()
		}
		header.Set("Idempotency-Key", key)
	}
	err = c.retry(ctx, func() (bool, error) {
		ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
		defer cancel()
		req, err := http.NewRequestWithContext(ctx, r.route.Method, target, bytes.NewReader(body))
		if err != nil {
			return false, err
		}
		req.Header = header.Clone()
		answer, err := c.http.Do(req)
		if err == nil {
			defer func() { _ = answer.Body.Close() }()
			resp, err = readResponse(answer)
		}
		if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
			return false, fmt.Errorf("%w; use the name that the certificate has, renew it, or trust its issuer (on Linux, SSL_CERT_FILE can name that)", unreachable(c.base.Host, err))
		} else if err != nil {
			return true, unreachable(c.base.Host, err)
		}
		if answer.StatusCode >= http.StatusMultipleChoices {
			return isTransient(answer.StatusCode), c.problem(resp)
		}
		return false, nil
	})
	return resp, err
}

func (c *Client) target(r request) (string, error) {
	segments, values := strings.Split(r.route.Path, "/"), r.path
	for i, segment := range segments {
		if !strings.HasPrefix(segment, "{") {
			continue
		}
		// These would change which route is called.
		if v := values[0]; v == "" || v == "." || v == ".." || strings.Contains(v, "/") {
			return "", api.Invalid("path."+strings.Trim(segment, "{}"), "%q is not a valid value", v)
		}
		segments[i], values = url.PathEscape(values[0]), values[1:]
	}
	target := c.base.String() + strings.Join(segments, "/")
	if len(r.query) > 0 {
		target += "?" + r.query.Encode()
	}
	return target, nil
}

func (c *Client) encode(r request) (http.Header, []byte, error) {
	header := http.Header{"User-Agent": {"tidemark-go"}}
	if c.config.Token != "" {
		header.Set("Authorization", "Bearer "+c.config.Token)
	}
	if c.features != "" {
		header.Set(drive.FeaturesHeader, c.features)
	}
	if c.device != "" && r.route.ID == catalog.DriveDelta.ID {
		header.Set(drive.DeviceHeader, c.device)
	}
	if !c.config.DisableCompression {
		header.Set("Accept-Encoding", "gzip")
	}
	if r.body == nil {
		if r.contentType != "" {
			header.Set("Content-Type", r.contentType)
		}
		return header, r.raw, nil
	}
	header.Set("Content-Type", "application/json")
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(r.body); err != nil {
		return nil, nil, fmt.Errorf("encode request: %w", err)
	}
	if body.Len() < fastgzip.MinSize || c.config.DisableCompression && body.Len() <= api.MaxBody {
		return header, body.Bytes(), nil
	}
	var zipped bytes.Buffer
	_ = fastgzip.Write(&zipped, body.Bytes()) // Writes to a buffer cannot fail.
	header.Set("Content-Encoding", "gzip")
	// API Gateway passes a body labelled as JSON on as text, which would mangle it.
	header.Set("Content-Type", "application/octet-stream")
	return header, zipped.Bytes(), nil
}

func readResponse(answer *http.Response) (resp response, err error) {
	var reader io.Reader = answer.Body
	if answer.Header.Get("Content-Encoding") == "gzip" {
		if reader, err = gzip.NewReader(reader); err != nil {
			return response{}, err
		}
	}
	body, err := io.ReadAll(io.LimitReader(reader, maxReply+1))
	if err == nil && len(body) > maxReply {
		err = fmt.Errorf("the answer is over %d bytes", maxReply)
	} else if err == nil && strings.Contains(answer.Header.Get("Content-Type"), "json") && !utf8.Valid(body) {
		err = errors.New("the answer was damaged on its way")
	}
	return response{status: answer.StatusCode, header: answer.Header, body: body}, err
}

// problem reads a refusal. One that has no code came from a gateway or a proxy.
func (c *Client) problem(resp response) error {
	status := resp.status
	var p api.Problem
	if json.Unmarshal(resp.body, &p) == nil && p.Code != "" {
		return &p
	}
	switch {
	case isTransient(status):
		return unreachable(c.base.Host, fmt.Errorf("HTTP %d", status))
	case status == http.StatusRequestEntityTooLarge:
		return api.Errorf(status, api.CodeTooLarge, "the request is too large for the gateway; send less at a time")
	}
	return fmt.Errorf("%s answered HTTP %d, not like a Tidemark server; check the URL and its scheme", c.base.Host, status)
}
