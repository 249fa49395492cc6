package shell_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"tidemark/internal/testkit"
)

func TestEachShellHasItsOwnSession(t *testing.T) {
	eachShell(t, func(r *rig) {
		// The inner shell inherits all that can be exported.
		inner, text, said := r.command("LOAD\nbd; say STATUS; cd $R/c; bd 9; here")
		r.Env = append(r.Env, "INNER="+text)
		start := inner.Env[len(inner.Env)-1] + " " + strings.Join(inner.Args, " ") + ` -c "$INNER"`
		exportAll := map[string]string{"bash": "set -a\n", "zsh": "setopt all_export\n"}[r.shell]
		got := r.script(exportAll + "LOAD\ncd $R/a; cd $R/b\nenv " + start + "\nbd; here\nenv " + start)
		r.want(got, "R/a")
		r.want(result{said: said()}, "1 R/b 1 R/a")
		if n := testkit.Int(r.t, r.db(), "SELECT count(*) FROM sessions"); n != 3 {
			r.t.Errorf("%d sessions, want 3", n)
		}
	})
}

func TestExecKeepsTheSession(t *testing.T) {
	eachShell(t, func(r *rig) {
		// Each shell becomes the next: itself, then one of another kind, and itself again.
		other := *r
		other.shell = map[string]string{"bash": "zsh", "zsh": "fish", "fish": "bash"}[r.shell]
		other.load = map[string]string{"fish": "tidemark init fish | source"}[other.shell]
		other.load = cmp.Or(other.load, `eval "$(tidemark init `+other.shell+`)"`)
		become := func(next *rig, name, script string) (string, func() []string) {
			cmd, text, said := next.command("LOAD\n" + script)
			r.Env = append(r.Env, name+"="+text)
			return "\nexec env " + cmd.Env[len(cmd.Env)-1] + " " + strings.Join(cmd.Args, " ") + ` -c "$` + name + `"`, said
		}
		last, lastSaid := become(r, "LAST", "cd $R/e; bd; here; bd; here; bd; here")
		third, _ := become(&other, "THIRD", "cd $R/d"+last)
		second, secondSaid := become(r, "SECOND", "bd c; here; bd 2; here; cd $R/c"+third)
		got := r.script("LOAD\ncd $R/a; cd $R/b; bd" + second)
		r.want(result{said: append(secondSaid(), lastSaid()...), stderr: got.stderr}, "R/b R R/d R/c R/b")
		r.wantText("events", r.stored(r.db()), "R R/a R/b R/c R/d R/e")
	})
}

func TestNamedSessionIsShared(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash", "TIDEMARK_SESSION=the team's")
	first, second := r.open(), r.open()
	second.do("cd .")
	first.do("cd $R/a")
	second.do("cd $R/b")
	first.do("cd $R/c; bd; here; bd; here")
	first.do("TIDEMARK_SESSION=other; bd 2>/dev/null; say STATUS; cd $R/e; bd; here")
	r.want(result{said: first.said()}, "R/b R/a 1 R/a")
}

func TestEndedShellsAreSwept(t *testing.T) {
	eachShell(t, func(r *rig) {
		running := r.open()
		r.script("LOAD\ncd $R/e")
		r.script("cd $R/a\nLOAD\nbd ls")
		r.wantText("events", r.stored(r.db()), "R/a R R/e")
		if spools := r.spools(); len(spools) != 2 {
			r.t.Errorf("spools = %q, want those of the running shell and the last", spools)
		}

		// A shell that was taken for ended loses nothing.
		running.do("cd $R/b; cd $R/a; bd")
		idle := r.open()
		idle.do("cd $R/e")
		long := time.Now().AddDate(0, 0, -8)
		for _, path := range r.spools() {
			testkit.Check(r.t, os.Chtimes(path, long, long))
		}
		r.Run("bd", "to", "b")
		if spools := r.spools(); len(spools) != 0 {
			r.t.Errorf("spools = %q, want none", spools)
		}
		running.do("bd c; here; cd $R/c; cd $R/d; bd; here; bd 2; here; bd; here")
		r.want(result{said: running.said()}, "R/a R/c R/b R")
		idle.do("cd $R/c; bd; here")
		r.want(result{said: idle.said()}, "R/e")
	})
}

func TestSixteenShellsAtOnce(t *testing.T) {
	r := newRig(t, "bash")
	var group sync.WaitGroup
	for i := range 16 {
		r.mkdir(fmt.Sprint("own", i))
		group.Go(func() {
			got := r.script(fmt.Sprintf("LOAD\ncd $R/own%d; cd $R/b; bd; here; bd c; here; bd to own%[1]d/; here", i))
			r.want(got, fmt.Sprintf("R/own%d R/b R/own%[1]d", i))
			r.wantText("stderr", got.stderr, "")
		})
	}
	group.Wait()
}

func TestCleanupRunsFromOrdinaryUse(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	for _, session := range []string{"expired", "current", "recent"} {
		r.script("TIDEMARK_SESSION=" + session + "\nLOAD\ncd $R/a; bd ls")
	}
	db, day := r.db(), (24 * time.Hour).Milliseconds()
	testkit.Exec(t, db, "UPDATE sessions SET last_seen_at = last_seen_at - ? * iif(session_key = 'recent', 179, 181)", day)
	testkit.Exec(t, db, "UPDATE meta SET value = value - ? WHERE key = 'created_at'", 200*day)

	// The file is cleaned whatever servers are set. Nothing listens on port 0.
	r.Env = append(r.Env, "TIDEMARK_AUTO_CLEANUP=on", "TIDEMARK_SESSION=current",
		"TIDEMARK_URL=http://127.0.0.1:0", "TIDEMARK_DB_URL=http://127.0.0.1:0", "TIDEMARK_BUCKET=elsewhere")
	r.wantText("listing", r.short(r.Run("bd", "ls")), "1  R\n")
	for deadline := time.Now().Add(2 * time.Minute); testkit.Int(t, db,
		"SELECT count(*) FROM deletion_record WHERE duration_ms IS NOT NULL AND NOT EXISTS (SELECT 1 FROM cleanup_lock)") == 0; {
		if time.Now().After(deadline) {
			t.Fatal("no cleanup ran")
		}
		time.Sleep(20 * time.Millisecond)
	}
	left := testkit.Exec(t, db, "SELECT group_concat(DISTINCT session_key) FROM (SELECT session_key FROM events ORDER BY id)")
	r.wantText("sessions left", left.First().Text(0), "current,recent")
}

func TestEarlierSpoolIsDelivered(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash", "TIDEMARK_SESSION=named one")
	testkit.Check(t, os.CopyFS(filepath.Join(r.Home, "spool"), os.DirFS("internal/spool/testdata/v1")))
	r.wantText("match", r.Run("bd", "to", "usr"), "/usr\n")
	r.wantText("step back", r.Run("bd"), "/tmp\n")
	r.wantText("events", r.stored(r.db()), "/ /usr /tmp /tmp/tidemark-fixture/line\nbreak /tmp/tidemark-fixture/caf\xe9 /etc / /usr / /usr")
}

func TestARelativeHomeStaysWhereTheScriptWasLoaded(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.Env = append(r.Env, "TIDEMARK_HOME=state")
		got := r.script("LOAD\ncd $R/a; cd $R/b; bd; here; cd $R/c; bd to /b; here")
		testkit.Equal(r.t, "directories", got.said, []string{"R/a", "R/b"})
		testkit.Equal(r.t, "further homes", testkit.Must(filepath.Glob(filepath.Join(r.Dir, "*", "state"))), nil)
	})
}
