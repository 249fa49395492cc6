// Package gateway stands in for an API Gateway HTTP API with payload version
// 2.0. Where AWS's behaviour is not documented, it takes the less forgiving one.
package gateway

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"tidemark/shared/catalog"
)

// AWS's limits.
const (
	// MaxEvent bounds a function's event and its answer, as JSON.
	MaxEvent = 6 << 20
	// Timeout is how long the gateway waits for a function.
	Timeout = 30 * time.Second

	maxBody = 10 << 20
	// maxHead bounds the request line and the headers together.
	maxHead = 10_240
)

// Config connects a [Gateway] to its functions.
type Config struct {
	Routes []catalog.Route
	// Invoke returns a function's answer to an event. It must return when ctx ends.
	Invoke  func(ctx context.Context, function catalog.Function, event []byte) ([]byte, error)
	Timeout time.Duration
	// Logger gets one line per request.
	Logger *slog.Logger
}

// Gateway turns requests into events, and functions' answers into responses.
type Gateway struct{ config Config }

// New returns a gateway.
func New(config Config) *Gateway { return &Gateway{config: config} }

// ServeHTTP answers one request.
func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	match := Find(g.config.Routes, r.Method, r.URL.Path)
	status, err := g.forward(w, r, match)
	attrs := []any{"route", match.Key, "function", match.Function, "status", status, "ms", time.Since(start).Milliseconds()}
	if err != nil {
		// As on AWS, the caller learns no more than the status.
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, `{"message":%q}`, http.StatusText(status))
		attrs = append(attrs, "error", err)
	}
	g.config.Logger.Info("request", attrs...)
}

// forward has written the response unless it returns an error.
func (g *Gateway) forward(w http.ResponseWriter, r *http.Request, match Match) (int, error) {
	if headSize(r) > maxHead {
		return http.StatusRequestHeaderFieldsTooLarge, errors.New("the URL and the headers are over 10,240 bytes")
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBody+1))
	if err != nil {
		return http.StatusBadRequest, err
	}
	event, err := Marshal(Event(r, body, match, time.Now()))
	if err != nil {
		return http.StatusInternalServerError, err
	}
	if len(event) > MaxEvent {
		return http.StatusRequestEntityTooLarge, errors.New("the event is over 6 MiB")
	}
	ctx, cancel := context.WithTimeout(r.Context(), g.config.Timeout)
	defer cancel()
	answer, err := g.config.Invoke(ctx, match.Function, event)
	switch {
	case err != nil && ctx.Err() != nil:
		return http.StatusServiceUnavailable, err
	case err != nil:
		return http.StatusInternalServerError, err
	case len(answer) > MaxEvent:
		return http.StatusInternalServerError, errors.New("the answer is over 6 MiB")
	}
	return respond(w, answer)
}

func headSize(r *http.Request) int {
	size := len(r.Method) + len(r.RequestURI) + len(r.Proto) + len(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return size
}

// respond refuses an answer with no status, which AWS would pass on as a 200.
// None of Tidemark's functions means that.
func respond(w http.ResponseWriter, answer []byte) (int, error) {
	var reply events.APIGatewayV2HTTPResponse
	if err := json.Unmarshal(answer, &reply); err != nil || reply.StatusCode < 200 || reply.StatusCode > 599 {
		return http.StatusInternalServerError, errors.New("the answer is not an HTTP response")
	}
	body := []byte(reply.Body)
	if reply.IsBase64Encoded {
		var err error
		if body, err = base64.StdEncoding.DecodeString(reply.Body); err != nil {
			return http.StatusInternalServerError, fmt.Errorf("decode the answer: %w", err)
		}
	}
	for name, value := range reply.Headers {
		w.Header().Set(name, value)
	}
	for _, cookie := range reply.Cookies {
		w.Header().Add("Set-Cookie", cookie)
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(reply.StatusCode)
	_, _ = w.Write(body)
	return reply.StatusCode, nil
}
