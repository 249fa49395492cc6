package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"tidemark/internal/testkit"
	"tidemark/shared/database"
)

// withOldRun returns a user's database, which is a year old and holds a run that
// ended 40 days ago.
func withOldRun(t *testing.T, u *testkit.User) database.DB {
	u.Run("run", "old", "--", "true")
	db := embeddedDatabaseOf(t, u)
	testkit.Exec(t, db, "UPDATE meta SET value = ? WHERE key = 'created_at'", time.Now().AddDate(-1, 0, 0).UnixMilli())
	testkit.Exec(t, db, "INSERT INTO cb_task_runs (owner, name, status, started_at, terminal_at) VALUES ('local', 'aged', 'failed', ?1, ?1)", time.Now().AddDate(0, 0, -40).UnixMilli())
	return db
}

func TestABackgroundCleanupHonoursAPeriodThatItWasNotGiven(t *testing.T) {
	for keep, want := range map[string]int64{"": 0, "task-runs=forever": 1} {
		u := testkit.NewUser(t, "TIDEMARK_KEEP="+keep)
		db := withOldRun(t, u)
		u.Env = append(u.Env, "TIDEMARK_KEEP=", "TIDEMARK_AUTO_CLEANUP=")
		u.Run("runs")
		for testkit.Int(t, db, "SELECT count(duration_ms) - (SELECT count(*) FROM cleanup_lock) FROM deletion_record") < 1 {
			time.Sleep(20 * time.Millisecond)
		}
		if left := testkit.Int(t, db, "SELECT count(*) FROM cb_task_runs WHERE name = 'aged'"); left != want {
			t.Errorf("with %q, %d old runs are left, want %d", keep, left, want)
		}
	}
}

func TestThisMachinesPeriodsNeverShortenAServers(t *testing.T) {
	operator := testkit.NewUser(t, "TIDEMARK_KEEP=task-runs=50d")
	withOldRun(t, operator)
	_, server := operator.Serve()
	forecast := []string{"cleanup", "--dry-run", "--as-of", time.Now().AddDate(0, 0, 20).Format(time.DateOnly)}
	for _, c := range []struct {
		keep string
		args []string
		gone bool
	}{{"task-runs=1d", forecast[:2], false}, {"task-runs=1d", append(forecast[:2:2], "--keep", "task-runs=1d"), true}, {"", forecast, true}, {"task-runs=90d", forecast, false}} {
		output := testkit.NewUser(t, append(slices.Clone(server), "TIDEMARK_KEEP="+c.keep)...).Run(c.args...)
		if strings.Contains(output, "1 task deleted") != c.gone {
			t.Errorf("%+v:\n%s", c, output)
		}
	}
}
