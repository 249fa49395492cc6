package tasks_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/tasks"
)

func (s session) attach(dir string, move bool) (tasks.Change, error) {
	return s.Client.AttachTaskSession(s.t.Context(), tasks.AttachRequest{Session: s.sid, Dir: dir, Move: move})
}

// sessionOf returns the id of the session that a directory leads to, or "".
func sessionOf(t *testing.T, s *apptest.Server, dir string) string {
	t.Helper()
	plan, err := s.Client.TaskPlan(t.Context(), tasks.PlanQuery{Target: tasks.Target{Dir: dir}})
	if !api.HasCode(err, tasks.CodeNoSession) {
		testkit.Check(t, err)
	}
	return plan.Session.SID
}

func TestUnarchive(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		start(t, s, "/p")
		older := start(t, s, "/p/q")
		older.archive()
		s.Clock.Advance(time.Minute)
		last := start(t, s, "/p/q")
		last.add("kept")
		last.archive()

		back := testkit.Must(s.Client.UnarchiveTaskSession(t.Context(), tasks.Target{Dir: "/p/q/below"}))
		testkit.Equal(t, "brought back", []any{back.Session.SID, back.Changed, back.Session.State, back.Session.ArchivedAt == nil}, []any{last.sid, 1, tasks.Active, true})
		testkit.Equal(t, "tasks", titles(last.add("more").Tasks), []string{"kept", "more"})
		testkit.Equal(t, "events", len(last.events()), 2)
		testkit.Equal(t, "repeat", testkit.Must(s.Client.UnarchiveTaskSession(t.Context(), last.byID())).Changed, 0)

		refused(t, errOf(s.Client.UnarchiveTaskSession(t.Context(), older.byID())), tasks.CodeDirTaken, "`np a --session "+last.sid+"`")
		testkit.Equal(t, "state after a refusal", older.plan().Session.State, tasks.Archived)
		refused(t, errOf(s.Client.UnarchiveTaskSession(t.Context(), tasks.Target{Dir: "/other"})), tasks.CodeNoSession, "/other")
	})
}

func TestAnAttachedDirectoryActsAsTheSessionsOwn(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		outer, plan := start(t, s, "/b"), start(t, s, "/a/app")
		for _, want := range []int{1, 0} {
			testkit.Equal(t, "attached", testkit.Must(plan.attach("/b/app", false)).Changed, want)
		}
		testkit.Equal(t, "attaching its own directory", testkit.Must(plan.attach("/a/app", false)).Changed, 0)
		testkit.Equal(t, "below", sessionOf(t, s, "/b/app/src"), plan.sid)
		there := start(t, s, "/b/app")
		testkit.Equal(t, "start", there.sid, plan.sid)
		listed := testkit.Must(s.Client.TaskSessions(t.Context(), tasks.SessionQuery{Dir: "/b/app"})).Sessions
		testkit.Equal(t, "listed", []any{len(listed), listed[0].Session.SID}, []any{1, plan.sid})

		refused(t, errOf(outer.attach("/b/app", false)), tasks.CodeDirTaken, "attached to session "+plan.sid)
		refused(t, errOf(outer.attach("/a/app", true)), tasks.CodeDirTaken, "active session "+plan.sid)
		refused(t, errOf(s.Client.DetachTaskSession(t.Context(), tasks.DetachRequest{Session: plan.sid, Dir: "/a/app"})), tasks.CodeNotAttached, "--move")

		testkit.Equal(t, "archived", there.archive().Session.SID, plan.sid)
		testkit.Equal(t, "a repeat leaves the parent's", there.archive().Changed, 0)
		refused(t, errOf(plan.attach("/c", false)), tasks.CodeSessionArchived, "`np unarchive "+plan.sid+"`")
		testkit.Must(s.Client.UnarchiveTaskSession(t.Context(), there.at))
		testkit.Equal(t, "after unarchiving", sessionOf(t, s, "/b/app"), plan.sid)

		for _, want := range []int{1, 0} {
			testkit.Equal(t, "detached", testkit.Must(s.Client.DetachTaskSession(t.Context(), tasks.DetachRequest{Session: plan.sid, Dir: "/b/app"})).Changed, want)
		}
		testkit.Equal(t, "after detaching", sessionOf(t, s, "/b/app"), outer.sid)
	})
}

func TestUnarchivingTakesNoDirectoryFromAnotherSession(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		plan := start(t, s, "/a")
		testkit.Must(plan.attach("/b", false))
		testkit.Must(plan.attach("/c", false))
		plan.archive()
		next := start(t, s, "/b")
		testkit.Must(s.Client.UnarchiveTaskSession(t.Context(), plan.byID()))
		testkit.Equal(t, "sessions", []string{sessionOf(t, s, "/b"), sessionOf(t, s, "/c")}, []string{next.sid, plan.sid})
		next.archive()
		testkit.Equal(t, "once that has ended", sessionOf(t, s, "/b"), "")
	})
}

func TestMoveAndFind(t *testing.T) {
	mark := func(i int) string { return fmt.Sprintf("%032x", i) }
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		plan := start(t, s, "/old")
		find := func(places ...tasks.Place) (found []string) {
			for _, m := range testkit.Must(s.Client.FindTaskSessions(t.Context(), tasks.FindRequest{Places: places})).Matches {
				found = append(found, fmt.Sprint(m.Place, m.Session.DirPath, " ", m.Attached, len(m.Marks)))
			}
			return found
		}
		before := plan.plan()
		s.Clock.Advance(time.Minute)
		for i := range 40 {
			testkit.Must(s.Client.MarkTaskSession(t.Context(), tasks.MarkRequest{Session: plan.sid, Marks: []string{mark(i), mark(0)}}))
		}
		testkit.Equal(t, "the plan after marks", plan.plan(), before)
		testkit.Must(plan.attach("/new", false))
		places := []tasks.Place{{Dir: "/old/below"}, {Mark: mark(1)}, {Mark: mark(0)}, {Dir: "/new"}, {Dir: "/old"}, {Mark: mark(39)}}
		testkit.Equal(t, "matches", find(places...), []string{"2/old false 32", "3/old true 32", "4/old false 32", "5/old false 32"})

		moved := testkit.Must(plan.attach("/new", true))
		testkit.Equal(t, "moved", []any{moved.Changed, moved.Session.DirHash}, []any{1, digest("/new")})
		testkit.Equal(t, "matches after a move", find(places...), []string{"3/new false 0"})
		testkit.Must(s.Client.MarkTaskSession(t.Context(), tasks.MarkRequest{Session: plan.sid, Marks: []string{mark(0)}}))
		testkit.Must(s.Client.ArchiveTaskSession(t.Context(), plan.byID()))
		testkit.Equal(t, "matches once archived", len(find(places...)), 0)

		for _, bad := range []tasks.Place{{}, {Dir: "relative"}, {Mark: strings.Repeat("G", 32)}, {Dir: "/a", Mark: mark(0)}} {
			refused(t, errOf(s.Client.FindTaskSessions(t.Context(), tasks.FindRequest{Places: []tasks.Place{bad}})), api.CodeInvalid, "body.places[0]")
		}
	})
}

func TestAttachedDirectoriesHaveALimit(t *testing.T) {
	plan := start(t, apptest.Start(t), "/a")
	for i := range 256 {
		testkit.Must(plan.attach(fmt.Sprint("/b/", i), false))
	}
	testkit.Equal(t, "a repeat at the limit", testkit.Must(plan.attach("/b/0", false)).Changed, 0)
	refused(t, errOf(plan.attach("/c", false)), tasks.CodeSessionFull, "`np detach")
}
