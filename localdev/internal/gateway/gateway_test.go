package gateway

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/google/go-cmp/cmp"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

type invoker = func(context.Context, catalog.Function, []byte) ([]byte, error)

func send(r *http.Request, timeout time.Duration, invoke invoker) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	New(Config{Invoke: invoke, Timeout: timeout, Logger: slog.New(slog.DiscardHandler)}).ServeHTTP(w, r)
	return w
}

// through reaches a handler by way of the functions' own adapter.
func through(handler http.HandlerFunc) invoker {
	return func(ctx context.Context, _ catalog.Function, data []byte) ([]byte, error) {
		var event events.APIGatewayV2HTTPRequest
		if err := json.Unmarshal(data, &event); err != nil {
			return nil, err
		}
		return json.Marshal(api.ServeEvent(ctx, handler, event))
	}
}

func echo(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }

func post(contentType string, body []byte) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body))
	r.Header.Set("Content-Type", contentType)
	return r
}

func TestEventIsPayloadVersion2(t *testing.T) {
	r := httptest.NewRequest(http.MethodPost, "/things/a%20b?tag=x&tag=y%2Cz", nil)
	r.Header = http.Header{"Cookie": {"a=1; b=2"}, "Accept": {"text/html", "*/*"}, "Content-Type": {"application/x-www-form-urlencoded"}}
	match := Find([]catalog.Route{{Method: "POST", Path: "/things/{id}"}}, r.Method, r.URL.Path)
	got := Event(r, []byte("k=v"), match, time.Now())
	got.RequestContext = events.APIGatewayV2HTTPRequestContext{}
	want := events.APIGatewayV2HTTPRequest{
		Version: "2.0", RouteKey: "POST /things/{id}", RawPath: "/things/a b", RawQueryString: "tag=x&tag=y%2Cz",
		Cookies: []string{"a=1", "b=2"}, QueryStringParameters: map[string]string{"tag": "x,y,z"}, PathParameters: map[string]string{"id": "a b"},
		Headers: map[string]string{
			"accept": "text/html,*/*", "content-type": "application/x-www-form-urlencoded", "content-length": "3",
			"host": "example.com", "x-forwarded-for": "192.0.2.1", "x-forwarded-proto": "http",
		},
		Body: "az12", IsBase64Encoded: true,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestTheAdapterSeesTheRequestAsSent(t *testing.T) {
	r := httptest.NewRequest(http.MethodGet, "/a%2520b?tag=x&tag=y%2Cz", nil)
	r.Header.Set("Cookie", "a=1; b=2")
	w := send(r, Timeout, through(func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{"c=3; Expires=Thu, 01 Jan 2099 00:00:00 GMT", "d=4"}
		_, _ = io.WriteString(w, r.URL.Path+" "+strings.Join(r.URL.Query()["tag"], "|")+" "+r.Cookies()[1].Value)
	}))
	if got := w.Body.String(); got != "/a%20b x|y,z 2" || len(w.Header()["Set-Cookie"]) != 2 {
		t.Errorf("got %q with %v", got, w.Header())
	}
}

func TestOnlyTheLabelDecidesWhetherBytesSurvive(t *testing.T) {
	binary := []byte{0x1f, 0x8b, 0xff, 0}
	for contentType, intact := range map[string]bool{
		"": true, "image/png": true, "application/octet-stream": true, "application/x-www-form-urlencoded": true,
		"application/json; charset=utf-8": false, "text/plain": false,
	} {
		if got := send(post(contentType, binary), Timeout, through(echo)).Body.Bytes(); bytes.Equal(got, binary) != intact {
			t.Errorf("%q: got %x", contentType, got)
		}
	}
}

func TestLimits(t *testing.T) {
	answer := func(text string, err error) invoker {
		return func(context.Context, catalog.Function, []byte) ([]byte, error) { return []byte(text), err }
	}
	hang := func(ctx context.Context, _ catalog.Function, _ []byte) ([]byte, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	get := func(query int) *http.Request {
		return httptest.NewRequest(http.MethodGet, "/?"+strings.Repeat("q", query), nil)
	}
	for name, c := range map[string]struct {
		request *http.Request
		invoke  invoker
		timeout time.Duration
		want    int
	}{
		"the API's largest body": {post("image/png", make([]byte, api.MaxBody)), through(echo), Timeout, 200},
		"over 6 MiB in base64":   {post("image/png", make([]byte, MaxEvent/4*3)), through(echo), Timeout, 413},
		"a long URL":             {get(10_000), through(echo), Timeout, 200},
		"too long a URL":         {get(10_240), through(echo), Timeout, 431},
		"too large an answer":    {get(0), answer(`{"statusCode":200,"body":"`+strings.Repeat("x", MaxEvent)+`"}`, nil), Timeout, 500},
		"no status":              {get(0), answer(`{}`, nil), Timeout, 500},
		"a crash":                {get(0), answer("", errors.New("private detail")), Timeout, 500},
		"no answer in time":      {get(0), hang, time.Millisecond, 503},
	} {
		if w := send(c.request, c.timeout, c.invoke); w.Code != c.want || strings.Contains(w.Body.String(), "private") {
			t.Errorf("%s: got %d %.100s, want %d", name, w.Code, w.Body, c.want)
		}
	}
}

func TestFindPrefersFixedSegmentsAndTidiesNothing(t *testing.T) {
	routes := []catalog.Route{{Method: "GET", Path: "/"}, {Method: "GET", Path: "/runs/{id}"}, {Method: "GET", Path: "/runs/stuck"}}
	for request, want := range map[string]string{
		"GET /": "GET /", "GET /runs/7": "GET /runs/{id}", "GET /runs/stuck": "GET /runs/stuck",
		"GET /runs/": "$default", "GET //runs/7": "$default", "GET /runs/7/": "$default", "HEAD /runs/7": "$default",
	} {
		method, path, _ := strings.Cut(request, " ")
		if got := Find(routes, method, path).Key; got != want {
			t.Errorf("%s went to %s, want %s", request, got, want)
		}
	}
}

// AWS would refuse these only in the middle of a deployment.
func TestTheCatalogFitsAnHTTPAPI(t *testing.T) {
	names := map[string]string{}
	for _, route := range catalog.Routes() {
		prefix := ""
		for segment := range strings.SplitSeq(route.Path[1:], "/") {
			if name, ok := strings.CutPrefix(segment, "{"); ok {
				if other, seen := names[prefix]; seen && other != name || !strings.HasSuffix(name, "}") || strings.ContainsAny(name, ".$") {
					t.Errorf("%s: a parameter needs a whole segment, and one name in all routes under %s", route.Path, prefix)
				}
				names[prefix] = name
			} else if segment == "" && route.Path != "/" {
				t.Errorf("%s has an empty segment", route.Path)
			}
			prefix += "/" + segment
		}
		if got := Find(catalog.Routes(), route.Method, route.Path); got.Function != route.Function {
			t.Errorf("%s %s goes to %s", route.Method, route.Path, got.Function)
		}
	}
	if n := len(catalog.Routes()); n >= 300 {
		t.Errorf("%d routes are over the quota", n)
	}
}
