package tui

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/api"
	"tidemark/shared/database"
	"tidemark/shared/tasks"
)

// screen drives the model against a real server, with the test as its timer.
type screen struct {
	*model
	t *testing.T
}

func show(t *testing.T, s *apptest.Server, target tasks.Target) screen {
	sc := screen{model: newModel(t.Context(), Config{Client: s.Client, Target: target}), t: t}
	sc.run(sc.Init())
	return sc
}

// run follows a chain of loads until the model would wait.
func (sc screen) run(cmd tea.Cmd) {
	for cmd != nil {
		result, ok := cmd().(loaded)
		if !ok {
			return
		}
		if _, cmd = sc.Update(result); result.err != nil && sc.visit == result.visit {
			return
		}
	}
}

func (sc screen) send(msg tea.Msg) {
	_, cmd := sc.Update(msg)
	sc.run(cmd)
}

func (sc screen) tick() { sc.send(due{visit: sc.visit}) }

func (sc screen) keys(keys ...string) {
	for _, key := range keys {
		sc.run(sc.press(key))
	}
}

// has requires each text on the screen, or off it if it starts with "!".
func (sc screen) has(texts ...string) {
	sc.t.Helper()
	content := ansi.Strip(sc.View().Content)
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(content, bare) == absent {
			sc.t.Fatalf("want %q of this screen:\n%s", text, content)
		}
	}
}

func begin(t *testing.T, s *apptest.Server, dir, goal string, titles ...string) tasks.Target {
	t.Helper()
	at := tasks.Target{Dir: dir}
	_, err := s.Client.StartTaskSession(t.Context(), at)
	testkit.Check(t, err)
	_, err = s.Client.SetGoal(t.Context(), tasks.SetGoalRequest{Target: at, Title: goal, Description: strings.Repeat(goal+"\n", 30), Cmd: goal})
	testkit.Check(t, err)
	if len(titles) > 0 {
		add(t, s, at, titles...)
	}
	return at
}

func add(t *testing.T, s *apptest.Server, at tasks.Target, titles ...string) []string {
	t.Helper()
	r := tasks.AddRequest{Target: at}
	for _, title := range titles {
		r.Tasks = append(r.Tasks, tasks.NewTask{Title: title, Description: "about " + title})
	}
	change, err := s.Client.AddTasks(t.Context(), r)
	testkit.Check(t, err)
	return change.TaskIDs
}

func numbered(n int) []string {
	titles := make([]string, n)
	for i := range titles {
		titles[i] = fmt.Sprintf("step %03d", i+1)
	}
	return titles
}

func TestFollowsChangesThroughAnOutage(t *testing.T) {
	s := apptest.Start(t)
	at := begin(t, s, "/p", "Ship it", "first")
	sc := show(t, s, tasks.Target{Dir: "/p/below"})
	sc.has("Ship it", "pending     first", "active")

	trips := 0
	s.Hooks.Before = func(testkit.Call) error { trips++; return nil }
	if sc.tick(); trips != 1 {
		t.Errorf("an idle poll made %d round trips, want 1", trips)
	}

	add(t, s, at, "second")
	s.Hooks.Before = func(testkit.Call) error { return database.ErrUnavailable }
	sc.tick()
	sc.has("Retrying", "first", "!second")
	s.Hooks.Before = nil
	sc.tick()
	sc.has("!Retrying", "pending     second", "task_added")

	_, err := s.Client.ArchiveTaskSession(t.Context(), at)
	testkit.Check(t, err)
	sc.tick()
	sc.has("archived", "second")
}

func TestStartsOverAfterARestore(t *testing.T) {
	s := apptest.Start(t)
	sc := show(t, s, begin(t, s, "/p", "Ship it", "kept", "lost"))
	for _, sql := range []string{"DELETE FROM task WHERE created_seq = 3", "DELETE FROM task_event WHERE seq = 3", "UPDATE task_session SET evt_seq = 2"} {
		testkit.Exec(t, s.DB, sql)
	}
	sc.tick()
	sc.has("kept", "goal_set", "!lost")
}

func TestScrollsAndReads(t *testing.T) {
	s := apptest.Start(t)
	at := begin(t, s, "/p", "Ship it", numbered(keptEvents+20)...)
	sc := show(t, s, at)
	sc.has("pending     step 001", "521 ", "!pending     step 520")
	sc.keys("end", "up", "enter")
	sc.has("about step 519")
	sc.keys("esc", "tab", "home")
	add(t, s, at, "newest")
	sc.tick()
	sc.has("pending     step 519", "step 022", "!newest")
	if len(sc.session.events) != keptEvents {
		t.Errorf("the view holds %d events, want %d", len(sc.session.events), keptEvents)
	}
	sc.keys("end")
	sc.has("newest")
}

func TestPickerPagesAndOpens(t *testing.T) {
	s := apptest.Start(t)
	sc := show(t, s, tasks.Target{Dir: "/none"})
	sc.keys("down", "enter")
	sc.has("None yet")
	for _, goal := range numbered(60) {
		s.Clock.Advance(time.Second)
		begin(t, s, "/"+goal, goal)
	}
	sc.keys("r")
	sc.has("1 of 24+", "step 060")
	sc.keys("end", "end", "end", "enter")
	sc.has("/step 001", "Events")

	late := sc.load()
	sc.keys("esc")
	if _, cmd := sc.Update(late()); cmd != nil {
		t.Error("an answer for a closed screen started another poll")
	}
	sc.has("Sessions")
}

func TestAnUnknownSessionEndsTheView(t *testing.T) {
	if sc := show(t, apptest.Start(t), tasks.Target{Session: strings.Repeat("0", 26)}); !api.HasCode(sc.fatal, tasks.CodeNoSession) {
		t.Errorf("the view ended with %v", sc.fatal)
	}
}

func TestEveryScreenFitsAndIsInert(t *testing.T) {
	const nasty = "\x1b[35m\x1b]0;title\a\u009b2J\r\b\u202e 日本語 👩‍💻 "
	s := apptest.Start(t)
	text := strings.Repeat(nasty, 8)
	at := begin(t, s, "/"+text+"end", text, numbered(40)...)
	edit := tasks.Edit{Title: new(text), Description: new(text + "\n" + text), Reason: text, Cmd: text}
	_, err := s.Client.UpdateTask(t.Context(), tasks.UpdateRequest{Target: at, ID: add(t, s, at, "x"+text)[0], Edit: edit})
	testkit.Check(t, err)

	ours := regexp.MustCompile(`\x1b\[(0|1|2|7|31|32|33)?m`)
	for _, keys := range []string{"", "end", "end enter", "tab enter end", "o pgdown", "esc"} {
		sc := show(t, s, at)
		sc.keys(strings.Fields(keys)...)
		sc.has(`\x1b[35m`)
		for _, size := range [][2]int{{80, 24}, {1, 1}, {200, 60}, {41, 9}, {3, 4}, {69, 2}, {80, 24}} {
			sc.send(tea.WindowSizeMsg{Width: size[0], Height: size[1]})
			lines := strings.Split(ours.ReplaceAllString(sc.View().Content, ""), "\n")
			if len(lines) != size[1] {
				t.Errorf("after %q at %v: %d lines", keys, size, len(lines))
			}
			for _, line := range lines {
				active := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) }
				if ansi.StringWidth(line) > size[0] || strings.ContainsFunc(line, active) {
					t.Errorf("after %q at %v: %q", keys, size, line)
				}
			}
		}
	}
}
