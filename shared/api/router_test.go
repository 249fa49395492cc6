package api_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/database"
)

type message struct {
	Text string `json:"text"`
}

type fixture struct {
	router *api.Router
	tokens *api.Tokens
	db     *testkit.Hooked
	clock  *testkit.Clock
	log    bytes.Buffer
	token  string
}

// newFixture serves /echo, /bulk, /add (which counts its writes) and /fail.
func newFixture(t testing.TB, db database.DB) *fixture {
	f := &fixture{db: &testkit.Hooked{DB: db}, clock: testkit.NewClock()}
	testkit.Exec(t, db, "CREATE TABLE added (text)")
	f.tokens = api.NewTokens(db, f.clock.Now)
	f.router = api.NewRouter(api.RouterConfig{Tokens: f.tokens, Logger: slog.New(slog.NewJSONHandler(&f.log, nil))})
	var err error
	f.token, err = f.tokens.Create(t.Context(), api.Principal{Owner: "one"})
	testkit.Check(t, err)
	serve := func(name string, handler func(context.Context, string) (string, error)) {
		route := catalog.Route{ID: name, Method: "POST", Path: "/" + name, Access: catalog.Owner, Bulk: name == "bulk"}
		api.Handle(f.router, route, func(ctx context.Context, in *api.Body[message]) (*api.Body[message], error) {
			text, err := handler(ctx, in.Body.Text)
			return api.Reply(message{Text: text}, err)
		})
	}
	echo := func(_ context.Context, text string) (string, error) { return text, nil }
	serve("echo", echo)
	serve("bulk", echo)
	serve("add", func(ctx context.Context, text string) (string, error) {
		outcome, err := api.Once(ctx, f.db, api.Write{
			Statements: []database.Statement{database.Stmt("INSERT INTO added VALUES (?)", text)}, Result: database.Stmt("SELECT count(*) FROM added"),
		})
		return strconv.FormatInt(outcome.Result.Int(0), 10), err
	})
	serve("fail", func(_ context.Context, text string) (string, error) {
		if text == "panic" {
			panic("inner secret")
		}
		return "", errors.New("inner secret")
	})
	return f
}

func (f *fixture) post(path, body string, headers ...string) *httptest.ResponseRecorder {
	req := httptest.NewRequest(http.MethodPost, "http://host"+path, strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+f.token)
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	w := httptest.NewRecorder()
	f.router.ServeHTTP(w, req)
	return w
}

func want(t *testing.T, w *httptest.ResponseRecorder, status int, text string) {
	t.Helper()
	if w.Code != status || !strings.Contains(w.Body.String(), text) {
		t.Errorf("got %d %.300s, want %d with %q", w.Code, w.Body, status, text)
	}
	var p api.Problem
	if status >= 400 && (w.Header().Get("Content-Type") != "application/problem+json" || json.Unmarshal(w.Body.Bytes(), &p) != nil || p.Code == "") {
		t.Errorf("not problem details with a code: %v %.300s", w.Header(), w.Body)
	}
}

func zipped(text string) string {
	var buf bytes.Buffer
	w, _ := gzip.NewWriterLevel(&buf, gzip.BestSpeed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return buf.String()
}

func TestBodiesAsPeopleSendThem(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t).DB)
	const body = `{"text":"a"}`
	for _, w := range []*httptest.ResponseRecorder{
		f.post("/echo", body), f.post("/echo", "\xef\xbb\xbf"+body+"\r\n"), f.post("/echo", "\xff\xfe"+strings.Join(strings.Split(body, ""), "\x00")+"\x00"),
		f.post("/echo", body, "Content-Type", "application/x-www-form-urlencoded"), f.post("/echo", zipped(body), "Content-Encoding", "gzip"),
		f.post("//echo/", body), f.post("/echo", body, "Authorization", "bearer  "+f.token+"\r"),
	} {
		want(t, w, 200, body)
	}
	for _, path := range []string{"/echo", "/bulk"} {
		want(t, f.post(path, `{"text":"a","txet":1}`), 422, "txet")
		want(t, f.post(path, `{"text":1}`), 422, "text")
		want(t, f.post(path+"?unknown=1", body), 422, "unknown")
		want(t, f.post(path, "{\"text\":\"\xe9\"}"), 400, "UTF-8")
		want(t, f.post(path, `{"text":"\udce9"}`), 400, "surrogate")
		want(t, f.post(path, ""), 400, "body is required")
	}
	want(t, f.post("/echo", `{"text":"\ud83c\udf0a \\udce9"}`), 200, `🌊 \\udce9`)
	want(t, f.post("/echo", body+body), 400, "more text")
	want(t, f.post("/echo", `{}`), 422, "text")
	want(t, f.post("/echo", body, "Content-Encoding", "gzip"), 400, "gzip")
	want(t, f.post("/nowhere", body), 404, "openapi.json")
	w := httptest.NewRecorder()
	f.router.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/echo", nil))
	want(t, w, 405, "POST")
}

