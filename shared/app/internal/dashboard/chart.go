package dashboard

import (
	"fmt"
	"strings"
	"time"

	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/internal/human"
	"tidemark/shared/cleanup"
)

// A plot is drawn in days by percent and stretched to fit. Its labels are HTML,
// so that they keep their size on a phone.
const plotHeight = 100.0

// chart gives each series its own scale: a day's reclaimed bytes are usually a
// sliver of what is stored.
func chart(points []cleanup.TrendPoint, now time.Time) g.Node {
	if len(points) == 0 {
		return empty("Each cleanup adds a point here. For the first, run", "tidemark cleanup")
	}
	const day = 24 * time.Hour
	first := now.UTC().Truncate(day).Add(-trendDays * day)
	x := func(p cleanup.TrendPoint) int { return int(p.ExecutedAt.Sub(first) / day) }
	var mostStored, mostReclaimed int64
	for _, p := range points {
		mostStored, mostReclaimed = max(mostStored, p.StoredBytes), max(mostReclaimed, p.StorageReclaimedBytes)
	}

	var steps strings.Builder
	var bars []g.Node
	for _, p := range points {
		fmt.Fprintf(&steps, "H%d V%.1f ", x(p), plotHeight-scale(p.StoredBytes, mostStored))
		height := scale(p.StorageReclaimedBytes, mostReclaimed)
		bars = append(bars, g.El("path", g.Attr("d", fmt.Sprintf("M%d %.0f v-%.1f h0.8 v%.1[3]f Z", x(p), plotHeight, height)),
			g.El("title", g.Textf("%s: %s reclaimed, %s stored", p.ExecutedAt.Format(time.DateOnly), human.Bytes(p.StorageReclaimedBytes), human.Bytes(p.StoredBytes)))))
	}
	outline := fmt.Sprintf("M%d %.0f %sH%d", x(points[0]), plotHeight, steps.String(), trendDays+1)
	return h.Div(h.Class("plots"),
		plot("stored", "Stored", mostStored, first,
			g.El("path", h.Class("area"), g.Attr("d", fmt.Sprintf("%s V%.0f Z", outline, plotHeight))), g.El("path", h.Class("line"), g.Attr("d", outline))),
		plot("reclaimed", "Reclaimed per day", mostReclaimed, first, bars...),
	)
}

// scale leaves room at the top for the line's own width.
func scale(value, most int64) float64 {
	return 0.97 * plotHeight * float64(value) / float64(max(most, 1))
}

func plot(class, title string, most int64, first time.Time, shapes ...g.Node) g.Node {
	return h.Figure(h.Class(class),
		h.FigCaption(h.Span(g.Text(title)), h.Span(h.Class("note"), g.Text("peak "+human.Bytes(most)))),
		h.SVG(g.Attr("viewBox", fmt.Sprintf("0 0 %d %.0f", trendDays+1, plotHeight)), g.Attr("preserveAspectRatio", "none"),
			h.Role("img"), h.Aria("label", title+", at most "+human.Bytes(most)), g.Group(shapes)),
		h.Div(h.Class("axis note"), h.Span(g.Text(first.Format("2 Jan"))), h.Span(g.Text(first.AddDate(0, 0, trendDays/2).Format("2 Jan"))), h.Span(g.Text("today"))),
	)
}
