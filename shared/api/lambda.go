package api

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/aws/aws-lambda-go/events"
)

// maxEncodedReply leaves room for headers in Lambda's 6 MB response.
const maxEncodedReply = 6<<20 - 64<<10

// ServeEvent answers an HTTP API event (payload version 2.0) with handler.
func ServeEvent(ctx context.Context, handler http.Handler, event events.APIGatewayV2HTTPRequest) events.APIGatewayV2HTTPResponse {
	req, err := eventRequest(ctx, event)
	if err != nil {
		handler = refuse(err)
	}
	reply := eventResponse(record(handler, req))
	if len(reply.Body) > maxEncodedReply {
		err := Errorf(http.StatusRequestEntityTooLarge, CodeTooLarge, "the answer is over Lambda's 6 MB; ask for a smaller page, or send Accept-Encoding: gzip")
		reply = eventResponse(record(refuse(err), req))
	}
	return reply
}

func refuse(err error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { WriteError(w, r, err) }
}

// eventRequest returns a usable request even with an error.
func eventRequest(ctx context.Context, event events.APIGatewayV2HTTPRequest) (*http.Request, error) {
	// The path arrives decoded, so it must not be parsed again. The query is taken
	// raw, because the event's own map joins repeated keys with commas.
	path := event.RawPath
	if stage := event.RequestContext.Stage; stage != "" && stage != "$default" && strings.HasPrefix(path, "/"+stage+"/") {
		path = path[len(stage)+1:]
	}
	req := (&http.Request{
		Method: event.RequestContext.HTTP.Method, URL: &url.URL{Scheme: "https", Path: path, RawQuery: event.RawQueryString},
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Body: http.NoBody,
		Host: event.RequestContext.DomainName, RemoteAddr: event.RequestContext.HTTP.SourceIP,
	}).WithContext(ctx)
	for name, value := range event.Headers {
		req.Header.Set(name, value)
	}
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	if len(event.Cookies) > 0 {
		req.Header.Set("Cookie", strings.Join(event.Cookies, "; "))
	}
	if event.Version != "2.0" || req.Method == "" {
		return req, Errorf(http.StatusBadRequest, CodeInvalid, "the event is not an HTTP API request with payload version 2.0")
	}
	body := []byte(event.Body)
	if event.IsBase64Encoded {
		var err error
		if body, err = base64.StdEncoding.DecodeString(event.Body); err != nil {
			return req, Errorf(http.StatusBadRequest, CodeInvalid, "the event's body is marked as base64, but is not")
		}
	}
	req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return req, nil
}

func eventResponse(w *recorder) events.APIGatewayV2HTTPResponse {
	reply := events.APIGatewayV2HTTPResponse{StatusCode: w.status, Headers: map[string]string{}, Cookies: w.header.Values("Set-Cookie")}
	for name, values := range w.header {
		if name != "Set-Cookie" {
			reply.Headers[name] = strings.Join(values, ", ")
		}
	}
	// Escaping can multiply a text's size inside the response; base64's is known.
	const maxAsText = 512 << 10
	if body := w.body.Bytes(); len(body) <= maxAsText && utf8.Valid(body) {
		reply.Body = string(body)
	} else {
		reply.Body, reply.IsBase64Encoded = base64.StdEncoding.EncodeToString(body), true
	}
	return reply
}
