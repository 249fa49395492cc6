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

// printChange prints the short plan that follows every write.
func (n *np) printChange(change tasks.Change, err error) error {
	switch given := len(change.TaskIDs); {
	case err != nil:
		return err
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
