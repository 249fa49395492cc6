package dashboard

import (
	"cmp"
	"fmt"
	"slices"

	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/shared/runs"
)

const shownExpected = 100

// stateOrder puts what needs attention first.
var stateOrder = []runs.JobState{runs.JobFailed, runs.JobStuck, runs.JobMissed, runs.JobLate, runs.JobRunning, runs.JobOK}

func (o overview) expectedTable() g.Node {
	if len(o.totals.Expected) == 0 {
		return empty("No job is expected yet. To learn when one is late, run it as", "tidemark run NAME --expect 1d -- COMMAND")
	}
	jobs := slices.SortedStableFunc(slices.Values(o.totals.Expected), func(a, b runs.Expectation) int {
		return cmp.Compare(slices.Index(stateOrder, a.State), slices.Index(stateOrder, b.State))
	})
	shown := jobs[:min(len(jobs), shownExpected)]
	return g.Group{
		table(shown, []string{"Name", "Owner", "State", "Schedule", "Due", "Last success"}, o.expectedRow),
		g.If(len(jobs) > len(shown), h.P(h.Class("note"), g.Textf("And %d more, which /metrics has.", len(jobs)-len(shown)))),
	}
}

func (o overview) expectedRow(job runs.Expectation) []g.Node {
	t := busy
	switch {
	case job.State.InTrouble():
		t = bad
	case job.State == runs.JobOK:
		t = good
	}
	last := g.Text("never")
	if job.LastSuccessAt != nil {
		last = when(*job.LastSuccessAt, o.now)
	}
	return []g.Node{
		o.runLink(runs.Run{Kind: runs.Task, ID: job.RunID, Owner: job.Owner, Name: job.Name}), text(job.Owner),
		g.Group{badge(t, string(job.State)), failure(job.Detail)}, text(job.Schedule), when(job.DueAt, o.now), last,
	}
}

// undelivered shows nothing while the hook takes what it is sent.
func (o overview) undelivered() g.Node {
	return g.If(o.totals.Alerts.LastError != "", section("alerts", "Alerts are not being delivered",
		failure(fmt.Sprintf("%d waiting: %s. Check TIDEMARK_NOTIFY_URL. Each cleanup tries again.", o.totals.Alerts.Messages, o.totals.Alerts.LastError))))
}
