package tasks_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/tasks"
)

func TestStartIsIdempotent(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		first, err := s.Client.StartTaskSession(t.Context(), tasks.Target{Dir: "/src/app"})
		testkit.Check(t, err)
		sid, err := ulid.ParseStrict(first.Session.SID)
		testkit.Check(t, err)
		now := s.Clock.Now()
		testkit.Equal(t, "time in the id", ulid.Time(sid.Time()), now)
		want := tasks.Change{Changed: 1, Plan: tasks.Plan{Tasks: []tasks.Task{}, Session: tasks.Session{
			SID: sid.String(), DirPath: "/src/app", DirHash: digest("/src/app"), State: tasks.Active, CreatedAt: now, LastUpdatedAt: now,
		}}}
		testkit.Equal(t, "first start", first, want)

		s.Clock.Advance(time.Hour)
		again, err := s.Client.StartTaskSession(t.Context(), tasks.Target{Dir: "/src//./app/"})
		testkit.Check(t, err)
		want.Changed = 0
		testkit.Equal(t, "second start", again, want)
	})
}

func TestTheNearestSessionWins(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		_, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: tasks.Target{Dir: "/a"}})
		refused(t, err, tasks.CodeNoSession, "`np s`")
		for _, dir := range []string{"/", "/a", "/a/b/c", "c:/", "c:/work"} {
			start(t, s, dir)
		}
		for dir, want := range map[string]string{
			"/": "/", "/ab": "/", "/A": "/", "/a": "/a", "/a/b": "/a", "/a/b/cd": "/a", "/a/b/c/d/e": "/a/b/c",
			`C:\Work\x`: "c:/work", "c:/other": "c:/",
		} {
			plan, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: tasks.Target{Dir: dir}})
			testkit.Check(t, err)
			testkit.Equal(t, "session of "+dir, plan.Session.DirPath, want)
		}
	})
}

func TestDirectoriesThatAreNotUTF8StayApart(t *testing.T) {
	s := apptest.Start(t)
	for _, dir := range []string{"/caf\xe9", "/caf\xe8"} {
		change, err := s.Client.StartTaskSession(t.Context(), tasks.Target{DirBase64: base64.StdEncoding.EncodeToString([]byte(dir))})
		testkit.Check(t, err)
		testkit.Equal(t, "sessions made", change.Changed, 1)
		below, err := tasks.InDir(dir + "/below")
		testkit.Check(t, err)
		plan, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: below})
		testkit.Check(t, err)
		testkit.Equal(t, "hash", plan.Session.DirHash, digest(dir))
	}
}

func TestInDirIsCanonical(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	testkit.Check(t, err)
	testkit.Check(t, os.Mkdir(root+"/real", 0o755))
	testkit.Check(t, os.Symlink("real", root+"/link"))
	testkit.Check(t, os.Symlink("loop", root+"/loop"))
	t.Chdir(root + "/link")
	for dir, want := range map[string]string{".": "/real", root + "/link/": "/real", "deleted/since": "/real/deleted/since"} {
		got, err := tasks.InDir(dir)
		testkit.Check(t, err)
		testkit.Equal(t, dir, got, tasks.Target{Dir: root + want})
	}
	if _, err := tasks.InDir(root + "/loop"); err == nil {
		t.Error("a symlink to itself was accepted")
	}
}

func TestArchive(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		outer, inner := start(t, s, "/p"), start(t, s, "/p/q")
		inner.add("kept")
		s.Clock.Advance(time.Minute)
		first := inner.archive()
		testkit.Equal(t, "archived at", first.Session.ArchivedAt, new(s.Clock.Now()))
		testkit.Equal(t, "archived", first.Changed, 1)

		s.Clock.Advance(time.Minute)
		testkit.Equal(t, "repeat", inner.archive(), tasks.Change{Plan: first.Plan})
		testkit.Equal(t, "the parent's session after a repeat", outer.plan().Session.State, tasks.Active)

		_, err := s.Client.AddTasks(t.Context(), tasks.AddRequest{Target: inner.byID(), Tasks: []tasks.NewTask{{Title: "late"}}})
		refused(t, err, tasks.CodeSessionArchived, "`np s`")
		testkit.Equal(t, "archived tasks", titles(inner.plan().Tasks), []string{"kept"})

		// Once the parent's session has been worked on, it is the one that is meant.
		testkit.Equal(t, "session that takes an add", inner.add("work").Session.SID, outer.sid)
		testkit.Equal(t, "session archived next", inner.archive().Session.SID, outer.sid)
		testkit.Equal(t, "repeat with nothing active", inner.archive().Changed, 0)
		if start(t, s, "/p/q").sid == inner.sid {
			t.Error("starting again brought the archived session back")
		}
	})
}

