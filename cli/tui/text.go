package tui

import (
	"fmt"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"tidemark/internal/human"
	"tidemark/shared/tasks"
)

// style is the parameter of an SGR escape code. Bubble Tea drops the colours
// under NO_COLOR, and none of them carries meaning alone.
type style string

const (
	plain   style = "0"
	bold    style = "1"
	faint   style = "2"
	reverse style = "7"
	red     style = "31"
	green   style = "32"
	yellow  style = "33"
)

func paint(s style, text string) string { return "\x1b[" + string(s) + "m" + text + "\x1b[m" }

// clean makes text from a user or a server safe for one line.
func clean(text string) string { return human.Escape(text) }

// cell pads or cuts text to exactly width columns.
func cell(text string, width int) string {
	text = ansi.Truncate(text, max(width, 0), "…")
	return text + strings.Repeat(" ", max(width-ansi.StringWidth(text), 0))
}

// pathCell is [cell] for a path, whose end says the most.
func pathCell(path string, width int) string {
	if over := ansi.StringWidth(path) - width; over > 0 {
		path = ansi.TruncateLeft(path, over+1, "…")
		if ansi.StringWidth(path) > width { // the cut fell inside a wide character
			path = ansi.TruncateLeft(path, 3, "…")
		}
	}
	return cell(path, width)
}

// wrap cleans text and breaks it into lines.
func wrap(text string, width int) []string {
	text = strings.NewReplacer("\r\n", "\n", "\t", "    ").Replace(strings.TrimRight(text, " \r\n"))
	if text == "" {
		return nil
	}
	return strings.Split(ansi.Wrap(human.EscapeLines(text), max(width, 2), ""), "\n")
}

// rule is a heading that runs across the screen.
func rule(title string, width int, focused bool) string {
	s := faint
	if focused {
		s = bold
	}
	title = "── " + title + " "
	return paint(s, title+strings.Repeat("─", max(width-ansi.StringWidth(title), 0)))
}

// fill pads or cuts lines to exactly height.
func fill(lines []string, height int) []string {
	filled := make([]string, max(height, 0))
	copy(filled, lines)
	return filled
}

// frame fits a screen to the terminal, however small, with the footer last.
func frame(lines []string, footer string, width, height int) string {
	lines = append(fill(lines, height-1), footer)
	for i, line := range lines {
		// Terminals disagree on the width of joined emoji, so fit both measures.
		lines[i] = ansi.TruncateWc(ansi.Truncate(line, width, "…"), width, "…")
	}
	return strings.Join(lines, "\n")
}

// Describe words an event as one line that is safe for a terminal.
func Describe(e tasks.Event) string {
	var what string
	switch p := e.Payload; {
	case p.Goal != nil:
		what = p.Goal.Title
	case p.GoalAfter != nil:
		what = p.GoalAfter.Title
	case p.Task != nil:
		what = p.Task.ID + " " + p.Task.Title
	case p.After != nil:
		what = p.TaskID + " " + p.After.Title
	case p.StatusAfter != "":
		what = fmt.Sprintf("%s %s → %s", p.TaskID, p.StatusBefore, p.StatusAfter)
	}
	if e.Reason != nil {
		what += " (" + *e.Reason + ")"
	}
	return clean(string(e.Type) + " " + what)
}
