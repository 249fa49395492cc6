package objects_test

import (
	"bytes"
	"crypto/md5"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/advice"
	"tidemark/internal/testkit"
	"tidemark/internal/testkit/servers"
	"tidemark/shared/client"
	"tidemark/shared/objects"
	"tidemark/shared/objects/disk"
	"tidemark/shared/objects/s3"
)

var onR2 = flag.Bool("r2", false, "run the tests that need Miniflare")

// conform holds a store to the behaviour that all share. serverURL is where its
// signed URLs lead, if they are paths.
func conform(t *testing.T, store objects.Store, serverURL string) {
	c, err := client.New(client.Config{URL: serverURL, Backoff: func(int) (time.Duration, bool) { return 0, false }})
	testkit.Check(t, err)
	t.Run("put and get", func(t *testing.T) { testPutGet(t, objects.WithPrefix(store, "a/")) })
	t.Run("list", func(t *testing.T) { testList(t, objects.WithPrefix(store, "b/")) })
	t.Run("delete", func(t *testing.T) { testDelete(t, objects.WithPrefix(store, "c/")) })
	t.Run("signed", func(t *testing.T) { testSigned(t, objects.WithPrefix(store, "d/"), c) })
}

// conformS3 adds what only a server can get wrong.
func conformS3(t *testing.T, endpoint, region string) {
	open := func(bucket, secret string) objects.Store {
		return testkit.Must(s3.Open(t.Context(), s3.Config{Bucket: bucket, Endpoint: endpoint, Region: region, AccessKeyID: servers.AccessKey, SecretAccessKey: secret}))
	}
	conform(t, open(servers.Bucket, servers.SecretKey), endpoint)
	t.Run("a missing bucket is no missing object", func(t *testing.T) {
		_, err := open("typo", servers.SecretKey).Stat(t.Context(), "k")
		if !errors.Is(err, objects.ErrNoBucket) || !strings.Contains(err.Error(), `bucket "typo" does not exist`) || !strings.Contains(advice.Of(err), "TIDEMARK_BUCKET") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a wrong key is named", func(t *testing.T) {
		if _, err := open(servers.Bucket, "wrong").Stat(t.Context(), "k"); !strings.Contains(advice.Of(err), "TIDEMARK_S3_SECRET_ACCESS_KEY") {
			t.Errorf("got %v, with the advice %q", err, advice.Of(err))
		}
	})
}

func TestConformance(t *testing.T) {
	t.Run("disk", func(t *testing.T) {
		store := disk.New(disk.Config{Dir: t.TempDir()})
		server := httptest.NewServer(store)
		defer server.Close()
		conform(t, store, server.URL)
	})
	t.Run("versitygw", func(t *testing.T) { conformS3(t, testkit.S3Server(t).URL(), "") })
	t.Run("gofakes3", func(t *testing.T) { conformS3(t, testkit.Gofakes3(t).URL(), "") })
}

func TestConformanceOnR2(t *testing.T) {
	if !*onR2 {
		t.Skip("`make test-r2` runs this")
	}
	conformS3(t, testkit.R2(t), servers.R2Region)
}

func read(t *testing.T, store objects.Store, key string, part objects.Range) string {
	t.Helper()
	r, err := store.Get(t.Context(), key, part)
	testkit.Check(t, err)
	data, err := io.ReadAll(r)
	testkit.Check(t, errors.Join(err, r.Close()))
	return string(data)
}

func testPutGet(t *testing.T, store objects.Store) {
	const key = "x/é +&%.bin"
	testkit.Check(t, store.Put(t.Context(), key, []byte("0123456789"), ""))
	testkit.Check(t, store.Put(t.Context(), "empty", nil, ""))
	for part, want := range map[objects.Range]string{{}: "0123456789", {Offset: 2, Length: 3}: "234", {Offset: 7}: "789", {Offset: 8, Length: 9}: "89"} {
		if got := read(t, store, key, part); got != want {
			t.Errorf("%+v: got %q, want %q", part, got, want)
		}
	}
	if got := read(t, store, "empty", objects.Range{}); got != "" {
		t.Errorf("the empty object holds %q", got)
	}
	if info, err := store.Stat(t.Context(), key); err != nil || info.Key != key || info.Size != 10 || time.Since(info.Modified).Abs() > time.Hour {
		t.Errorf("stat: %+v, %v", info, err)
	}
	for _, missing := range []string{"missing", "x"} {
		_, getErr := store.Get(t.Context(), missing, objects.Range{})
		_, statErr := store.Stat(t.Context(), missing)
		if !errors.Is(getErr, objects.ErrNotFound) || !errors.Is(statErr, objects.ErrNotFound) {
			t.Errorf("%s: get %v, stat %v", missing, getErr, statErr)
		}
	}
}

func listAll(t *testing.T, store objects.Store, params objects.ListParams) []string {
	t.Helper()
	var keys []string
	for {
		page, err := store.List(t.Context(), params)
		testkit.Check(t, err)
		for _, o := range page.Objects {
			keys, params.After = append(keys, o.Key), o.Key
		}
		if !page.More {
			return keys
		}
	}
}

