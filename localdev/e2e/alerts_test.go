package e2e

import (
	"strings"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/hooktest"
	"tidemark/shared/catalog"
)

func TestTheScheduleReportsAMissedJob(t *testing.T) {
	hook := hooktest.Start(t)
	d := deploy(t, "TIDEMARK_NOTIFY_URL="+hook.URL)
	fire := func(want ...string) {
		t.Helper()
		testkit.Must(d.Fire(t.Context(), catalog.Frequent))
		equal(t, "alerts", want, hook.Events())
	}
	d.expect(d.curl("PUT /v1/expectations", `{"name":"backup","schedule":"CRON_TZ=Europe/Berlin 0 3 * * *","declared_at":"2020-01-01T00:00:00Z"}`), 200, `"missed"`)
	fire("backup missed started")
	fire()
	d.expect(d.curl("POST /v1/runs", `{"name":"backup"}`), 201, `"id":1`)
	d.expect(d.curl("POST /v1/runs/task/1/finish", `{"status":"completed"}`), 200, "completed")
	fire("backup missed ended")
	d.expect(d.curl("GET /metrics", ""), 200, `run_last_success_timestamp_seconds{owner="tester",name="backup"} 1`)
	equal(t, "the log has the URL", false, strings.Contains(d.log(catalog.FnCleanup), hooktest.Secret))
}
