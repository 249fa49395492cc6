package tasks_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/tasks"
)

func TestEventsOnTheWire(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		server.Clock.Set(time.Date(2030, 1, 2, 3, 4, 0, 0, time.UTC))
		s := start(t, server, "/p")
		id := digest("t|d|" + s.sid)[:6]
		for _, call := range [][2]string{
			{"goal/set", `"title":"g"`},
			{"goal/update", `"description":"more","reason":"r1","cmd":"my tool"`},
			{"add", `"tasks":[{"title":"t","description":"d"}]`},
			{"update", `"id":"` + id + `","title":"u","status":"failed","reason":"r2"`},
		} {
			s.Clock.Advance(time.Second)
			reply := s.Do("POST", "/v1/tasks/"+call[0], `{"dir":"/p",`+call[1]+`}`)
			testkit.Equal(t, reply.Body, reply.Status, 200)
		}
		var page struct{ Events []json.RawMessage }
		testkit.Check(t, json.Unmarshal([]byte(s.Do("GET", "/v1/tasks/events?dir=/p", "").Body), &page))
		var got []string
		for _, e := range page.Events {
			got = append(got, strings.NewReplacer("2030-01-02T03:04:", "", id, "ID", `"`, "").Replace(string(e)))
		}
		testkit.Equal(t, "events", got, []string{
			"{seq:1,at:01Z,type:goal_set,reason:null,cmd:np g s,payload:{goal:{title:g,description:,updated_at:01Z}}}",
			"{seq:2,at:02Z,type:goal_updated,reason:r1,cmd:my tool,payload:{goal_before:{title:g,description:,updated_at:01Z},goal_after:{title:g,description:more,updated_at:02Z}}}",
			"{seq:3,at:03Z,type:task_added,reason:null,cmd:np t a,payload:{task:{id:ID,title:t,description:d,status:pending,created_at:03Z,updated_at:03Z,created_seq:3}}}",
			"{seq:4,at:04Z,type:task_updated,reason:r2,cmd:np t u ID,payload:{task_id:ID,before:{title:t,description:d,updated_at:03Z},after:{title:u,description:d,updated_at:04Z}}}",
			"{seq:5,at:04Z,type:task_status_changed,reason:r2,cmd:np t u ID,payload:{task_id:ID,title:u,status_before:pending,status_after:failed,updated_at:04Z}}",
		})
	})
}

// replay rebuilds a goal and tasks, checking each event's view of what came before.
func replay(t *testing.T, events []tasks.Event) (goal *tasks.Goal, list []tasks.Task) {
	t.Helper()
	for _, e := range events {
		p := e.Payload
		i := slices.IndexFunc(list, func(task tasks.Task) bool { return task.ID == p.TaskID })
		switch e.Type {
		case tasks.GoalSet:
			goal = p.Goal
		case tasks.GoalUpdated:
			testkit.Equal(t, "goal before", p.GoalBefore, goal)
			goal = p.GoalAfter
		case tasks.TaskAdded:
			list = append(list, *p.Task)
		case tasks.TaskUpdated:
			task := &list[i]
			testkit.Equal(t, "task before", *p.Before, tasks.TaskText{Title: task.Title, Description: task.Description, UpdatedAt: task.UpdatedAt})
			task.Title, task.Description, task.UpdatedAt = p.After.Title, p.After.Description, p.After.UpdatedAt
		case tasks.TaskStatusChanged:
			testkit.Equal(t, "status before", p.StatusBefore, list[i].Status)
			list[i].Status, list[i].UpdatedAt = p.StatusAfter, *p.UpdatedAt
		}
	}
	return goal, list
}

func TestReplayRebuildsThePlan(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		random := rand.New(rand.NewPCG(1, 2))
		words := []string{"one", "One", "null", "[1]", "two\nlines", `"q" \ <b>`, "\x1b[2J", "日本語", "😀", "\u2028x"}
		word := func() string { return words[random.IntN(len(words))] }
		s := start(t, server, "/p")
		testkit.Check(t, errOf(s.Client.SetGoal(t.Context(), tasks.SetGoalRequest{Target: s.at, Title: word()})))
		ids := s.add(word()).TaskIDs
		for range 120 {
			s.Clock.Advance(time.Duration(random.IntN(5000)) * time.Millisecond)
			edit := []tasks.Edit{{Title: new(word())}, {Description: new(word())}, {Title: new(word()), Description: new("")}}[random.IntN(3)]
			edit.Reason = word()
			id, status := ids[random.IntN(len(ids))], tasks.Statuses()[random.IntN(5)]
			switch random.IntN(5) {
			case 0:
				ids = append(ids, s.add(word(), word()).TaskIDs...)
			case 1:
				testkit.Check(t, errOf(s.Client.UpdateGoal(t.Context(), tasks.UpdateGoalRequest{Target: s.at, Edit: edit})))
			case 2:
				testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: id, Edit: edit})))
			case 3:
				testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: id, Edit: edit, Status: status})))
			case 4:
				testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: id, Edit: tasks.Edit{Reason: "r"}, Status: status})))
			}
		}
		goal, list := replay(t, s.events())
		plan := s.plan()
		testkit.Equal(t, "goal", goal, plan.Goal)
		testkit.Equal(t, "tasks", list, plan.Tasks)
	})
}

func TestEventPages(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	s.add("1", "2", "3", "4", "5")
	for _, c := range []struct {
		query tasks.EventQuery
		want  string
	}{
		{tasks.EventQuery{After: 3}, "45"},
		{tasks.EventQuery{After: 1, Limit: 2}, "23"},
		{tasks.EventQuery{After: 1, Limit: 2, Tail: true}, "45"},
		{tasks.EventQuery{After: 4, Limit: 3, Tail: true}, "5"},
		{tasks.EventQuery{After: 9}, ""},
	} {
		c.query.Target = s.at
		page, err := s.Client.TaskEvents(t.Context(), c.query)
		testkit.Check(t, err)
		got := ""
		for _, e := range page.Events {
			got += fmt.Sprint(e.Seq)
		}
		testkit.Equal(t, fmt.Sprintf("%+v", c.query), got, c.want)
		testkit.Equal(t, "last seq", page.LastSeq, 5)
	}
}
