package dashboard

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"net/http"
	"time"

	g "maragu.dev/gomponents"
	h "maragu.dev/gomponents/html"

	"tidemark/internal/human"
	"tidemark/shared/catalog"
)

//go:embed style.css
var stylesheet string

// render sends a page under a policy that allows its own stylesheet and nothing else.
func render(w http.ResponseWriter, status int, page g.Node) {
	sum := sha256.Sum256([]byte(stylesheet))
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'sha256-"+base64.StdEncoding.EncodeToString(sum[:])+
		"'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Referrer-Policy", "same-origin")
	w.WriteHeader(status)
	_ = page.Render(w) // the browser has gone
}

func page(title string, actions g.Node, content ...g.Node) g.Node {
	return h.Doctype(h.HTML(h.Lang("en"),
		h.Head(
			h.Meta(h.Charset("utf-8")),
			h.Meta(h.Name("viewport"), h.Content("width=device-width, initial-scale=1")),
			h.TitleEl(g.Text(title+" · Tidemark")),
			h.StyleEl(g.Raw(stylesheet)),
		),
		h.Body(
			h.Header(h.A(h.Class("brand"), h.Href(catalog.Dashboard.Path), g.Text("Tidemark")), h.Nav(actions)),
			h.Main(content...),
		),
	))
}

func section(id, title string, content ...g.Node) g.Node {
	return h.Section(h.ID(id), h.H2(g.Text(title)), g.Group(content))
}

func postButton(route catalog.Route, class, label string) g.Node {
	return h.Form(h.Method("post"), h.Action(route.Path), h.Button(h.Class(class), g.Text(label)))
}

// table labels each cell with its column, for the stacked layout on a phone.
func table[T any](items []T, columns []string, cells func(T) []g.Node) g.Node {
	return h.Table(
		h.THead(h.Tr(g.Map(columns, func(name string) g.Node { return h.Th(g.Text(name)) }))),
		h.TBody(g.Map(items, func(item T) g.Node {
			var row []g.Node
			for i, cell := range cells(item) {
				row = append(row, h.Td(h.Data("label", columns[i]), h.Div(cell)))
			}
			return h.Tr(row...)
		})),
	)
}

// empty says what would fill a section, and the command that does.
func empty(message, command string) g.Node {
	return h.P(h.Class("empty"), g.Text(message+" "), h.Code(g.Text(command)))
}

// text shows what a user wrote, with its control characters made visible.
func text(s string) g.Node { return g.Text(human.Escape(s)) }

func size(bytes int64) g.Node { return h.Span(h.Class("figure"), g.Text(human.Bytes(bytes))) }

// failure shows an error under the main text of a cell.
func failure(message string) g.Node {
	return g.If(message != "", h.P(h.Class("error"), text(message)))
}

// tone is how a state should feel.
type tone string

const (
	good    tone = "good"
	busy    tone = "busy"
	bad     tone = "bad"
	neutral tone = "neutral"
)

func badge(t tone, label string) g.Node {
	return h.Span(h.Class("badge "+string(t)), g.Text(label))
}

// when shows a time relative to now, and exactly on hover.
func when(t, now time.Time) g.Node {
	var label string
	switch d := t.Sub(now).Abs(); {
	case d < time.Minute:
		label = "under a minute"
	case d < time.Hour:
		label = fmt.Sprintf("%d min", int(d.Minutes()))
	case d < 48*time.Hour:
		label = fmt.Sprintf("%d h", int(d.Hours()))
	default:
		label = fmt.Sprintf("%d days", int(d.Hours()/24))
	}
	if t.After(now) {
		label = "in " + label
	} else {
		label += " ago"
	}
	exact := t.UTC().Format(time.RFC3339)
	return h.Time(h.DateTime(exact), h.Title(exact), g.Text(label))
}

func took(ms *int64) g.Node {
	if ms == nil {
		return g.Text("–")
	}
	d := time.Duration(*ms) * time.Millisecond
	if d > 10*time.Second {
		d = d.Round(time.Second)
	}
	return h.Span(h.Class("figure"), g.Text(d.String()))
}