func TestLimits(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t).DB)
	sized := func(n int) string { return `{"text":"` + strings.Repeat("[", n-11) + `"}` }
	want(t, f.post("/echo", sized(api.MaxBody)), 200, "[[")
	want(t, f.post("/echo", sized(api.MaxBody+1)), 413, "4.0 MiB")
	want(t, f.post("/echo", zipped(sized(api.MaxBody+1)), "Content-Encoding", "gzip"), 413, "4.0 MiB")
	want(t, f.post("/bulk", zipped(sized(api.MaxInflatedBody)), "Content-Encoding", "gzip"), 200, "[[")
	want(t, f.post("/bulk", zipped(sized(api.MaxInflatedBody+1)), "Content-Encoding", "gzip"), 413, "16.0 MiB")
	want(t, f.post("/echo", strings.Repeat("[", api.MaxNesting+1)), 400, "nested")
	want(t, f.post("/bulk", "["+strings.Repeat("0,", api.MaxValues)+"0]"), 413, "values")

	w := f.post("/echo", sized(10_000), "Accept-Encoding", "br, gzip;q=0.5")
	unzip, err := gzip.NewReader(w.Body)
	testkit.Check(t, err)
	if text, err := io.ReadAll(unzip); err != nil || strings.TrimSpace(string(text)) != sized(10_000) {
		t.Errorf("the compressed answer has %d bytes, %v", len(text), err)
	}
}

func TestFailuresGoToTheLogAndSecretsDoNot(t *testing.T) {
	f := newFixture(t, testkit.Embedded(t).DB)
	for _, text := range []string{"error", "panic"} {
		f.log.Reset()
		w := f.post("/fail", `{"text":"`+text+`"}`, "Accept-Encoding", "gzip")
		want(t, w, 500, w.Header().Get("X-Request-Id"))
		if strings.Contains(w.Body.String(), "inner secret") || !strings.Contains(f.log.String(), "inner secret") {
			t.Errorf("%s: answer %s, log %s", text, w.Body, &f.log)
		}
	}
	f.post("/"+f.token+"?token="+f.token, "")
	if strings.Contains(f.log.String(), f.token) {
		t.Errorf("the log has the token: %s", &f.log)
	}
}

func TestOnce(t *testing.T) {
	testkit.EachDB(t, func(t *testing.T, db database.DB) {
		f := newFixture(t, db)
		want(t, f.post("/add", `{"text":"a"}`, "Idempotency-Key", "k"), 200, `"1"`)
		want(t, f.post("/add", `{"text":"a"}`), 200, `"2"`)
		want(t, f.post("/add", `{"text":"a"}`, "Idempotency-Key", "k"), 200, `"1"`)
		want(t, f.post("/add", `{"text":"b"}`, "Idempotency-Key", "k"), 422, api.CodeKeyReused)

		other, err := f.tokens.Create(t.Context(), api.Principal{Owner: "two"})
		testkit.Check(t, err)
		want(t, f.post("/add", `{"text":"a"}`, "Idempotency-Key", "k", "Authorization", "Bearer "+other), 200, `"3"`)

		f.db.After = func(testkit.Call) error {
			f.db.After = nil
			return database.ErrUncertain
		}
		want(t, f.post("/add", `{"text":"the answer is lost"}`), 200, `"4"`)
		if n := testkit.Int(t, db, "SELECT count(*) FROM added"); n != 4 {
			t.Errorf("%d writes were applied, want 4", n)
		}
	})
}

func TestARevokedTokenOutlivesItsCacheBy30SecondsAtMost(t *testing.T) {
	db := testkit.Embedded(t).DB
	f := newFixture(t, db)
	want(t, f.post("/echo", `{"text":""}`), 200, "")
	if n := testkit.Int(t, db, "SELECT count(*) FROM token WHERE instr(hash || id, ?)", f.token[3:]); n != 0 {
		t.Error("the secret is stored")
	}
	testkit.Check(t, api.NewTokens(db, time.Now).Revoke(t.Context(), api.TokenID(f.token)))
	f.clock.Advance(30 * time.Second)
	want(t, f.post("/echo", `{"text":""}`), 401, "revoked")
}

func FuzzAuthorization(f *testing.F) {
	fx := newFixture(f, testkit.Embedded(f).DB)
	for _, seed := range []string{"", "Bearer", "Bearer ", "Basic dG06", "Bearer tm_", "Bearer tm_' OR 1=1 --", "Bearer tm_\xff\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, header string) {
		fx.log.Reset()
		want(t, fx.post("/echo", `{"text":""}`, "Authorization", header), 401, api.CodeUnauthorized)
	})
}
