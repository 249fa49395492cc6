package doctor

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/client"
	"tidemark/shared/objects"
)

const publicEndpoint = "TIDEMARK_S3_PUBLIC_ENDPOINT (public_endpoint in a stage's file), which must be the store's URL as devices reach it"

// isUnknownRoute reports that a function was reached, and has no such route.
func isUnknownRoute(err error) bool {
	return api.HasCode(err, api.CodeNotFound) && strings.Contains(err.Error(), "no such route")
}

// explain adds to the failure of a call what is likely to be at fault. It returns nil for nil.
func (s *subject) explain(route catalog.Route, err error) error {
	if err == nil {
		return nil
	}
	call := route.Method + " " + route.Path
	says := func(phrase string) bool { return strings.Contains(err.Error(), phrase) }
	problem, fromFunction := errors.AsType[*api.Problem](err)
	var hint string
	switch {
	// The function behind the gateway's default route takes a path that it knows for one with a stray slash.
	case isUnknownRoute(err), says("trailing slash"), says("HTTP 404"), api.HasCode(err, api.CodeMethodNotAllowed):
		return fmt.Errorf("the gateway has no route %s to the %s function; deploy again, or check the proxy and TIDEMARK_URL", call, route.Function)
	case says("could not start"):
		hint = "check ssm:GetParameters on its role, the parameter behind TIDEMARK_DB_TOKEN, TIDEMARK_DB_URL, and that the database is migrated"
	case fromFunction && problem.Status >= http.StatusInternalServerError && !s.status.Admin:
		hint = "with an admin token, this check can name the grant or setting at fault"
	case fromFunction:
	case says("HTTP 429"):
		hint = "the gateway is throttling; raise rate_limit and burst_limit, or the account's Lambda concurrency"
	case says("HTTP 503"):
		hint = "the gateway got no answer; check the account's Lambda concurrency, and the function's log"
	case says("HTTP 500"), says("HTTP 502"):
		hint = "the function crashed, or the gateway lacks lambda:InvokeFunction on it"
	default:
		hint = "check TIDEMARK_URL"
	}
	if hint != "" {
		err = fmt.Errorf("%w; %s", err, hint)
	}
	return fmt.Errorf("%s, in the %s function: %w", call, route.Function, err)
}

// explainTransfer is for a URL that a function has signed. The store judges it by that function's grants.
func explainTransfer(signer catalog.Function, signed objects.SignedRequest, err error) error {
	what, grant := "download", "s3:GetObject"
	if signed.Method == http.MethodPut {
		what, grant = "upload", "s3:PutObject"
	}
	hint := "check " + publicEndpoint
	switch {
	case strings.HasPrefix(signed.URL, "/"):
		hint = "the server takes transfers itself, so check its log, its data folder, and that any proxy passes on every path"
	case strings.Contains(err.Error(), "SignatureDoesNotMatch"):
		hint += ", and that no proxy changes the Host header"
	case errors.Is(err, client.ErrURLExpired):
		hint = fmt.Sprintf("unless a clock is off, the %s function's role, or the store's key, lacks %s, or a bucket policy shuts this machine out", signer, grant)
	}
	return fmt.Errorf("the signed %s failed: %w; %s", what, err, hint)
}
