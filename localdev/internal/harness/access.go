package harness

import (
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"tidemark/shared/catalog"
)

// guardStore stands in for a function's IAM role. It passes on to the S3 server
// only what the catalog grants, whether the function sends it or signs it for a
// device.
func guardStore(s3Addr string, access catalog.ObjectAccess) http.Handler {
	// The Host header stays, as it is signed.
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s3Addr})
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if allows(access, r) {
			proxy.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusForbidden)
		_, _ = io.WriteString(w, "<Error><Code>AccessDenied</Code><Message>shared/catalog does not grant this to the function</Message></Error>")
	})
}

func allows(access catalog.ObjectAccess, r *http.Request) bool {
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		return key == "" && access.List || key != "" && access.Read
	case http.MethodPut:
		return key != "" && access.Write
	case http.MethodDelete:
		return key != "" && access.Delete
	case http.MethodPost:
		return r.URL.Query().Has("delete") && access.Delete
	}
	return false
}
