package objects_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"tidemark/internal/advice"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/objects"
)

// behindProxy returns the URL of a proxy that changes the headers of each request to a server.
func behindProxy(t *testing.T, server *servers.Process, change func(http.Header)) string {
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: server.Addr})
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		change(r.Header)
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

// The front ends of Cloudflare and Google rewrite Accept-Encoding. This proxy also
// drops every header that is no part of S3's protocol.
func TestConformanceBehindAProxyThatRewritesHeaders(t *testing.T) {
	rewrite := func(header http.Header) {
		for name := range header {
			if name != "Authorization" && name != "Range" && !strings.HasPrefix(name, "Content-") && !strings.HasPrefix(name, "X-Amz-") {
				header.Del(name)
			}
		}
		header.Set("Accept-Encoding", "gzip, br")
	}
	t.Run("versitygw", func(t *testing.T) { conformS3(t, behindProxy(t, testkit.S3Server(t), rewrite), "") })
	t.Run("gofakes3", func(t *testing.T) { conformS3(t, behindProxy(t, testkit.Gofakes3(t), rewrite), "") })
}

func TestAProxyThatDropsTheRangeCannotChangeWhatIsRead(t *testing.T) {
	testPutGet(t, testkit.Bucket(t, behindProxy(t, testkit.S3Server(t), func(header http.Header) { header.Del("Range") })))
}

func TestAnotherRangeThanTheOneAskedForIsRefused(t *testing.T) {
	store := testkit.Bucket(t, behindProxy(t, testkit.S3Server(t), func(header http.Header) { header.Set("Range", "bytes=1-3") }))
	testkit.Check(t, store.Put(t.Context(), "k", []byte("0123456789"), ""))
	if _, err := store.Get(t.Context(), "k", objects.Range{Offset: 2, Length: 3}); err == nil || !strings.Contains(err.Error(), "bytes 1-3/10") {
		t.Errorf("got %v", err)
	}
}

// S3 answers HEAD with a bare 403 both when reading is denied and, without the
// right to list, when the object is missing.
func TestADenialNamesTheGrant(t *testing.T) {
	stat := func(store objects.Store) error {
		_, err := store.Stat(t.Context(), "k")
		return err
	}
	put := func(store objects.Store) error { return store.Put(t.Context(), "k", nil, "") }
	for want, c := range map[string]struct {
		call    func(objects.Store) error
		mayList bool
		message string
	}{
		"s3:GetObject":        {call: stat, mayList: true},
		"s3:ListBucket":       {call: stat},
		"s3:PutObject":        {call: put},
		"kms:GenerateDataKey": {call: put, message: "User: r is not authorized to perform: kms:GenerateDataKey on resource: k"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if c.mayList && r.URL.Query().Has("list-type") {
				_, _ = io.WriteString(w, "<ListBucketResult/>")
				return
			}
			w.WriteHeader(http.StatusForbidden)
			_, _ = io.WriteString(w, "<Error><Code>AccessDenied</Code><Message>"+c.message+"</Message></Error>")
		}))
		if err := c.call(testkit.Bucket(t, server.URL)); !errors.Is(err, objects.ErrDenied) || !strings.HasSuffix(advice.Of(err), want) {
			t.Errorf("%s: got %v, with the advice %q", want, err, advice.Of(err))
		}
		server.Close()
	}
}
