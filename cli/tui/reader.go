package tui

import (
	"fmt"

	"tidemark/internal/human"
	"tidemark/shared/tasks"
)

// reader shows the whole of a text that the session view has to cut.
type reader struct {
	title, text string

	// lines is the text as wrapped to width.
	lines              []string
	width, height, top int
}

func readEvent(e tasks.Event) *reader {
	text := fmt.Sprintf("%s\n\nAt: %s\nBy: %s", Describe(e), human.Time(e.At), e.Cmd)
	const edit = "\n\nBefore: %s\n%s\n\nAfter: %s\n%s"
	switch p := e.Payload; {
	case p.Before != nil && p.After != nil:
		text += fmt.Sprintf(edit, p.Before.Title, p.Before.Description, p.After.Title, p.After.Description)
	case p.GoalBefore != nil && p.GoalAfter != nil:
		text += fmt.Sprintf(edit, p.GoalBefore.Title, p.GoalBefore.Description, p.GoalAfter.Title, p.GoalAfter.Description)
	case p.Title != "":
		text += "\nTask: " + p.Title
	}
	return &reader{title: fmt.Sprintf("Event %d", e.Seq), text: text}
}

func (r *reader) scroll(key string) {
	r.top = clamp(r.top+step(key, r.height, len(r.lines)), len(r.lines)-r.height)
}

func (r *reader) render(width, height int) []string {
	if width != r.width {
		r.lines, r.width = wrap(r.text, width), width
	}
	r.height = max(height-1, 0)
	r.top = clamp(r.top, len(r.lines)-r.height)
	shown, title := r.lines[r.top:min(r.top+r.height, len(r.lines))], clean(r.title)
	if len(shown) < len(r.lines) {
		title += fmt.Sprintf(" · lines %d-%d of %d", r.top+1, r.top+len(shown), len(r.lines))
	}
	return append([]string{rule(title, width, true)}, shown...)
}
