package dashboard_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/cleanup"
)

func postToken(s *apptest.Server, token string, headers ...string) apptest.Reply {
	return s.Do("POST", "/sign-in", "token="+token, append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

func signIn(t *testing.T, s *apptest.Server, token string) (cookie string) {
	t.Helper()
	reply := postToken(s, token+"%0D%0A", "X-Forwarded-Proto", "https")
	c, err := http.ParseSetCookie(reply.Header.Get("Set-Cookie"))
	if err != nil || !c.HttpOnly || !c.Secure || c.SameSite != http.SameSiteStrictMode || strings.Contains(c.Value, token) {
		t.Fatalf("got %+v, %v", reply, err)
	}
	return c.Name + "=" + c.Value
}

func TestOnlyAnAdminTokenSignsIn(t *testing.T) {
	s := apptest.Start(t)
	for token, want := range map[string]int{"": 401, "tm_wrong": 401, s.NewToken(api.Principal{Owner: "tester"}): 403} {
		if reply := postToken(s, token); reply.Status != want || reply.Header.Get("Set-Cookie") != "" {
			t.Errorf("got %d with %v, want %d", reply.Status, reply.Header, want)
		}
	}
}

func TestASessionEnds(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		for name, end := range map[string]func(token, cookie string){
			"on signing out": func(_, cookie string) { s.Do("POST", "/sign-out", "", "Cookie", cookie) },
			"with its token": func(token, _ string) { testkit.Check(t, s.Tokens.Revoke(t.Context(), token)) },
			"after 12 hours": func(string, string) { s.Clock.Advance(12 * time.Hour) },
		} {
			token := s.NewToken(api.Principal{Owner: "tester", Admin: true})
			cookie := signIn(t, s, token)
			before := s.Do("GET", "/", "", "Cookie", cookie)
			end(token, cookie)
			if after := s.Do("GET", "/", "", "Cookie", cookie); before.Status != 200 || after.Status != 401 {
				t.Errorf("%s: %d before and %d after", name, before.Status, after.Status)
			}
		}
	})
}

func TestTheCookieOpensNothingButTheDashboard(t *testing.T) {
	s := apptest.Start(t)
	if reply := s.Do("POST", "/v1/cleanup", "", "Cookie", signIn(t, s, s.Token), "Authorization", ""); reply.Status != 401 {
		t.Errorf("got %d", reply.Status)
	}
}

func TestPostsFromOtherSitesAreRefused(t *testing.T) {
	s := apptest.Start(t)
	cookie := signIn(t, s, s.Token)
	for _, header := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://other.test"}, {"Origin", "null"}} {
		for _, path := range []string{"/run", "/sign-out", "/sign-in"} {
			if reply := s.Do("POST", path, "", "Cookie", cookie, header[0], header[1]); reply.Status != 403 {
				t.Errorf("%s with %v: got %d", path, header, reply.Status)
			}
		}
	}
	if n := testkit.Int(t, s.DB, "SELECT count(*) FROM deletion_record"); n != 0 {
		t.Errorf("%d cleanups ran", n)
	}
}

func TestStoredIsThePresentFigure(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		testkit.Must(s.Client.RunCleanup(t.Context(), cleanup.Request{}))
		testkit.Exec(t, s.DB, "UPDATE drive_total SET bytes = 300")
		testkit.Exec(t, s.DB, "UPDATE canvas_total SET bytes = 21")
		_, figure, _ := strings.Cut(s.Do("GET", "/", "", "Cookie", signIn(t, s, s.Token)).Body, `id="stored"`)
		if figure, _, _ = strings.Cut(figure, "</div>"); !strings.Contains(figure, ">321 B<") {
			t.Errorf("got %s", figure)
		}
	})
}
