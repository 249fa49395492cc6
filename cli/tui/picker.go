package tui

import (
	"cmp"
	"fmt"

	"tidemark/shared/tasks"
)

// picker lists sessions a page at a time. It changes only when asked to.
type picker struct {
	sessions []tasks.Summary
	// next is the cursor of the page after them.
	next    string
	loading bool
	list    list
}

func (p *picker) add(page *tasks.SessionPage) {
	p.sessions, p.next, p.loading = append(p.sessions, page.Sessions...), page.Next, false
}

func (p *picker) render(width, height int) []string {
	if len(p.sessions) == 0 && p.loading {
		return []string{rule("Sessions", width, true), "Loading…"}
	} else if len(p.sessions) == 0 {
		return []string{rule("Sessions", width, true), "None yet. Run `np s` in a directory, then press r."}
	}
	// The goal and the directory share what the other columns leave. A narrow
	// terminal goes without the time.
	const wide = 70
	row := func(mark, state, updated, done, dir, goal string) string {
		fixed := mark + cell(state, 9) + cell(done, 10)
		rest := width - 21
		if width >= wide {
			fixed, rest = fixed+cell(updated, 13), rest-13
		}
		return fixed + pathCell(dir, rest*2/5) + "  " + cell(goal, rest-rest*2/5-2)
	}
	title := fmt.Sprintf("Sessions · %d of %d", p.list.cursor+1, len(p.sessions))
	if p.next != "" {
		title += "+"
	}
	lines := []string{rule(title, width, true), paint(faint, row("  ", "STATE", "UPDATED", "DONE", "DIRECTORY", "GOAL"))}
	from, to := p.list.window(len(p.sessions), height-len(lines))
	for i := from; i < to; i++ {
		s, mark, look := p.sessions[i], "  ", plain
		if i == p.list.cursor {
			mark, look = "> ", reverse
		} else if s.Session.State != tasks.Active {
			look = faint
		}
		lines = append(lines, paint(look, row(mark, clean(string(s.Session.State)), s.Session.LastUpdatedAt.Local().Format("Jan _2 15:04"),
			fmt.Sprintf("%d/%d", s.Completed, s.Tasks), clean(s.Session.DirPath), clean(cmp.Or(s.GoalTitle, "-")))))
	}
	return lines
}
