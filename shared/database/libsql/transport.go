package libsql

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
	"unicode/utf8"
)

// The driver always sends through http.DefaultClient, and reports failures only
// as text. So that client gets a transport that takes over this package's
// requests and passes all others on untouched.
func init() {
	http.DefaultClient.Transport = &transport{
		others: http.DefaultClient.Transport,
		ours: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			ForceAttemptHTTP2:   true,
			MaxIdleConnsPerHost: maxStreams,
			IdleConnTimeout:     30 * time.Second,
			// Compressing small replies costs the server more than it saves.
			DisableCompression: true,
		},
	}
}

// exchange is what became of one request.
type exchange struct {
	statements standIns
	// closeStream asks the server to end the stream after this request.
	closeStream bool

	// sent is false if no byte can have reached the server.
	sent       bool
	dialFailed bool
	status     int
	// expired says that the stream was gone, so nothing ran. The driver drops the
	// code that tells so, and servers differ in the status that they send with it.
	expired bool
	texts   longTexts
}

type exchangeKey struct{}

// outgoing returns the driver's request as the server is to see it.
func (e *exchange) outgoing(req *http.Request) (*http.Request, error) {
	body, err := readAll(req.Body, req.ContentLength)
	if err == nil {
		body, err = e.statements.fillIn(body)
	}
	if err != nil {
		return nil, err
	}
	if e.closeStream {
		body = append(bytes.TrimSuffix(body, []byte("]}")), `,{"type":"close"}]}`...)
	}
	req = req.Clone(req.Context())
	// With GetBody, net/http sends again a request that a stale connection took no byte of.
	req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return req, nil
}

func readAll(body io.ReadCloser, declared int64) ([]byte, error) {
	const largestAnswer = 10 << 20
	var buf bytes.Buffer
	buf.Grow(int(min(max(declared, 0), largestAnswer)) + bytes.MinRead)
	_, err := buf.ReadFrom(body)
	return buf.Bytes(), errors.Join(err, body.Close())
}

type transport struct {
	ours, others http.RoundTripper
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	call, ok := req.Context().Value(exchangeKey{}).(*exchange)
	switch {
	case !ok && t.others != nil:
		return t.others.RoundTrip(req)
	case !ok:
		return http.DefaultTransport.RoundTrip(req)
	}
	req, err := call.outgoing(req)
	if err != nil {
		return nil, err
	}
	resp, err := t.ours.RoundTrip(req)
	op, _ := errors.AsType[*net.OpError](err)
	call.dialFailed = op != nil && op.Op == "dial"
	call.sent = !call.dialFailed
	if err != nil {
		return nil, err
	}
	call.status = resp.StatusCode
	// The driver's JSON decoder would turn damaged bytes into U+FFFD without a word.
	body, err := readAll(resp.Body, resp.ContentLength)
	if err != nil {
		return nil, err
	} else if !utf8.Valid(body) {
		return nil, errors.New("the answer was damaged on its way")
	}
	call.expired = call.status != http.StatusOK && bytes.Contains(body, []byte(`"STREAM_EXPIRED"`))
	if body, err = call.texts.takeOut(body); err != nil {
		return nil, fmt.Errorf("the answer was damaged on its way: %w", err)
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}
