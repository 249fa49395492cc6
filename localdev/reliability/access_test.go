package reliability

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
)

func TestTheAppServesExactlyTheRouteTable(t *testing.T) {
	sorted := func(routes []catalog.Route) []catalog.Route {
		return slices.SortedFunc(slices.Values(routes), func(a, b catalog.Route) int { return strings.Compare(a.ID, b.ID) })
	}
	if diff := cmp.Diff(sorted(catalog.Routes()), sorted(apptest.Start(t).Router.Routes())); diff != "" {
		t.Errorf("(-catalog +served):\n%s", diff)
	}
}

// eachLayout runs test with the settings for one database, and for one for each owner.
func eachLayout(t *testing.T, test func(t *testing.T, env ...string)) {
	t.Run("shared", func(t *testing.T) { test(t) })
	t.Run("own", func(t *testing.T) { test(t, testkit.OwnerFiles) })
}

func TestEveryRouteChecksItsToken(t *testing.T) { eachLayout(t, checkTokens) }

func checkTokens(t *testing.T, env ...string) {
	// A new route that needs no token has to be added here on purpose.
	public := []string{"GET /healthz", "GET /openapi.json", "POST /sign-in", "GET /v1/blocks/plain"}
	s := apptest.Start(t, env...)
	revoked, plain := s.NewToken(api.Principal{Owner: "tester", Admin: true}), s.NewToken(api.Principal{Owner: "tester"})
	testkit.Check(t, s.Tokens.Revoke(t.Context(), revoked))
	parameter := regexp.MustCompile(`\{[^}]*\}`)
	for _, route := range catalog.Routes() {
		name := route.Method + " " + route.Path
		if slices.Contains(public, name) {
			continue
		}
		status := func(authorization string) int {
			return s.Do(route.Method, parameter.ReplaceAllString(route.Path, "1"), "", "Authorization", authorization).Status
		}
		for _, authorization := range []string{"", "Bearer tm_unknown", "Bearer " + revoked, "Basic " + s.Token} {
			if got := status(authorization); got != http.StatusUnauthorized {
				t.Errorf("%s with %.10q: got %d, want 401", name, authorization, got)
			}
		}
		got := status("Bearer " + plain)
		switch refused := got == http.StatusUnauthorized || got == http.StatusForbidden; {
		case route.Access == catalog.Admin && got != http.StatusForbidden, refused != (route.Access != catalog.Owner), got >= 500:
			t.Errorf("%s (%s) with a token that is no admin's: got %d", name, route.Access, got)
		}
	}
}
