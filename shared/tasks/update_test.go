package tasks_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/client"
	"tidemark/shared/database"
	"tidemark/shared/tasks"
)

func TestWhenAReasonIsRequired(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	id := s.add("task").TaskIDs[0]
	for _, r := range []tasks.UpdateRequest{
		{Status: tasks.Failed}, {Status: tasks.Cancelled}, {Edit: tasks.Edit{Title: new("new")}}, {Edit: tasks.Edit{Description: new("new")}},
	} {
		r.ID, r.Reason = id, " "
		refused(t, errOf(s.update(r)), tasks.CodeReasonRequired, "-r REASON")
		r.Reason = "because"
		testkit.Check(t, errOf(s.update(r)))
	}
	for _, status := range []tasks.Status{tasks.InProgress, tasks.Completed, tasks.Pending} {
		change, err := s.update(tasks.UpdateRequest{ID: strings.ToUpper(id), Status: status})
		testkit.Check(t, err)
		testkit.Equal(t, "status", change.Tasks[0].Status, status)
	}
	testkit.Equal(t, "events", len(s.events()), 8)
	refused(t, errOf(s.update(tasks.UpdateRequest{ID: id + "0", Status: tasks.Completed})), tasks.CodeNoTask, "`np t ls`")
}

func TestGoalIsSetOnceThenUpdated(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	set := func() error {
		return errOf(s.Client.SetGoal(t.Context(), tasks.SetGoalRequest{Target: s.at, Title: "goal", Description: "old"}))
	}
	update := func(reason string) error {
		return errOf(s.Client.UpdateGoal(t.Context(), tasks.UpdateGoalRequest{Target: s.at, Edit: tasks.Edit{Description: new(""), Reason: reason}}))
	}
	refused(t, update(""), tasks.CodeNoGoal, "np g s")
	refused(t, update("why"), tasks.CodeNoGoal, "np g s")
	testkit.Check(t, set())
	refused(t, set(), tasks.CodeGoalExists, "np g u")
	refused(t, update(""), tasks.CodeReasonRequired, "-r REASON")
	s.Clock.Advance(time.Minute)
	testkit.Check(t, update("why"))
	testkit.Equal(t, "goal", s.plan().Goal, &tasks.Goal{Title: "goal", UpdatedAt: s.Clock.Now()})
	testkit.Equal(t, "last update", s.plan().Session.LastUpdatedAt, s.Clock.Now())
}

func TestTasksByStatus(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	ids := s.add("c", "b", "a").TaskIDs
	for _, id := range []string{ids[2], ids[0]} {
		testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: id, Status: tasks.Completed})))
	}
	for status, want := range map[tasks.Status][]string{tasks.Completed: {"c", "a"}, tasks.Pending: {"b"}, tasks.Failed: {}} {
		plan, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: s.at, Status: status})
		testkit.Check(t, err)
		testkit.Equal(t, string(status), titles(plan.Tasks), want)
	}
	page, err := s.Client.TaskSessions(t.Context(), tasks.SessionQuery{})
	testkit.Check(t, err)
	testkit.Equal(t, "summary", page.Sessions, []tasks.Summary{{Session: s.plan().Session, Tasks: 3, Completed: 2}})
}

func TestALostAnswerAppliesNothingTwice(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		// A repeat fails on its key before this hook, so every write loses one answer.
		var lost atomic.Int64
		server.Hooks.After = func(call testkit.Call) error {
			// The server also notes when a token was last used.
			if !call.Write || strings.HasPrefix(call.Statements[0].SQL, "UPDATE token ") {
				return nil
			}
			lost.Add(1)
			return database.ErrUncertain
		}
		s := start(t, server, "/p")
		testkit.Check(t, errOf(s.Client.SetGoal(t.Context(), tasks.SetGoalRequest{Target: s.at, Title: "goal"})))
		added := s.add("a", "b")
		testkit.Equal(t, "added", added.Changed, 2)
		claim := tasks.UpdateRequest{ID: added.TaskIDs[1], Status: tasks.InProgress, IfStatus: tasks.Pending}
		won, err := s.update(claim)
		testkit.Check(t, err)
		testkit.Equal(t, "claimed", won.Changed, 1)
		refused(t, errOf(s.update(claim)), tasks.CodeStatusMismatch, "is in_progress, not pending")
		testkit.Equal(t, "archived", s.archive().Changed, 1)
		testkit.Equal(t, "answers lost", lost.Load(), 5)
		testkit.Equal(t, "events", len(s.events()), 4)
	})
}

func TestARepeatStaysWithItsSession(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	add := func() tasks.Change {
		change, err := s.Client.AddTasks(client.WithIdempotencyKey(t.Context(), "key"), tasks.AddRequest{Target: s.at, Tasks: []tasks.NewTask{{Title: "a"}}})
		testkit.Check(t, err)
		return change
	}
	want := add()
	want.Plan = s.archive().Plan
	testkit.Equal(t, "repeat with no active session", add(), want)
	next := start(t, s.Server, "/p")
	testkit.Equal(t, "repeat with a new session", add(), want)
	testkit.Equal(t, "tasks of the new session", len(next.plan().Tasks), 0)
}
