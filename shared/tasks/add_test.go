package tasks_test

import (
	"fmt"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/tasks"
)

func TestAddKeepsOrderAndPassesOverRepeats(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		s := start(t, server, "/p")
		first := s.add("zeta", "alpha", "ZETA ")
		testkit.Equal(t, "added", first.Changed, 2)
		zeta, alpha := digest("zeta||" + s.sid)[:6], digest("alpha||" + s.sid)[:6]
		testkit.Equal(t, "ids", first.TaskIDs, []string{zeta, alpha, zeta})

		testkit.Check(t, errOf(s.update(tasks.UpdateRequest{ID: zeta, Status: tasks.Cancelled, Edit: tasks.Edit{Title: new("omega"), Reason: "renamed"}})))
		before := s.plan()
		testkit.Equal(t, "adding again after an edit", s.add("zeta"), tasks.Change{Plan: before, TaskIDs: []string{zeta}})

		last := s.add("mu", "alpha", "123", `{"a": null}`)
		testkit.Equal(t, "titles", titles(last.Tasks), []string{"omega", "alpha", "mu", "123", `{"a": null}`})
		testkit.Equal(t, "last created_seq", last.Tasks[4].CreatedSeq, 7)
		testkit.Equal(t, "events", len(s.events()), 7)
	})
}

func TestTitlesInOtherScriptsCasesAndForms(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		s := start(t, server, "/p")
		// The first of each group is the normal form that the id is hashed from.
		groups := [][]string{
			{"caf\u00e9", "cafe\u0301", "CAF\u00c9", " CAFE\u0301\n"},
			{"cafe"},
			{"strasse", "Straße", "STRASSE"},
			{"οδόσ", "ΟΔΌΣ", "οδός"},
			{"\u03ac\u03b9", "\u1fb4", "\u03b1\u0345\u0301"},
			{"привет", "ПРИВЕТ"},
			{"한글", "\u1112\u1161\u11ab\u1100\u1173\u11af"},
			{"がぎ", "\u3000か\u3099き\u3099"},
			{"\u13a0\u13f0", "\uab70\u13f8"},
			{"مرحبا"}, {"修复错误"}, {"👩‍💻 ship"}, {"'); drop table task; --"},
		}
		var want []string
		for _, group := range groups {
			want = append(want, group[0])
			for _, title := range group {
				testkit.Equal(t, fmt.Sprintf("id of %+q", title), s.add(title).TaskIDs[0], digest(group[0] + "||" + s.sid)[:6])
			}
		}
		testkit.Equal(t, "titles", titles(s.plan().Tasks), want)
	})
}

// collide finds two titles whose hashes in a session share their first six digits.
func collide(sid, prefix string) (a, b string) {
	seen := map[string]string{}
	for i := 0; ; i++ {
		title := fmt.Sprint(prefix, i)
		id := digest(title + "||" + sid)[:6]
		if earlier, ok := seen[id]; ok {
			return earlier, title
		}
		seen[id] = title
	}
}

func TestCollidingIDsBothSurvive(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, server *apptest.Server) {
		for _, together := range []bool{true, false} {
			s := start(t, server, fmt.Sprint("/", together))
			a, b := collide(s.sid, "task ")
			if !together {
				s.add(a)
				s.add(b)
			}
			want := []string{digest(a + "||" + s.sid)[:6], digest(b + "||" + s.sid)[:7]}
			testkit.Equal(t, "ids", s.add(a, b).TaskIDs, want)
			testkit.Equal(t, "ids when added again in the other order", s.add(b, a).TaskIDs, []string{want[1], want[0]})

			change, err := s.update(tasks.UpdateRequest{ID: want[0], Status: tasks.Completed})
			testkit.Check(t, err)
			testkit.Equal(t, "titles", titles(change.Tasks), []string{a, b})
			testkit.Equal(t, "statuses", []tasks.Status{change.Tasks[0].Status, change.Tasks[1].Status}, []tasks.Status{tasks.Completed, tasks.Pending})
			testkit.Equal(t, "events", len(s.events()), 3)
		}
	})
}

func TestTheSeparatorInATitleMakesNoTaskVanish(t *testing.T) {
	s := start(t, apptest.Start(t), "/p")
	whole := digest("a|b|c|" + s.sid)
	for i, task := range []tasks.NewTask{{Title: "a|b", Description: "c"}, {Title: "a", Description: "b|c"}} {
		change, err := s.Client.AddTasks(t.Context(), tasks.AddRequest{Target: s.at, Tasks: []tasks.NewTask{task}})
		testkit.Check(t, err)
		testkit.Equal(t, "id", change.TaskIDs, []string{whole[:6+i]})
	}
	testkit.Equal(t, "titles", titles(s.plan().Tasks), []string{"a|b", "a"})
}
