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
		if check != nil {
			check(r)
		}
		status, body, _ := strings.Cut(replies[min(int(calls.Add(1)), len(replies))-1], " ")
		w.WriteHeader(map[string]int{"200": 200, "400": 400, "429": 429, "500": 500}[status])
		_, _ = io.WriteString(w, body)
	}))
	t.Cleanup(server.Close)
	return []string{
		"AWS_ENDPOINT_URL_SSM=" + server.URL, "AWS_REGION=eu-west-1",
		"AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy", "AWS_SESSION_TOKEN=session",
		"TIDEMARK_DB_TOKEN_PARAMETER=/db",
	}, &calls
}

const (
	found      = `200 {"Parameters":[{"Name":"/db","Value":"hunter2\n"},{"Name":"app","Value":"other"}]}`
	denied     = `400 {"__type":"AccessDeniedException","message":"not allowed"}`
	kmsDenied  = `400 {"__type":"AccessDeniedException","message":"not authorized to perform: kms:Decrypt"}`
	unknownKey = `400 {"__type":"UnrecognizedClientException","message":"The security token is invalid."}`
)

func TestSecretsComeInOneSignedCall(t *testing.T) {
	environ, calls := ssm(t, func(r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if string(body) != `{"Names":["/aws/reference/secretsmanager/app","/db"],"WithDecryption":true}` ||
			r.Header.Get("X-Amz-Target") != "AmazonSSM.GetParameters" || r.Header.Get("X-Amz-Security-Token") != "session" ||
			!strings.Contains(r.Header.Get("Authorization"), "/eu-west-1/ssm/aws4_request") {
			t.Errorf("sent %s with %v", body, r.Header)
		}
		// A proxy may rewrite any other header.
		const signed = "SignedHeaders=content-length;content-type;host;x-amz-date;x-amz-security-token;x-amz-target,"
		if !strings.Contains(r.Header.Get("Authorization"), signed) {
			t.Errorf("signed as %s", r.Header.Get("Authorization"))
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
		"throttled, then down":      {[]string{`400 {"__type":"ThrottlingException"}`, "429 {}", "500 oops", found}, 4, ""},
		"denied":                    {[]string{denied}, 1, "needs ssm:GetParameters on /db (status 400: AccessDeniedException: not allowed)"},
		"denied by KMS":             {[]string{kmsDenied}, 1, "needs kms:Decrypt on the key of /db"},
		"denied by Secrets Manager": {[]string{`400 {"__type":"ValidationException","message":"An error occurred while calling one AWS dependency service."}`}, 1, "needs secretsmanager:GetSecretValue"},
		"unknown credentials":       {[]string{unknownKey}, 1, "does not know the credentials"},
		"missing":                   {[]string{`200 {"InvalidParameters":["/db"]}`}, 1, "TIDEMARK_DB_TOKEN: there is no parameter /db in eu-west-1"},
		"cut short":                 {[]string{found[:60]}, 5, "cannot be read"},
	} {
		environ, calls := ssm(t, nil, c.replies...)
		got := ""
		if _, err := withSecrets(t.Context(), environ); err != nil {
			got = err.Error()
		}
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) || strings.Contains(got, "hunter2") || calls.Load() != c.calls {
			t.Errorf("%s: got %q after %d calls", name, got, calls.Load())
		}
	}
}
