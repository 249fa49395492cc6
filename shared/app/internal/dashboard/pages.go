package dashboard

import (
	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/cleanup"
)

func signInPage(refusal string) g.Node {
	return page("Sign in", nil, h.Section(h.Class("narrow"),
		h.H1(g.Text("Sign in")),
		h.Form(h.Method("post"), h.Action(catalog.DashboardSignIn.Path),
			h.Label(h.For("token"), g.Text("Admin token")),
			h.Input(h.ID("token"), h.Name("token"), h.Type("password"), h.Required(), h.AutoFocus(), h.AutoComplete("current-password"), h.Placeholder("tm_…")),
			failure(refusal),
			h.Button(h.Class("primary"), g.Text("Sign in")),
		),
		empty("To make one, run", "tidemark token create OWNER --admin"),
	))
}

func problemPage(problem *api.Problem) g.Node {
	return page(problem.Title, nil, h.Section(h.Class("narrow"), h.H1(g.Text(problem.Title)), failure(problem.Detail), h.P(backLink())))
}

func backLink() g.Node {
	return h.A(h.Class("button"), h.Href(catalog.Dashboard.Path), g.Text("Back to the dashboard"))
}

func previewPage(result cleanup.Result) g.Node {
	return page("Preview", backLink(), h.Section(h.ID("preview"),
		h.H1(g.Text("What a cleanup would delete now")),
		h.P(g.Textf("It would reclaim %s. Nothing has been changed yet.", human.Bytes(result.StorageReclaimedBytes))),
		table(result.Jobs, []string{"Job", "Would do", "Would reclaim"}, func(job cleanup.JobResult) []g.Node {
			return []g.Node{text(job.Name), text(job.Summary()), size(job.Counts[cleanup.BytesReclaimed])}
		}),
		g.If(result.More, failure("The time ran out before all owners' databases were counted. `tidemark cleanup --dry-run` counts them all.")),
		g.Map(result.Errors, failure),
		g.Map(result.Warnings, func(warning string) g.Node { return h.P(h.Class("note"), text(warning)) }),
		h.P(h.Class("note"), g.Text("This cannot be undone. What one request leaves of a large backlog goes with the next scheduled run.")),
		postButton(catalog.DashboardRun, "primary", "Run now"),
	))
}