func testList(t *testing.T, store objects.Store) {
	keys := []string{"p/a.b", "p/a/1", "p/a/2", "p/a0", "p/b/c/d", "pq", "q"}
	for _, key := range keys {
		testkit.Check(t, store.Put(t.Context(), key, []byte(key), ""))
	}
	for _, limit := range []int{0, 1, 2} {
		for prefix, want := range map[string][]string{"": keys, "p/": keys[:5], "p/a": keys[:4], "none/": nil} {
			if diff := cmp.Diff(want, listAll(t, store, objects.ListParams{Prefix: prefix, Limit: limit})); diff != "" {
				t.Errorf("prefix %q, limit %d (-want +got):\n%s", prefix, limit, diff)
			}
		}
	}
}

func testDelete(t *testing.T, store objects.Store) {
	keys := make([]string, 1100)
	for i := range keys {
		keys[i] = fmt.Sprintf("k/%04d <&>", i)
	}
	for _, key := range []string{keys[0], keys[1099], "kept"} {
		testkit.Check(t, store.Put(t.Context(), key, []byte("x"), ""))
	}
	if failures, err := store.Delete(t.Context(), keys); err != nil || len(failures) > 0 {
		t.Fatalf("%d failures, %v", len(failures), err)
	}
	if diff := cmp.Diff([]string{"kept"}, listAll(t, store, objects.ListParams{})); diff != "" {
		t.Error(diff)
	}
}

func testSigned(t *testing.T, store objects.Store, c *client.Client) {
	ctx, data := t.Context(), []byte("signed content")
	put, err := store.SignPut(ctx, objects.Upload{Key: "one", Size: int64(len(data)), MD5: md5.Sum(data)}, time.Hour)
	testkit.Check(t, err)
	get, err := store.SignGet(ctx, "one", time.Hour)
	testkit.Check(t, err)

	otherKey, otherMethod := put, get
	otherKey.URL, otherMethod.Method = strings.Replace(put.URL, "one", "two", 1), "PUT"
	for name, err := range map[string]error{
		"a flipped byte": c.Upload(ctx, put, bytes.ToUpper(data), nil), "a short body": c.Upload(ctx, put, data[1:], nil),
		"another key": c.Upload(ctx, otherKey, data, nil), "another method": c.Upload(ctx, otherMethod, data, nil),
	} {
		if err == nil || strings.Contains(strings.ToLower(err.Error()), "signature=") {
			t.Errorf("%s: got %v", name, err)
		}
	}
	buf := make([]byte, 7)
	if err := c.Download(ctx, get, 7, buf, nil); !errors.Is(err, objects.ErrNotFound) || listAll(t, store, objects.ListParams{}) != nil {
		t.Fatalf("a refused upload was stored: %v", err)
	}
	testkit.Check(t, c.Upload(ctx, put, data, nil))
	if err := c.Download(ctx, get, 7, buf, nil); err != nil || string(buf) != "content" {
		t.Errorf("got %q, %v", buf, err)
	}
}

func TestFolderURLsExpire(t *testing.T) {
	clock := testkit.NewClock()
	store := disk.New(disk.Config{Dir: t.TempDir(), Now: clock.Now})
	testkit.Check(t, store.Put(t.Context(), "k", []byte("x"), ""))
	get, err := store.SignGet(t.Context(), "k", time.Minute)
	testkit.Check(t, err)
	for _, want := range []int{200, 403} {
		clock.Advance(59 * time.Second)
		w := httptest.NewRecorder()
		store.ServeHTTP(w, httptest.NewRequest(get.Method, get.URL, nil))
		if w.Code != want {
			t.Errorf("got %d, want %d", w.Code, want)
		}
	}
}

func TestFolderKeysStayInside(t *testing.T) {
	store := disk.New(disk.Config{Dir: t.TempDir()})
	for _, key := range []string{"", ".", "../out", "/abs", "a//b", "a/../../b", ".tidemark/signing-key"} {
		if err := store.Put(t.Context(), key, nil, ""); err == nil {
			t.Errorf("%q was accepted", key)
		}
	}
}

func TestABucketInAnotherRegionNamesIt(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Amz-Bucket-Region", "eu-north-1")
		w.WriteHeader(http.StatusMovedPermanently)
	}))
	defer server.Close()
	store, err := s3.Open(t.Context(), s3.Config{Bucket: "far", Endpoint: server.URL, AccessKeyID: servers.AccessKey, SecretAccessKey: servers.SecretKey})
	testkit.Check(t, err)
	_, err = store.Stat(t.Context(), "k")
	if err == nil || !strings.Contains(err.Error(), `bucket "far" is in eu-north-1`) || !strings.Contains(advice.Of(err), "TIDEMARK_S3_REGION to eu-north-1") {
		t.Errorf("got %v", err)
	}
}
