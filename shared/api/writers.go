package api

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strings"

	"tidemark/internal/fastgzip"
)

// statusWriter notes the status for the log.
type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	if w.status == 0 {
		w.status = status
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *statusWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.ResponseWriter.Write(p)
}

// ReadFrom keeps the server's zero-copy path for files.
func (w *statusWriter) ReadFrom(r io.Reader) (int64, error) {
	w.WriteHeader(http.StatusOK)
	return io.Copy(w.ResponseWriter, r)
}

func acceptsGzip(r *http.Request) bool {
	for option := range strings.SplitSeq(r.Header.Get("Accept-Encoding"), ",") {
		if name, weight, _ := strings.Cut(strings.TrimSpace(option), ";"); name == "gzip" {
			return strings.TrimRight(strings.TrimSpace(weight), "0.") != "q="
		}
	}
	return false
}

// gzipWriter holds an answer back, and compresses it if it is large JSON.
type gzipWriter struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (w *gzipWriter) WriteHeader(status int) { w.status = cmp.Or(w.status, status) }

func (w *gzipWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.body.Write(p)
}

// finish ignores write errors, which only mean that the caller has gone.
func (w *gzipWriter) finish() {
	if w.status == 0 {
		return // a panic, which the router answers
	}
	if w.body.Len() < fastgzip.MinSize || !strings.Contains(w.Header().Get("Content-Type"), "json") {
		w.ResponseWriter.WriteHeader(w.status)
		_, _ = w.body.WriteTo(w.ResponseWriter)
		return
	}
	w.Header().Set("Content-Encoding", "gzip")
	w.Header().Add("Vary", "Accept-Encoding")
	w.Header().Del("Content-Length")
	w.ResponseWriter.WriteHeader(w.status)
	_ = fastgzip.Write(w.ResponseWriter, w.body.Bytes())
}

// recorder collects a whole answer, for callers that are not an HTTP server.
type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func record(handler http.Handler, req *http.Request) *recorder {
	w := &recorder{header: http.Header{}}
	handler.ServeHTTP(w, req)
	w.WriteHeader(http.StatusOK)
	return w
}

func (w *recorder) Header() http.Header    { return w.header }
func (w *recorder) WriteHeader(status int) { w.status = cmp.Or(w.status, status) }

func (w *recorder) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.body.Write(p)
}
