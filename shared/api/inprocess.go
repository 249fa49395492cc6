package api

import (
	"io"
	"net/http"
)

// InProcess returns a transport that calls handler directly, as the given
// principal. It lets the Go client run against the embedded stores.
func InProcess(handler http.Handler, as Principal) http.RoundTripper {
	return inProcess{handler: handler, as: as}
}

type inProcess struct {
	handler http.Handler
	as      Principal
}

func (t inProcess) RoundTrip(req *http.Request) (*http.Response, error) {
	inner := req.WithContext(WithPrincipal(req.Context(), t.as))
	if inner.Body == nil {
		inner.Body = http.NoBody
	}
	defer func() { _ = inner.Body.Close() }()
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	w := record(t.handler, inner)
	return &http.Response{
		Status: http.StatusText(w.status), StatusCode: w.status, Header: w.header, Request: req,
		Body: io.NopCloser(&w.body), ContentLength: int64(w.body.Len()),
	}, nil
}
