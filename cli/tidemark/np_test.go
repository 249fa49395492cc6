package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/shared/tasks"
)

func npJSON[T any](t *testing.T, u *testkit.User, args ...string) T {
	t.Helper()
	var result T
	testkit.Check(t, json.Unmarshal([]byte(u.Run(slices.Concat([]string{"np"}, args, []string{"--json"})...)), &result))
	return result
}

// npRace runs 16 processes at once.
func npRace(u *testkit.User, args func(i int) []string) []testkit.Output {
	outputs := make([]testkit.Output, 16)
	var group sync.WaitGroup
	for i := range outputs {
		group.Go(func() { outputs[i] = u.Try(append([]string{"np"}, args(i)...)...) })
	}
	group.Wait()
	return outputs
}

func TestNPRacingProcesses(t *testing.T) {
	for name, user := range map[string]func(*testing.T) *testkit.User{
		"sqlite": func(t *testing.T) *testkit.User { return testkit.NewUser(t) },
		"sqld":   func(t *testing.T) *testkit.User { return testkit.NewUser(t, "TIDEMARK_DB_URL="+testkit.Sqld(t).URL()) },
		"server": func(t *testing.T) *testkit.User {
			_, env := testkit.NewUser(t).Serve()
			return testkit.NewUser(t, env...)
		},
	} {
		t.Run(name, func(t *testing.T) { testNPRaces(t, user(t)) })
	}
}

func testNPRaces(t *testing.T, u *testkit.User) {
	// count requires every process to succeed or to fail with the given message.
	count := func(outputs []testkit.Output, success, refusal string) (n int) {
		for _, out := range outputs {
			if out.Code == 0 && strings.Contains(out.Stdout, success) {
				n++
			} else if out.Code != 0 && (out.Code != exitFailed || refusal == "" || !strings.Contains(out.Stderr, refusal)) {
				t.Fatalf("exit %d: %s", out.Code, out.Stderr)
			}
		}
		return n
	}
	started := count(npRace(u, func(int) []string { return []string{"s"} }), "Started", "")
	if listed := len(npJSON[tasks.SessionPage](t, u, "ls").Sessions); started != 1 || listed != 1 {
		t.Fatalf("%d processes started a session, and %d are listed; want 1", started, listed)
	}

	const rounds = 3
	for round := range rounds {
		count(npRace(u, func(i int) []string {
			return []string{"t", "a", "-t", "common", "-t", fmt.Sprint(round, i, " first"), "-t", fmt.Sprint(round, i, " second")}
		}), "", "")
	}
	list := npJSON[tasks.Plan](t, u, "r").Tasks
	if len(list) != 1+rounds*16*2 {
		t.Fatalf("there are %d tasks, want %d", len(list), 1+rounds*16*2)
	}
	for pair := range slices.Chunk(list[1:], 2) {
		if pair[1].Title != strings.Replace(pair[0].Title, "first", "second", 1) {
			t.Fatalf("%q is followed by %q", pair[0].Title, pair[1].Title)
		}
	}

	claim := func(int) []string {
		return []string{"t", "u", list[0].ID, "-s", "in_progress", "--if-status", "pending"}
	}
	if won := count(npRace(u, claim), "[in_progress] common", "is in_progress, not pending"); won != 1 {
		t.Fatalf("%d processes won the claim, want 1", won)
	}
	count(npRace(u, func(i int) []string { return []string{"t", "u", list[1+i].ID, "-s", "completed"} }), "", "")

	events := npJSON[tasks.EventPage](t, u, "e").Events
	if want := len(list) + 1 + 16; len(events) != want {
		t.Fatalf("there are %d events, want %d", len(events), want)
	}
	for i, e := range events {
		if e.Seq != int64(i+1) {
			t.Fatalf("event %d has seq %d", i+1, e.Seq)
		}
	}
}

func TestNPUnderItsOwnNameFromALinkedSubfolder(t *testing.T) {
	u := testkit.NewUser(t)
	sid := npJSON[tasks.Change](t, u, "start").Session.SID
	elsewhere := t.TempDir()
	testkit.Check(t, os.MkdirAll(u.Dir+"/a/b", 0o755))
	testkit.Check(t, os.Symlink(u.Dir+"/a/b", elsewhere+"/link"))
	testkit.Check(t, os.Symlink(testkit.Binary(t), elsewhere+"/np"))
	cmd := u.Command("g", "s", "-t", "Ship it")
	cmd.Path, cmd.Args[0], cmd.Dir = elsewhere+"/np", "np", elsewhere+"/link"
	cmd.Env = append(cmd.Env, "PWD="+cmd.Dir)
	testkit.Check(t, cmd.Run())

	page := npJSON[tasks.EventPage](t, u, "events", "--session", strings.ToLower(sid))
	if len(page.Events) != 1 || page.Events[0].Cmd != `np g s -t "Ship it"` {
		t.Errorf("events are %+v", page.Events)
	}
}

