package lambdafn

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

// ssm answers each call with the next reply, written as "STATUS BODY", and
// returns the environment of a function that uses it.
func ssm(t *testing.T, check func(*http.Request), replies ...string) ([]string, *atomic.Int32) {
	t.Helper()
	var calls atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		check(r)
		status, body, _ := strings.Cut(replies[min(int(calls.Add(1)), len(replies))-1], " ")
		w.WriteHeader(map[string]int{"200": 200, "400": 400, "500": 500}[status])
		_, _ = io.WriteString(w, body)
	}))
	t.Cleanup(server.Close)
	return []string{
		"AWS_ENDPOINT_URL_SSM=" + server.URL, "AWS_REGION=eu-west-1",
		"AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy", "AWS_SESSION_TOKEN=session",
		"TIDEMARK_DB_TOKEN_PARAMETER=/db",
	}, &calls
}

const found = `200 {"Parameters":[{"Name":"/db","Value":"hunter2\n"},{"Name":"app","Value":"other"}]}`

func TestSecretsComeInOneSignedCall(t *testing.T) {
	environ, calls := ssm(t, func(r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if string(body) != `{"Names":["/aws/reference/secretsmanager/app","/db"],"WithDecryption":true}` ||
			r.Header.Get("X-Amz-Target") != "AmazonSSM.GetParameters" || r.Header.Get("X-Amz-Security-Token") != "session" ||
			!strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/ssm/aws4_request") {
			t.Errorf("sent %s with %v", body, r.Header)
		}
	}, found)
	getenv, err := withSecrets(t.Context(), append(environ,
		"TIDEMARK_POLICY_DB_TOKEN_PARAMETER=/aws/reference/secretsmanager/app", "TIDEMARK_KEEP=undo=1d", "OTHER_PARAMETER=/other"))
	if err != nil {
		t.Fatal(err)
	}
	if got := getenv("TIDEMARK_DB_TOKEN") + " " + getenv("TIDEMARK_POLICY_DB_TOKEN") + " " + getenv("TIDEMARK_KEEP"); got != "hunter2 other undo=1d" || calls.Load() != 1 {
		t.Errorf("got %q in %d calls", got, calls.Load())
	}
}

func TestSecretsThatCannotBeRead(t *testing.T) {
	for name, c := range map[string]struct {
		replies []string
		calls   int32
		want    string
	}{
		"throttled, then down": {[]string{`400 {"__type":"ThrottlingException"}`, "500 oops", found}, 3, ""},
		"denied":               {[]string{`400 {"__type":"AccessDeniedException","message":"not allowed"}`}, 1, "AccessDeniedException: not allowed"},
		"missing":              {[]string{`200 {"InvalidParameters":["/db"]}`}, 1, "TIDEMARK_DB_TOKEN: there is no parameter /db in eu-west-1"},
		"cut short":            {[]string{found[:60]}, 5, "cannot be read"},
	} {
		environ, calls := ssm(t, func(*http.Request) {}, c.replies...)
		got := ""
		if _, err := withSecrets(t.Context(), environ); err != nil {
			got = err.Error()
		}
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) || strings.Contains(got, "hunter2") || calls.Load() != c.calls {
			t.Errorf("%s: got %q after %d calls", name, got, calls.Load())
		}
	}
}
