package dashboard

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/catalog"
	"tidemark/shared/owners"
	"tidemark/shared/runs"
)

// showRun opens only the runs of the admin's own owner. Output often holds
// secrets, and an admin token reads no other owner's data.
func (d *Dashboard) showRun(w http.ResponseWriter, r *http.Request) error {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return api.NotFound("That is not the address of a run.")
	}
	run, err := d.config.Runs.Get(owners.For(r.Context(), viewer(r)), viewer(r), runs.Kind(r.PathValue("kind")), id)
	if err == nil {
		render(w, http.StatusOK, runPage(run, d.config.Now()))
	}
	return err
}

// runLink shows a run's name, as a link if the viewer can open it.
func (o overview) runLink(run runs.Run) g.Node {
	if run.ID == 0 || run.Owner != o.viewer {
		return text(run.Name)
	}
	path := strings.NewReplacer("{kind}", string(run.Kind), "{id}", fmt.Sprint(run.ID)).Replace(catalog.DashboardJobRun.Path)
	return h.A(h.Href(path), text(run.Name))
}

func runStatus(run runs.Run) g.Node {
	t, label := neutral, string(run.Status)
	switch {
	case run.Stuck:
		t, label = bad, "stuck"
	case run.Status == runs.Failed:
		t = bad
	case run.Status == runs.Running:
		t = busy
	case run.Status == runs.Completed:
		t = good
	}
	return g.Group{badge(t, label), failure(run.ErrorMessage)}
}

func runPage(run runs.Run, now time.Time) g.Node {
	return page("Run", backLink(),
		h.Section(h.ID("run"), h.H1(text(run.Name)),
			table([]runs.Run{run}, []string{"Run", "Status", "Started", "Took"}, func(run runs.Run) []g.Node {
				return []g.Node{g.Textf("%s %d", run.Kind, run.ID), runStatus(run), when(run.StartedAt, now), took(run.DurationMS)}
			})),
		section("output", "Output", runOutput(run)),
		g.If(len(run.Input) > 0, section("input", "Input", block(indented(run.Input)))),
	)
}

// runOutput shows the output of a wrapped command as text, and any other as JSON.
func runOutput(run runs.Run) g.Node {
	var wrapped struct {
		ExitCode *int    `json:"exit_code"`
		Tail     *string `json:"tail"`
	}
	err := json.Unmarshal(run.Output, &wrapped)
	switch {
	case run.Status == runs.Running:
		return h.P(h.Class("empty"), g.Text("Output is recorded when the run ends."))
	case len(run.Output) == 0:
		return h.P(h.Class("empty"), g.Text("The run recorded no output."))
	case err != nil || wrapped.ExitCode == nil || wrapped.Tail == nil:
		return block(indented(run.Output))
	case *wrapped.Tail == "":
		return h.P(h.Class("empty"), g.Textf("Exit code %d. The command printed nothing.", *wrapped.ExitCode))
	}
	return g.Group{block(*wrapped.Tail), h.P(h.Class("note"), g.Textf("Exit code %d. Only the last 8 KiB of output are recorded.", *wrapped.ExitCode))}
}

func indented(raw json.RawMessage) string {
	var out bytes.Buffer
	if err := json.Indent(&out, raw, "", "  "); err != nil {
		return string(raw)
	}
	return out.String()
}

// block is [text] for several lines.
func block(lines string) g.Node {
	return h.Pre(g.Text(human.EscapeLines(strings.NewReplacer("\r\n", "\n", "\t", "    ").Replace(lines))))
}
