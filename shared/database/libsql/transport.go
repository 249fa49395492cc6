package libsql

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"
	"unicode/utf8"
)

// userAgent marks this package's requests, for the server's log and for [transport].
const userAgent = "tidemark-libsql"

// UseTransport gives [http.DefaultClient], the only client that the driver uses,
// a transport that is tuned for this package's requests and passes all others on
// as before. A main function may call it before its first request.
//
// It is optional. It keeps more idle connections, spares the server from
// compressing, and lets [DB.Close] wait for the driver's requests, which the end
// of a short-lived process would cut off.
func UseTransport() {
	if _, ok := http.DefaultClient.Transport.(*transport); ok {
		return
	}
	http.DefaultClient.Transport = &transport{
		others: http.DefaultClient.Transport,
		ours: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			TLSHandshakeTimeout: 5 * time.Second,
			ForceAttemptHTTP2:   true,
			// Databases that are namespaces of one server share these.
			MaxIdleConnsPerHost: 4 * maxStreams,
			IdleConnTimeout:     30 * time.Second,
			DisableCompression:  true,
		},
		streamClosed: make(chan struct{}, maxStreams),
	}
}

type transport struct {
	ours   *http.Transport
	others http.RoundTripper
	// streamClosed gets a value for each request that ended a stream.
	streamClosed chan struct{}
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	_, hasDeadline := req.Context().Deadline()
	switch {
	case req.UserAgent() != userAgent && t.others != nil:
		return t.others.RoundTrip(req)
	case req.UserAgent() != userAgent:
		return http.DefaultTransport.RoundTrip(req)
	case !hasDeadline:
		// Only the driver's own request to close a stream comes without one.
		return t.closeStream(req)
	}
	return t.send(req)
}

// send refuses an answer that is not UTF-8, which the driver's JSON decoder would
// accept in silence. With other transports, gzip's checksum or TLS finds such damage.
func (t *transport) send(req *http.Request) (*http.Response, error) {
	resp, err := t.ours.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	const largestAnswer = 10 << 20
	var body bytes.Buffer
	body.Grow(int(min(max(resp.ContentLength, 0), largestAnswer)) + bytes.MinRead)
	_, err = body.ReadFrom(resp.Body)
	_ = resp.Body.Close()
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(body.Bytes()) {
		return nil, errors.New("the answer was damaged on its way")
	}
	resp.Body = io.NopCloser(&body)
	return resp, nil
}

func (t *transport) closeStream(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithTimeout(req.Context(), endTimeout)
	defer cancel()
	resp, err := t.send(req.WithContext(ctx))
	select {
	case t.streamClosed <- struct{}{}:
	default:
	}
	return resp, err
}

// awaitStreamClose waits for one of the driver's requests to close a stream, if
// they pass through [transport]. Each caller has started one, so when all callers
// have returned, all are done.
func awaitStreamClose() {
	if t, ok := http.DefaultClient.Transport.(*transport); ok {
		select {
		case <-t.streamClosed:
		case <-time.After(2 * endTimeout):
		}
	}
}
