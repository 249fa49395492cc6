package app_test

import (
	"context"
	"crypto/rand"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/app"
	"tidemark/shared/cleanup"
	"tidemark/shared/database"
)

// readWhole lists what cleanup may read from end to end, and why that does not
// grow with the live rows.
var readWhole = map[string]string{
	"cleanup_job":                     "a row per job",
	"cleanup_period":                  "a row per period",
	"cleanup_total":                   "a row per counter",
	"drive_total":                     "one row",
	"canvas_missing":                  "it holds only work to do",
	"idx_drive_pack_sparse":           "it holds only work to do",
	"idx_deletion_record_executed_at": "read newest first, up to a limit",
}

// scans returns the steps of a statement's plan that read a stored table without
// narrowing it by an index.
func scans(t *testing.T, db database.DB, statement database.Statement) []string {
	t.Helper()
	plan := testkit.Exec(t, db, "EXPLAIN QUERY PLAN ?", statement)
	var computed, found []string
	for _, row := range plan {
		if verb, name, _ := strings.Cut(row.Text(3), " "); verb == "CO-ROUTINE" || verb == "MATERIALIZE" {
			computed = append(computed, name)
		}
	}
	for _, row := range plan {
		step := strings.TrimSuffix(row.Text(3), " LEFT-JOIN")
		words := strings.Fields(step)
		switch {
		case words[0] != "SCAN" && words[0] != "SEARCH":
		case words[0] == "SEARCH" && strings.HasSuffix(step, ")") && !strings.Contains(step, "AUTOMATIC") && !strings.Contains(step, "ANY("):
		case strings.Contains(step, "CONSTANT ROW"), strings.Contains(step, "VIRTUAL TABLE"), slices.Contains(computed, words[1]):
		case readWhole[words[1]] != "", readWhole[words[len(words)-1]] != "":
		default:
			found = append(found, step)
		}
	}
	return found
}

// giveEveryJobWork leaves data of every kind, since a job sends some statements
// only when it finds something.
func giveEveryJobWork(t *testing.T, s *apptest.Server) {
	t.Helper()
	for _, r := range [][2]string{
		{"/v1/history/record", `{"session":"s","paths":["/a","/b"]}`}, {"/v1/history/back", `{"session":"s"}`},
		{"/v1/canvases", ""},
	} {
		if reply := s.Do("POST", r[0], r[1]); reply.Status >= 300 {
			t.Fatalf("POST %s: %+v", r[0], reply)
		}
	}
	testkit.Exec(t, s.DB, "INSERT INTO drawing_tile VALUES ('gone', NULL, 0, 0, 0, 'tiles/gone/a.png', 1, 0)")
	for _, key := range []string{"tiles/gone/b.png", "ogp/gone/a.png"} {
		testkit.Check(t, s.Objects.Put(t.Context(), key, []byte("x"), "image/png"))
	}

	// Deleting the larger file leaves their pack over half dead.
	u := testkit.NewUser(t, "TIDEMARK_URL="+s.URL, "TIDEMARK_TOKEN="+s.Token)
	for name, size := range map[string]int{"large": 100, "small": 1} {
		testkit.Check(t, os.WriteFile(filepath.Join(u.Dir, name), []byte(strings.Repeat(rand.Text(), size)), 0o600))
	}
	u.Run("sync", u.Dir, "--drive", "d")
	testkit.Check(t, os.Remove(filepath.Join(u.Dir, "large")))
	u.Run("sync", u.Dir, "--drive", "d")
}

func plantRuns(t *testing.T, db database.DB) {
	t.Helper()
	for _, table := range []string{"cb_task_runs", "cb_flow_runs"} {
		testkit.Exec(t, db, "INSERT INTO "+table+" (owner, name, status, started_at, terminal_at) VALUES ('o', 'n', 'failed', 1, 1)")
	}
	for _, table := range []string{"cb_step_runs", "cb_map_runs"} {
		testkit.Exec(t, db, "INSERT INTO "+table+" (owner, name, flow_id, flow_name, status, started_at, terminal_at) VALUES ('o', 'n', 0, 'n', 'failed', 1, 1)")
	}
}

func TestEveryCleanupQueryUsesAnIndex(t *testing.T) {
	apptest.EachDB(t, func(t *testing.T, s *apptest.Server) {
		if len(scans(t, s.DB, database.Stmt("DELETE FROM canvas WHERE name = ?", "x"))) == 0 {
			t.Fatal("a scan goes unnoticed")
		}
		giveEveryJobWork(t, s)

		var sent []database.Statement
		s.Hooks.Before = func(call testkit.Call) error {
			sent = append(sent, call.Statements...)
			return nil
		}
		// Time flies, so that jobs stop early, measure their backlog and go on.
		s.Hooks.After = func(testkit.Call) error {
			s.Clock.Advance(time.Minute)
			return nil
		}
		counted := map[string]bool{}
		for _, mode := range []string{"off", "tables", "export"} {
			s.Clock.Advance(500 * 24 * time.Hour)
			a, err := app.New(app.Config{DB: s.Hooks, Objects: s.Objects, Now: s.Clock.Now, Getenv: apptest.Getenv([]string{"TIDEMARK_RUNS_ARCHIVE=" + mode})})
			testkit.Check(t, err)
			for _, request := range []cleanup.Request{{}, {Jobs: []string{"runs"}, RunName: "n"}} {
				plantRuns(t, s.DB)
				for _, request.DryRun = range []bool{true, false} {
					runToTheEnd(t, a.Cleanup, request, counted)
				}
			}
		}
		for _, counter := range []string{
			"tasks_archived", "flows_deleted", "canvases_deleted", "orphaned_tiles_deleted", "orphaned_ogp_deleted",
			"sessions_deleted", "versions_deleted", "packs_repacked", "packs_deleted", "audit_records_deleted",
		} {
			if !counted[counter] {
				t.Errorf("no run counted %s, so its statements may not have been sent", counter)
			}
		}

		seen := map[string]bool{}
		for _, statement := range sent {
			if text := flatten(statement); !seen[text] {
				seen[text] = true
				if found := scans(t, s.DB, statement); len(found) > 0 {
					t.Errorf("%q in\n%s", found, text)
				}
			}
		}
		t.Logf("checked %d different statements", len(seen))
	})
}

func runToTheEnd(t *testing.T, engine *cleanup.Engine, request cleanup.Request, counted map[string]bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 25*time.Minute)
	defer cancel()
	for more := true; more; {
		result, err := engine.Run(ctx, request)
		if err != nil || len(result.Errors) > 0 {
			t.Fatal(err, result.Errors)
		}
		for _, job := range result.Jobs {
			for counter := range job.Counts {
				counted[counter] = counted[counter] || !result.DryRun
			}
		}
		more, request.Continue = result.More, result.ID
	}
}

// flatten returns a statement's SQL, followed by that of its fragments.
func flatten(statement database.Statement) string {
	text := strings.Join(strings.Fields(statement.SQL), " ")
	for _, arg := range statement.Args {
		if fragment, ok := arg.(database.Statement); ok {
			text += " [" + flatten(fragment) + "]"
		}
	}
	return text
}
