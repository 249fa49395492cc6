package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"tidemark/internal/human"
	"tidemark/shared/api"
	"tidemark/shared/client"
	"tidemark/shared/tasks"
)

// readPlan asks the embedded store directly. Through the client, most of the time
// for a long plan goes into encoding and decoding it.
func (n *np) readPlan(ctx context.Context, c *client.Client, query tasks.PlanQuery) (tasks.Plan, error) {
	if n.opened == nil {
		return c.TaskPlan(ctx, query)
	}
	return tasks.New(tasks.Config{DB: n.opened.DB}).Plan(api.WithPrincipal(ctx, api.Principal{Owner: localOwner}), query)
}

// nameFolder says so if a change went to the plan of another folder than the one it was made in.
func (n *np) nameFolder(session tasks.Session) {
	if n.here == nil {
		return
	}
	if dir := n.here.Elsewhere(session); dir != "" {
		say := n.printf
		if n.asJSON {
			say = n.notef
		}
		say("In the plan of %s (session %s).", human.Escape(dir), human.Escape(session.SID))
	}
	n.noteReplacement()
}

func (n *np) noteReplacement() {
	session, _ := n.here.InUse()
	dir, replaced := n.here.Replaced()
	if !replaced {
		return
	}
	advice := "archive it, or run `np attach %[1]s --move` where it belongs."
	if n.here.IsAttached() {
		advice = "run `np detach`."
	}
	n.notef("Session %s comes from another folder with the path %s: on another machine, or moved or deleted since. If it is not this project's, "+advice,
		human.Escape(session.SID), human.Escape(dir))
}

func (n *np) noteOffers() {
	for _, offer := range n.here.Offers {
		n.notef("%s", offer)
	}
}

// announce prints what has become of a session, and its short plan.
func (n *np) announce(change tasks.Change, format string, args ...any) error {
	if n.asJSON {
		return n.printJSON(change)
	}
	n.printf(format, args...)
	return n.printPlan(change.Plan, false)
}

// printChange prints the short plan that follows every write.
func (n *np) printChange(change tasks.Change) error {
	switch given := len(change.TaskIDs); {
	case n.asJSON:
		return n.printJSON(change)
	case change.Changed < given:
		n.notef("%d of %d had been added before, and stayed as they are; `np t u ID -s pending` reopens a task.", given-change.Changed, given)
	case change.Changed == 0:
		n.notef("Nothing changed; it was so already.")
	}
	return n.printPlan(change.Plan, false)
}

// printPlan prints a line for the goal and one for each task, in one write.
func (n *np) printPlan(plan tasks.Plan, descriptions bool) error {
	var out []byte
	if plan.Goal != nil {
		out = fmt.Appendf(out, "Goal: %s\n", human.Escape(plan.Goal.Title))
		if descriptions {
			out = appendDescription(out, plan.Goal.Description)
		}
	}
	out = appendTasks(out, plan.Tasks, descriptions)
	if next := nextStep(plan); next != "" && plan.Session.State == tasks.Active {
		if n.dir != "" || n.session != "" {
			// Typed as it is, the command could go to the session of the working directory.
			next += " --session " + plan.Session.SID
		}
		out = fmt.Appendf(out, "Next: %s\n", human.Escape(next))
	}
	_, err := n.stdout.Write(out)
	return err
}

func appendTasks(out []byte, list []tasks.Task, descriptions bool) []byte {
	for _, task := range list {
		out = append(append(out, human.Escape(task.ID+" ["+string(task.Status)+"] "+task.Title)...), '\n')
		if descriptions {
			out = appendDescription(out, task.Description)
		}
	}
	return out
}

// appendDescription indents every line, so that none can pass for a task.
func appendDescription(out []byte, text string) []byte {
	for line := range strings.Lines(text) {
		line = strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")
		out = append(append(append(out, "  "...), human.Escape(line)...), '\n')
	}
	return out
}

// nextStep suggests a command, unless work is under way or nothing is left.
func nextStep(plan tasks.Plan) string {
	first := func(status tasks.Status) int {
		return slices.IndexFunc(plan.Tasks, func(t tasks.Task) bool { return t.Status == status })
	}
	switch pending := first(tasks.Pending); {
	case plan.Goal == nil:
		return "np g s -t TITLE"
	case len(plan.Tasks) == 0:
		return "np t a -t TITLE"
	case first(tasks.InProgress) < 0 && pending >= 0:
		return "np t u " + plan.Tasks[pending].ID + " -s in_progress --if-status pending"
	}
	return ""
}
