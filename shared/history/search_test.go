package history_test

import (
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/history"
)

func TestSearch(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		visit := func(dir string, times int, age time.Duration) {
			at := new(s.Clock.Now().Add(-age))
			for i := range times {
				_, err := s.Client.RecordHistory(t.Context(), history.RecordRequest{
					Session: strings.Repeat("s", i+1), Visits: []history.Visit{{Location: history.Locate(dir), At: at}},
				})
				testkit.Check(t, err)
			}
		}
		visit("/often/api", 5, 3*time.Hour)
		visit("/lately/api", 1, time.Minute)
		visit("/long-ago/api", 9, 30*24*time.Hour)
		visit("/often/api/docs", 9, time.Minute)
		for _, dir := range []string{"/E\u0301COLE", "/a*b", "/a,b", "/a%b", "/[x]", "/raw\xff"} {
			visit(dir, 1, 0)
		}
		visit("/w/app-old", 9, 0)
		visit("/w/App", 1, 30*24*time.Hour)
		visit("/w-old/app", 2, 0)
		visit("/copy/w/app", 3, 0)
		for words, want := range map[string]string{
			"api":       "/often/api /lately/api /long-ago/api /often/api/docs",
			"OFT api":   "/often/api /often/api/docs",
			"api often": "",
			"app":       "/copy/w/app /w-old/app /w/App /w/app-old",
			"w app":     "/copy/w/app /w/App /w-old/app /w/app-old",
			"w/app/":    "/copy/w/app /w/App",
			"/w/App":    "/w/App /copy/w/app /w/app-old",
			"ly/api/":   "/lately/api",
			"école":     "/E\u0301COLE",
			"a*b":       "/a*b",
			"a,b":       "/a,b",
			"%":         "/a%b",
			"?":         "",
			"[x]":       "/[x]",
			"w\xff":     "/raw\xff",
		} {
			found, err := s.Client.SearchHistory(t.Context(), history.SearchRequest{Words: strings.Split(words, " ")})
			testkit.Check(t, err)
			var dirs []string
			for _, match := range found.Matches {
				dirs = append(dirs, match.Dir())
			}
			if got := strings.Join(dirs, " "); got != want {
				t.Errorf("%q found %q, want %q", words, got, want)
			}
		}
	})
}