func TestListPagesByTimeAndByDirectory(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		var active, archived, ofOne []string
		oldest := start(t, s, "/oldest")
		// Pairs share a millisecond, so that a page can end inside a tie.
		for range 3 {
			s.Clock.Advance(time.Second)
			a, b := start(t, s, "/one").archive().Session.SID, start(t, s, "/one/two").archive().Session.SID
			archived, ofOne = append(archived, min(a, b), max(a, b)), append(ofOne, a)
		}
		s.Clock.Advance(time.Second)
		archived = append(archived, oldest.archive().Session.SID)
		for i := range 3 {
			s.Clock.Advance(time.Second)
			active = append(active, start(t, s, fmt.Sprintf("/active/%d", i)).sid)
		}
		for _, c := range []struct {
			query tasks.SessionQuery
			want  []string
		}{
			{tasks.SessionQuery{}, slices.Concat(archived, active)},
			{tasks.SessionQuery{State: tasks.Active}, active},
			{tasks.SessionQuery{State: tasks.Archived}, archived},
			{tasks.SessionQuery{Dir: "/one"}, ofOne},
		} {
			for limit := 1; limit <= 4; limit++ {
				var got []string
				for q, more := c.query, true; more; more = q.Cursor != "" {
					q.Limit = limit
					page, err := s.Client.TaskSessions(t.Context(), q)
					testkit.Check(t, err)
					testkit.Equal(t, "page size", len(page.Sessions), min(limit, len(c.want)-len(got)))
					for _, summary := range page.Sessions {
						got = slices.Insert(got, 0, summary.Session.SID)
					}
					q.Cursor = page.Next
				}
				testkit.Equal(t, fmt.Sprintf("%+v by %d, oldest first", c.query, limit), got, c.want)
			}
		}
	})
}

func TestOwnersSeeOnlyTheirOwn(t *testing.T) {
	s := apptest.Start(t)
	mine, other, ctx := start(t, s, "/shared"), s.ClientOf("other"), t.Context()
	id := mine.add("private").TaskIDs[0]
	before := mine.plan()
	for _, at := range []tasks.Target{mine.at, mine.byID()} {
		edit := tasks.Edit{Title: new("x"), Reason: "x"}
		for _, err := range []error{
			errOf(other.TaskPlan(ctx, tasks.PlanQuery{Target: at})),
			errOf(other.TaskEvents(ctx, tasks.EventQuery{Target: at})),
			errOf(other.ArchiveTaskSession(ctx, at)),
			errOf(other.SetGoal(ctx, tasks.SetGoalRequest{Target: at, Title: "x"})),
			errOf(other.UpdateGoal(ctx, tasks.UpdateGoalRequest{Target: at, Edit: edit})),
			errOf(other.AddTasks(ctx, tasks.AddRequest{Target: at, Tasks: []tasks.NewTask{{Title: "x"}}})),
			errOf(other.UpdateTask(ctx, tasks.UpdateRequest{Target: at, ID: id, Edit: edit})),
		} {
			refused(t, err, tasks.CodeNoSession, "`np ls`")
		}
	}
	page, err := other.TaskSessions(ctx, tasks.SessionQuery{})
	testkit.Check(t, err)
	testkit.Equal(t, "sessions listed", len(page.Sessions), 0)
	theirs, err := other.StartTaskSession(ctx, mine.at)
	testkit.Check(t, err)
	testkit.Equal(t, "sessions made in the same directory", theirs.Changed, 1)
	testkit.Equal(t, "my plan", mine.plan(), before)
}

func errOf[T any](_ T, err error) error { return err }

func TestRoundTrips(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		deep := start(t, s, "/top")
		deep.at.Dir += strings.Repeat("/folder", 20)
		many := make([]string, 1000)
		for i := range many {
			many[i] = fmt.Sprint("task ", i)
		}
		trips := 0
		s.Hooks.Before = func(testkit.Call) error { trips++; return nil }
		added := deep.add(many...)
		testkit.Equal(t, "round trips to add", trips, 2)

		trips = 0
		plan, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: deep.at})
		testkit.Check(t, err)
		testkit.Equal(t, "round trips to resume", trips, 1)
		testkit.Equal(t, "tasks", titles(plan.Tasks), many)

		trips = 0
		testkit.Check(t, errOf(deep.update(tasks.UpdateRequest{ID: added.TaskIDs[0], Status: tasks.InProgress, IfStatus: tasks.Pending})))
		testkit.Equal(t, "round trips to claim", trips, 1)
	})
}
