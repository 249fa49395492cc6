package api_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-lambda-go/events"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
)

func event(method, path, query, body string) events.APIGatewayV2HTTPRequest {
	e := events.APIGatewayV2HTTPRequest{Version: "2.0", RawPath: path, RawQueryString: query, Body: body, Headers: map[string]string{}}
	e.RequestContext.HTTP.Method, e.RequestContext.Stage = method, "$default"
	return e
}

func TestServeEvent(t *testing.T) {
	e := event("PUT", "/100% a?b", "k=1&k=2%2C3", base64.StdEncoding.EncodeToString([]byte{0xff, 0}))
	e.IsBase64Encoded, e.Cookies, e.Headers["x-lower"] = true, []string{"a=1", "b=2"}, "v"
	reply := api.ServeEvent(t.Context(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := fmt.Sprint(r.Method, r.URL.Path, r.URL.Query()["k"], r.Cookies(), r.Header.Get("X-Lower")); got != "PUT/100% a?b[1 2,3] [a=1 b=2]v" {
			t.Errorf("the handler saw %q", got)
		}
		http.SetCookie(w, &http.Cookie{Name: "c", Value: "3"})
		w.WriteHeader(http.StatusCreated)
		_, _ = io.Copy(w, r.Body)
	}), e)
	if reply.StatusCode != http.StatusCreated || !reply.IsBase64Encoded || reply.Body != e.Body || fmt.Sprint(reply.Cookies) != "[c=3]" || len(reply.Headers) != 0 {
		t.Errorf("got %+v", reply)
	}
}

func TestAnAnswerTooLargeForLambdaIsAProblem(t *testing.T) {
	reply := api.ServeEvent(t.Context(), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(make([]byte, 5<<20))
	}), event("GET", "/", "", ""))
	if reply.StatusCode != http.StatusRequestEntityTooLarge || !strings.Contains(reply.Body, "smaller page") {
		t.Errorf("got %d %.200s", reply.StatusCode, reply.Body)
	}
}

func FuzzServeEvent(f *testing.F) {
	fx := newFixture(f, testkit.Embedded(f).DB)
	for _, e := range []events.APIGatewayV2HTTPRequest{
		event("POST", "/echo", "", `{"text":"a"}`), event("POST", "/bulk", "a=%zz", `{"text":"\ud800"}`), event("CONNECT", "*", ";", "["), {IsBase64Encoded: true, Body: "!"},
	} {
		seed, _ := json.Marshal(e)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var e events.APIGatewayV2HTTPRequest
		if json.Unmarshal(data, &e) != nil {
			return
		}
		if e.Headers == nil {
			e.Headers = map[string]string{}
		}
		e.Headers["authorization"] = "Bearer " + fx.token
		fx.log.Reset()
		if reply := api.ServeEvent(t.Context(), fx.router, e); reply.StatusCode >= 500 && !strings.Contains(e.RawPath, "fail") {
			t.Errorf("got %+v; log: %s", reply, &fx.log)
		}
	})
}
