package tui

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"tidemark/shared/tasks"
)

// sessionView shows one session's goal, tasks and latest events.
type sessionView struct {
	target tasks.Target
	seen   seen
	// plan is nil until the first load.
	plan   *tasks.Plan
	events []tasks.Event

	taskList, eventList list
	onEvents            bool
	// reader, if it is open, covers the screen.
	reader *reader
}

func (v *sessionView) apply(u *update) {
	if u.plan == nil {
		return
	}
	if v.plan == nil {
		// The view stays with this session, even after it is archived.
		v.target = tasks.Target{Session: u.Session.SID}
		open := slices.IndexFunc(u.plan.Tasks, func(t tasks.Task) bool { return t.Status == tasks.Pending || t.Status == tasks.InProgress })
		v.taskList.cursor = max(open, 0)
	}
	following := !v.onEvents || v.eventList.cursor >= len(v.events)-1
	if u.LastSeq < v.seen.seq || len(u.Events) > 0 && u.Events[0].Seq != v.seen.seq+1 {
		v.events, following = nil, true
	}
	v.events = append(v.events, u.Events...)
	dropped := max(len(v.events)-keptEvents, 0)
	v.events = slices.Delete(v.events, 0, dropped)
	v.eventList.cursor, v.eventList.top = max(v.eventList.cursor-dropped, 0), max(v.eventList.top-dropped, 0)
	if following {
		v.eventList.cursor = max(len(v.events)-1, 0)
	}
	v.plan, v.seen = u.plan, seen{state: u.Session.State}
	v.taskList.cursor = clamp(v.taskList.cursor, len(v.plan.Tasks)-1)
	if len(v.events) > 0 {
		v.seen.seq = v.events[len(v.events)-1].Seq
	}
}

func (v *sessionView) keys() string {
	if v.reader != nil {
		return "↑↓ scroll · esc back · q quit"
	}
	return "↑↓ move · tab tasks/events · enter read · o goal · esc sessions · q quit"
}

func (v *sessionView) press(key string) {
	switch {
	case v.plan == nil:
	case v.reader != nil && (key == "esc" || key == "enter"):
		v.reader = nil
	case v.reader != nil:
		v.reader.scroll(key)
	case key == "tab" || key == "shift+tab":
		v.onEvents, v.eventList.cursor = !v.onEvents, max(len(v.events)-1, 0)
	case key == "o" && v.plan.Goal != nil:
		v.reader = &reader{title: "Goal", text: v.plan.Goal.Title + "\n\n" + v.plan.Goal.Description}
	case key == "enter" && v.onEvents && len(v.events) > 0:
		v.reader = readEvent(v.events[v.eventList.cursor])
	case key == "enter" && !v.onEvents && len(v.plan.Tasks) > 0:
		task := v.plan.Tasks[v.taskList.cursor]
		v.reader = &reader{title: "Task " + task.ID, text: task.Title + "\n\n" + task.Description}
	case v.onEvents:
		v.eventList.move(key, len(v.events))
	default:
		v.taskList.move(key, len(v.plan.Tasks))
	}
}

func (v *sessionView) render(width, height int) []string {
	if v.plan == nil {
		return []string{"Loading…"}
	} else if v.reader != nil {
		return v.reader.render(width, height)
	}
	head := v.head(width, height/8)
	// The log gets a third of the rest, and whatever the tasks do not need.
	rest := height - len(head) - 2
	taskRows := min(rest-rest/3, max(len(v.plan.Tasks), rest/3, 1))
	return slices.Concat(head, v.taskPane(width, taskRows), v.eventPane(width, rest-taskRows))
}

func (v *sessionView) head(width, descriptionRows int) []string {
	session, goal := v.plan.Session, v.plan.Goal
	label := "  " + clean(string(session.State))
	if width >= 70 {
		label += "  " + clean(session.SID)
	}
	lines := []string{paint(reverse, pathCell(clean(session.DirPath), width-len(label))+label)}
	if goal == nil {
		return append(lines, paint(faint, "No goal yet: np g s -t TITLE"))
	}
	lines = append(lines, paint(bold, clean(goal.Title)))
	description := wrap(goal.Description, width-2)
	if len(description) > descriptionRows && descriptionRows > 0 {
		description[descriptionRows-1] += " …"
	}
	return append(lines, description[:min(len(description), descriptionRows)]...)
}

func (v *sessionView) taskPane(width, height int) []string {
	all, completed := v.plan.Tasks, 0
	for _, task := range all {
		if task.Status == tasks.Completed {
			completed++
		}
	}
	var lines []string
	from, to := v.taskList.window(len(all), height)
	for i := from; i < to; i++ {
		task := all[i]
		lines = append(lines, marker(!v.onEvents && i == v.taskList.cursor)+paint(faint, clean(task.ID))+" "+
			paint(statusStyle(task.Status), cell(clean(string(task.Status)), 12))+clean(task.Title))
	}
	if len(all) == 0 {
		lines = append(lines, paint(faint, "  None yet: np t a -t TITLE"))
	}
	title := fmt.Sprintf("Tasks · %d of %d completed", completed, len(all))
	if to-from < len(all) {
		title += fmt.Sprintf(" · showing %d-%d", from+1, to)
	}
	return slices.Insert(fill(lines, height), 0, rule(title, width, !v.onEvents))
}

func (v *sessionView) eventPane(width, height int) []string {
	lines := []string{rule("Events", width, v.onEvents)}
	digits := len(strconv.FormatInt(v.seen.seq, 10))
	from, to := v.eventList.window(len(v.events), height)
	for i := from; i < to; i++ {
		e := v.events[i]
		stamp := fmt.Sprintf("%*d %s ", digits, e.Seq, e.At.Local().Format(time.TimeOnly))
		lines = append(lines, marker(v.onEvents && i == v.eventList.cursor)+paint(faint, stamp)+Describe(e))
	}
	return lines
}

func marker(selected bool) string {
	if selected {
		return paint(bold, "> ")
	}
	return "  "
}

func statusStyle(status tasks.Status) style {
	switch status {
	case tasks.InProgress:
		return yellow
	case tasks.Completed:
		return green
	case tasks.Failed:
		return red
	case tasks.Cancelled:
		return faint
	}
	return plain
}
