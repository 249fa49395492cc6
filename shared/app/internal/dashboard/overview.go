package dashboard

import (
	"net/url"
	"strings"
	"time"

	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
	"tidemark/shared/drive"
	"tidemark/shared/runs"
)

func overviewPage(o overview) g.Node {
	actions := g.Group{
		h.A(h.ID("open-preview"), h.Class("button primary"), h.Href(catalog.DashboardPreview.Path), g.Text("Preview cleanup")),
		postButton(catalog.DashboardSignOut, "", "Sign out"),
	}
	return page("Dashboard", actions,
		o.figures(),
		g.If(o.totals.Behind, h.P(h.Class("note"), g.Text("Some owners' figures, runs and expected jobs are as of their last cleanup."))),
		o.undelivered(),
		section("expected", "Expected jobs", o.expectedTable()),
		section("trend", "Storage over 90 days", chart(o.trend, o.now)),
		section("jobs", "Cleanup jobs", o.jobTable()),
		section("drives", "Drives", o.driveTable()),
		section("runs", "Recent job runs", o.runTable()),
		section("cleanups", "Last 30 cleanups", o.cleanupTable()),
	)
}

func (o overview) figures() g.Node {
	var reclaimed, backlog int64
	for _, point := range o.trend {
		reclaimed += point.StorageReclaimedBytes
	}
	for _, job := range o.jobs {
		backlog += job.Backlog
	}
	figure := func(id, label string, value g.Node, note string) g.Node {
		return h.Div(h.ID(id), h.Dt(g.Text(label)), h.Dd(value), h.Dd(h.Class("note"), text(note)))
	}
	lockTone, lockNote := good, "No cleanup is running"
	if o.lock.LockedBy != nil {
		lockTone, lockNote = busy, "Held by "+*o.lock.LockedBy
	}
	if o.lock.Status == "stale" {
		lockTone, lockNote = bad, lockNote+"; the next cleanup takes it over"
	}
	return h.Dl(h.Class("figures"),
		figure("stored", "Stored", size(o.totals.StoredBytes), "In drives and canvases"),
		figure("reclaimed", "Reclaimed", size(reclaimed), "In 90 days"),
		figure("backlog", "Backlog", g.Textf("%d", backlog), "Expired, not yet deleted"),
		figure("lock", "Lock", badge(lockTone, o.lock.Status), lockNote),
	)
}

func jobBadge(state cleanup.JobState) g.Node {
	t := neutral
	switch state {
	case cleanup.Done:
		t = good
	case cleanup.Unfinished:
		t = busy
	case cleanup.Failed:
		t = bad
	}
	return badge(t, strings.ReplaceAll(string(state), "_", " "))
}

func (o overview) jobTable() g.Node {
	return table(o.jobs, []string{"Job", "State", "Last success", "Next run", "Backlog", "Keeps"}, func(job cleanup.JobStatus) []g.Node {
		last := g.Text("never")
		if job.LastSuccessAt != nil {
			last = when(*job.LastSuccessAt, o.now)
		}
		// A job that is due waits for the next firing of the schedule.
		due := job.NextRunAt.Add(-time.Nanosecond)
		if due.Before(o.now) {
			due = o.now
		}
		return []g.Node{
			text(job.Name), g.Group{jobBadge(job.State), failure(job.LastError)}, last, when(catalog.Frequent.Next(due), o.now),
			g.Textf("%d", job.Backlog), text(strings.NewReplacer(",", ", ", "=", "\u00a0").Replace(job.Keep.String())),
		}
	})
}

func (o overview) driveTable() g.Node {
	if len(o.drives.Drives)+len(o.drives.Unreachable) == 0 && o.drives.Next == "" {
		return empty("No folder is synced yet. To start, run", "tidemark sync DIR")
	}
	return g.Group{
		table(o.drives.Drives, []string{"Drive", "Owner", "Files", "Size", "Past versions", "Saved by deduplication", "Changed"}, func(d drive.Usage) []g.Node {
			name, versions, saved := text(d.Name), g.Textf("%d", d.Versions), size(d.SavedBytes)
			if d.Deleted {
				name = text(d.Name + " (deleted)")
			}
			if d.Outdated && d.StoredBytes == 0 {
				versions, saved = g.Text("Not yet measured"), g.Text("Not yet measured")
			}
			return []g.Node{name, text(d.Owner), g.Textf("%d", d.Files), size(d.Bytes), versions, saved, when(d.ChangedAt, o.now)}
		}),
		g.If(len(o.drives.Unreachable) > 0, failure("The databases of these owners did not answer: "+strings.Join(o.drives.Unreachable, ", "))),
		g.If(o.drives.Next != "", h.P(h.A(h.Href("/?drives="+url.QueryEscape(o.drives.Next)+"#drives"), g.Text("More drives")))),
	}
}

func (o overview) runTable() g.Node {
	if len(o.totals.Runs) == 0 {
		return empty("No job has reported yet. To record one, run", "tidemark run NAME -- COMMAND")
	}
	return table(o.totals.Runs, []string{"Name", "Owner", "Status", "Started", "Took"}, func(run runs.Run) []g.Node {
		return []g.Node{o.runLink(run), text(run.Owner), runStatus(run), when(run.StartedAt, o.now), took(run.DurationMS)}
	})
}

func (o overview) cleanupTable() g.Node {
	if len(o.records) == 0 {
		return empty("No cleanup has run yet. The schedule starts one within 15 minutes, and so does", "tidemark cleanup")
	}
	return table(o.records, []string{"Started", "Took", "Reclaimed", "Result"}, func(r cleanup.Record) []g.Node {
		return []g.Node{
			when(r.ExecutedAt, o.now), took(r.DurationMS), size(r.StorageReclaimedBytes),
			g.Group{text(r.Summary()), g.If(r.DurationMS == nil, h.P(h.Class("note"), g.Text("Still running, or killed"))), g.Map(r.Errors, failure)},
		}
	})
}
