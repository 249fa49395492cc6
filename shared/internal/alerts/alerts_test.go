package alerts_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/internal/alerts"
)

func service(s *apptest.Server, url string) *alerts.Service {
	return testkit.Must(alerts.New(alerts.Config{DB: s.Hooks, URL: url, Now: s.Clock.Now}))
}

// finding is trouble of a kind, or with no kind its end.
func finding(name, kind string) alerts.Finding {
	return alerts.Finding{Subject: alerts.Subject{Name: name}, Kind: kind, Detail: "details"}
}

func finds(findings ...alerts.Finding) alerts.Check {
	return func(ctx context.Context, to *alerts.Service) error { return to.Report(ctx, "data", findings) }
}

func TestTroubleIsToldOnceAndSoIsItsEnd(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		hook := hooktest.Start(t)
		for i, step := range []struct {
			check alerts.Check
			want  []string
		}{
			{finds(finding("a", "")), nil},
			{finds(finding("a", "lost"), finding("b", "lost")), []string{"a lost started", "b lost started"}},
			{finds(finding("a", "damaged")), nil},
			{finds(finding("a", "")), []string{"a lost ended"}},
			{finds(finding("a", "")), nil},
			{finds(finding("a", "damaged"), finding("a", "")), []string{"a damaged started", "a damaged ended"}},
			{finds(finding("b", "")), []string{"b lost ended"}},
		} {
			testkit.Check(t, service(s, hook.URL).Round(t.Context(), step.check))
			testkit.Equal(t, fmt.Sprint("step ", i), hook.Events(), step.want)
		}
	})
}

func TestAFailedDeliveryIsRetriedInOrder(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		hook := hooktest.Start(t)
		a := service(s, hook.URL)
		for _, status := range []int{302, 400, 404, 429, 500} {
			hook.Answer(func(hooktest.Alert) int { return status })
			for _, kind := range []string{"lost", ""} {
				if err := a.Round(t.Context(), finds(finding("a", kind))); err == nil || strings.Contains(err.Error(), hooktest.Secret) {
					t.Errorf("status %d gave %v", status, err)
				}
			}
			if backlog := testkit.Must(a.Backlog(t.Context())); backlog.Messages != 2 || !strings.Contains(backlog.LastError, fmt.Sprint(status)) {
				t.Errorf("status %d left %+v", status, backlog)
			}
			hook.Answer(nil)
			testkit.Check(t, a.Round(t.Context()))
			testkit.Equal(t, "events", hook.Events(), []string{"a lost started", "a lost ended"})
			testkit.Equal(t, "backlog", testkit.Must(a.Backlog(t.Context())), alerts.Backlog{})
		}
	})
}

func TestARefusedMessageOrAFailedCheckHoldsUpNoOther(t *testing.T) {
	s, hook := apptest.Start(t), hooktest.Start(t)
	hook.Answer(func(alert hooktest.Alert) int {
		if alert.Name == "odd" && alert.Event == "started" {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	findings := []alerts.Finding{finding("odd", "lost"), finding("odd", "")}
	var want []string
	for i := range 150 {
		findings, want = append(findings, finding(fmt.Sprint(i), "lost")), append(want, fmt.Sprint(i, " lost started"))
	}
	broken := errors.New("broken")
	err := service(s, hook.URL).Round(t.Context(), func(context.Context, *alerts.Service) error { return broken }, finds(findings...))
	if !errors.Is(err, broken) || !strings.Contains(err.Error(), "refused") {
		t.Errorf("got %v", err)
	}
	testkit.Equal(t, "events", hook.Events(), want)
}

func TestOneProcessAtATimeHasARound(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		hook := hooktest.Start(t)
		testkit.Check(t, service(s, hook.URL).Round(t.Context(), finds(finding("a", "lost")), func(ctx context.Context, _ *alerts.Service) error {
			return service(s, hook.URL).Round(ctx, finds(finding("b", "lost")))
		}))
		testkit.Equal(t, "events", hook.Events(), []string{"a lost started"})

		testkit.Exec(t, s.DB, "INSERT INTO alert_lock VALUES (1, ?, 'killed')", s.Clock.Now().UnixMilli())
		s.Clock.Advance(3 * time.Minute)
		testkit.Check(t, service(s, hook.URL).Round(t.Context(), finds(finding("a", ""))))
		testkit.Equal(t, "after a killed round", hook.Events(), []string{"a lost ended"})
	})
}

func TestWithNoHookNothingIsStored(t *testing.T) {
	s := apptest.Start(t)
	s.Hooks.Before = func(testkit.Call) error { return errors.New("the database was asked") }
	a := service(s, "")
	testkit.Check(t, a.Round(t.Context(), finds(finding("a", "lost"))))
	testkit.Check(t, finds(finding("a", "lost"))(t.Context(), a))
}

func TestNoErrorShowsTheURL(t *testing.T) {
	for _, url := range []string{"hunter2", "ftp://127.0.0.1/hunter2", "https:///hunter2", "http://127.0.0.1/%hunter2", `"http://127.0.0.1/hunter2"`} {
		if _, err := alerts.New(alerts.Config{URL: url}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v", url, err)
		}
	}
	s := apptest.Start(t)
	untrusted := httptest.NewTLSServer(http.NotFoundHandler())
	defer untrusted.Close()
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	closed := httptest.NewServer(http.NotFoundHandler())
	closed.Close()
	for url, want := range map[string]string{closed.URL: "connection refused", untrusted.URL: "certificate", hangsUp.URL: "connection"} {
		a := service(s, url+"/hunter2")
		err := a.Round(t.Context(), finds(finding("a", "lost")))
		shown := fmt.Sprint(err, testkit.Must(a.Backlog(t.Context())))
		if !strings.Contains(shown, want) || strings.Contains(shown, "hunter2") || strings.Contains(shown, "127.0.0.1") {
			t.Errorf("got %s, want %q and no address", shown, want)
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	s, hook := apptest.Start(t), hooktest.Start(t)
	const name, detail = "<!channel> & @here", "` *b* [x](https://a.test) <http://b.test|c> www.d.test\n# e\\"
	testkit.Check(t, service(s, hook.URL).Round(t.Context(), finds(alerts.Finding{Subject: alerts.Subject{Owner: "ann", Name: name}, Kind: "lost", Detail: detail})))
	testkit.Equal(t, "alerts", hook.Take(), []hooktest.Alert{{
		ID: 1, Event: "started", Source: "data", Owner: "ann", Name: name, Kind: "lost", Detail: detail,
		Text: "Tidemark: data `&lt;!channel&gt; &amp; @\u200bhere` of `ann` is in trouble (lost): " +
			"`' *b* [x](https:\u200b//a.test) &lt;http:\u200b//b.test|c&gt; www\u200b.d.test\\n# e\\ `",
	}})
}