func TestNPPrintsThePlan(t *testing.T) {
	u := testkit.NewUser(t)
	session := npJSON[tasks.Change](t, u, "s").Session
	u.Run("np", "goal", "set", "-t", "Ship\x1b[2J", "-d", "one\r\n\ttwo\a")
	id := npJSON[tasks.Change](t, u, "task", "add", "-t", "a, b", "-t", "c\nd", "-d", "of c").TaskIDs
	for _, c := range []struct{ args, want string }{
		{"t u " + id[0] + " -s Completed", "Goal: Ship\\x1b[2J\n" + id[0] + " [completed] a, b\n" + id[1] + " [pending] c\\nd\n" +
			"Next: np t u " + id[1] + " -s in_progress --if-status pending\n"},
		{"t u " + id[1] + " -s in-progress", "Goal: Ship\\x1b[2J\n" + id[0] + " [completed] a, b\n" + id[1] + " [in_progress] c\\nd\n"},
		{"t ls -s completed", id[0] + " [completed] a, b\n"},
		{"r", "Session " + session.SID + " (active) in " + session.DirPath + "\nGoal: Ship\\x1b[2J\n  one\n      two\\a\n" +
			id[0] + " [completed] a, b\n" + id[1] + " [in_progress] c\\nd\n  of c\n"},
	} {
		if diff := cmp.Diff(c.want, u.Run(strings.Fields("np "+c.args)...)); diff != "" {
			t.Errorf("np %s (-want +got):\n%s", c.args, diff)
		}
	}
	for _, command := range []string{"s", "e", "ls"} {
		if out := u.Run("np", command); strings.ContainsAny(out, "\x1b\a") || !strings.Contains(out, `Ship\x1b[2J`) {
			t.Errorf("np %s printed %q", command, out)
		}
	}
	fields := slices.Sorted(maps.Keys(npJSON[map[string]json.RawMessage](t, u, "r")))
	if !slices.Equal(fields, []string{"goal", "session", "tasks"}) {
		t.Errorf("np r --json has the fields %v", fields)
	}
}

func TestNPErrorsSayWhatToRun(t *testing.T) {
	u := testkit.NewUser(t)
	u.Run("np", "s")
	for _, c := range []struct {
		args string
		code int
		hint string
	}{
		{"r -C ~", exitFailed, "`np s`"},
		{"s -C " + filepath.Join(u.Dir, "absent"), exitFailed, "not a directory"},
		{"a --session=", exitUsage, "is empty"},
		{"g u -t x -r y", exitFailed, "`np g s"},
		{"g s -t a -t b", exitUsage, "given twice"},
		{"t a fix it", exitUsage, `-t "TITLE"`},
		{"t a -t caf\xe9", exitUsage, "not UTF-8"},
		{"t a -t a -d b -d c", exitUsage, "no title of its own"},
		{"t u abcdef -s failed", exitUsage, "-r REASON"},
		{"t u abcdef -s done", exitUsage, "completed"},
		{"t u abcdef -s completed", exitFailed, "`np t ls`"},
		{"t u", exitUsage, "`np t ls`"},
		{"m", exitUsage, "`np r --json`"},
	} {
		if out := u.Try(strings.Fields("np " + c.args)...); out.Code != c.code || !strings.Contains(out.Stderr, c.hint) || out.Stdout != "" {
			t.Errorf("np %s: got %+v, want exit %d and %q", c.args, out, c.code, c.hint)
		}
	}
}

func TestNPPairsTitlesWithDescriptions(t *testing.T) {
	for args, want := range map[string]string{
		"-t A -d a -t B -d b": "[{A a} {B b}]",
		"-t A -t B -d a -d b": "[{A a} {B b}]",
		"-d a -t A":           "[{A a}]",
		"-t A -t B -d b -t C": "[{A } {B b} {C }]",
	} {
		u := testkit.NewUser(t)
		u.Run("np", "s")
		var got []tasks.NewTask
		for _, task := range npJSON[tasks.Change](t, u, strings.Fields("t a "+args)...).Tasks {
			got = append(got, tasks.NewTask{Title: task.Title, Description: task.Description})
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s gave %v, want %s", args, got, want)
		}
	}
}

func TestNPEventsCrossPages(t *testing.T) {
	u := testkit.NewUser(t)
	u.Run("np", "s")
	args := []string{"np", "t", "a"}
	for i := range 1010 {
		args = append(args, "-t", fmt.Sprint(i))
	}
	u.Run(args...)
	if events := npJSON[tasks.EventPage](t, u, "e", "--after", "5").Events; len(events) != 1005 || events[1004].Seq != 1010 {
		t.Errorf("got %d events, want 1005 that end at 1010", len(events))
	}
}
