package dashboard_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/runs"
)

func TestLateJobsAndTheirOutputInABrowser(t *testing.T) {
	const markup = `</pre><img src=x onerror="document.title='run'"><b>&amp;`
	hook := hooktest.Start(t)
	hook.Answer(func(hooktest.Alert) int { return http.StatusNotFound })
	b, s := openBrowser(t), apptest.Start(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	for name, schedule := range map[string]string{"a-weekly": "7d", "b-late": "119m", "c-missed": "CRON_TZ=Europe/Berlin */15 * * * *", markup: "1d"} {
		testkit.Must(s.Client.Expect(t.Context(), runs.ExpectRequest{Name: name, Schedule: schedule}))
	}
	reportRun(t, s, "a-weekly", runs.FinishRequest{Status: runs.Completed, Output: json.RawMessage(`{"rows":3}`)})
	tail := testkit.Must(json.Marshal("first\r\n" + markup + "\n\x1b[31m" + strings.Repeat("x", 400)))
	reportRun(t, s, markup, runs.FinishRequest{Status: runs.Failed, ErrorMessage: "exit status 2", Output: json.RawMessage(`{"exit_code":2,"tail":` + string(tail) + `}`)})
	s.Clock.Advance(2 * time.Hour)
	testkit.Must(s.RunDue(t.Context()))

	b.signIn(s)
	testkit.Equal(t, "states", b.eval(`[...document.querySelectorAll("#expected .badge")].map(badge => badge.textContent)`), "failed,missed,late,ok")
	b.wantText("#alerts", "2 waiting: the hook answered with status 404")
	b.inspect("late")

	b.follow("#expected a")
	b.wantText("h1", markup)
	b.wantText("#output pre", "first\n"+markup+"\n\\x1b[31mxxx")
	b.wantText("#output", "Exit code 2")
	testkit.Equal(t, "elements made by users' text", b.eval(`document.querySelectorAll("img, b").length`), "0")
	b.inspect("run")

	b.follow("nav a")
	b.follow("#runs tr:last-child a")
	b.wantText("#output pre", `"rows": 3`)
}

func TestAnotherOwnersOutputStaysClosed(t *testing.T) {
	s := apptest.Start(t)
	ann := s.ClientOf("ann")
	run := testkit.Must(ann.StartRun(t.Context(), runs.StartRequest{Name: "anns-job"}))
	testkit.Must(ann.FinishRun(t.Context(), run.Kind, run.ID, runs.FinishRequest{Status: runs.Completed, Output: json.RawMessage(`"private"`)}))
	cookie := signIn(t, s, s.Token)
	if overview := s.Do("GET", "/", "", "Cookie", cookie).Body; !strings.Contains(overview, "anns-job") || strings.Contains(overview, `href="/runs/`) {
		t.Errorf("the overview is\n%s", overview)
	}
	for _, path := range []string{"/runs/task/1", "/runs/task/2", "/runs/task/x", "/runs/job/1"} {
		if reply := s.Do("GET", path, "", "Cookie", cookie); reply.Status != 404 || strings.Contains(reply.Body, "private") {
			t.Errorf("%s: got %d", path, reply.Status)
		}
	}
}
