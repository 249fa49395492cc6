package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"tidemark/internal/throttle"
	"tidemark/shared/objects"
)

// ErrURLExpired means that the store refused a signed URL. Ask for a new one.
var ErrURLExpired = errors.New("the signed URL has expired or was refused")

// stallTimeout ends a transfer that moves no byte for this long. A slow one may
// take as long as it needs.
const stallTimeout = 30 * time.Second

var errStalled = errors.New("the transfer stalled")

// Upload sends data to a signed URL, with retries. If progress is not nil, it is
// told how many bytes the current attempt has sent so far.
func (c *Client) Upload(ctx context.Context, signed objects.SignedRequest, data []byte, progress func(sent int64)) error {
	return c.retry(ctx, func() (bool, error) {
		ctx, dog := watch(ctx)
		defer dog.stop()
		req, err := c.signedRequest(ctx, signed)
		if err != nil {
			return false, err
		}
		if req.ContentLength = int64(len(data)); len(data) > 0 {
			body := throttle.Up(ctx).Reader(ctx, bytes.NewReader(data))
			req.Body = io.NopCloser(&watchedReader{reader: body, dog: dog, progress: progress})
		}
		resp, again, err := c.transfer(req)
		if err != nil {
			return again, err
		}
		return false, resp.Body.Close()
	})
}

// Download fills buf with the object's bytes from offset on. After a break it
// goes on from where it was. If progress is not nil, it is told how many bytes
// have arrived so far. A missing object is [objects.ErrNotFound].
func (c *Client) Download(ctx context.Context, signed objects.SignedRequest, offset int64, buf []byte, progress func(received int64)) error {
	for done := 0; done < len(buf); {
		n, err := throttle.Down(ctx).Take(ctx, len(buf)-done)
		if err != nil {
			return err
		}
		if err := c.downloadRest(ctx, signed, offset, buf[:done+n], done, progress); err != nil {
			return err
		}
		done += n
	}
	return nil
}

// downloadRest is Download for a buf whose first bytes are done.
func (c *Client) downloadRest(ctx context.Context, signed objects.SignedRequest, offset int64, buf []byte, done int, progress func(received int64)) error {
	return c.retry(ctx, func() (bool, error) {
		ctx, dog := watch(ctx)
		defer dog.stop()
		req, err := c.signedRequest(ctx, signed)
		if err != nil {
			return false, err
		}
		first := offset + int64(done)
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, offset+int64(len(buf))-1))
		resp, again, err := c.transfer(req)
		if err != nil {
			return again, err
		}
		defer func() { _ = resp.Body.Close() }()
		if resp.StatusCode != http.StatusPartialContent && first > 0 {
			return false, errors.New("the object store ignores byte ranges")
		}
		n, err := io.ReadFull(&watchedReader{reader: resp.Body, dog: dog, progress: progress, total: int64(done)}, buf[done:])
		if done += n; err != nil {
			return true, unreachable(req.URL.Host, err)
		}
		return false, nil
	})
}

// signedRequest carries no token: the URL is its own credential.
func (c *Client) signedRequest(ctx context.Context, signed objects.SignedRequest) (*http.Request, error) {
	target := signed.URL
	if strings.HasPrefix(target, "/") {
		target = c.base.String() + target
	}
	req, err := http.NewRequestWithContext(ctx, signed.Method, target, nil)
	if err != nil {
		return nil, errors.New("the server sent a transfer URL that cannot be read")
	}
	for name, value := range signed.Headers {
		req.Header.Set(name, value)
	}
	return req, nil
}

func (c *Client) transfer(req *http.Request) (_ *http.Response, again bool, _ error) {
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, true, unreachable(req.URL.Host, err)
	}
	if resp.StatusCode < http.StatusMultipleChoices {
		return resp, false, nil
	}
	defer func() { _ = resp.Body.Close() }()
	// The body can repeat the signature, so only its error code is shown.
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 4<<10))
	_, code, _ := strings.Cut(string(body), "<Code>")
	code, _, _ = strings.Cut(code, "<")
	reason := strings.TrimSpace(fmt.Sprintf("HTTP %d %.60s", resp.StatusCode, code))
	switch status := resp.StatusCode; {
	case status == http.StatusForbidden, code == "ExpiredToken":
		return nil, false, fmt.Errorf("%w (%s)", ErrURLExpired, reason)
	case status == http.StatusNotFound && code != "NoSuchBucket":
		return nil, false, objects.ErrNotFound
	case isTransient(status):
		return nil, true, unreachable(req.URL.Host, errors.New(reason))
	default:
		// An upload that was damaged on the way gets a 400.
		again = status == http.StatusBadRequest && req.Method == http.MethodPut
		return nil, again, fmt.Errorf("the object store refused the transfer: %s", reason)
	}
}

// watchdog cancels a context unless it is fed.
type watchdog struct {
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

func watch(ctx context.Context) (context.Context, watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	return ctx, watchdog{timer: time.AfterFunc(stallTimeout, func() { cancel(errStalled) }), cancel: cancel}
}

func (d watchdog) stop() {
	d.timer.Stop()
	d.cancel(nil)
}

type watchedReader struct {
	reader   io.Reader
	dog      watchdog
	progress func(int64)
	total    int64
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.reader.Read(p)
	r.dog.timer.Reset(stallTimeout)
	if r.total += int64(n); r.progress != nil && n > 0 {
		r.progress(r.total)
	}
	return n, err
}
