package shell_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"tidemark/internal/testkit"
	"tidemark/internal/testkit/apptest"
	"tidemark/shared/database"
)

func TestCdIsSilentWhenTheSpoolFails(t *testing.T) {
	eachShell(t, func(r *rig) {
		const move = "\ncd $R/a; say STATUS; here\n"
		silent := func(script string) {
			r.t.Helper()
			got := r.script(script)
			r.want(got, "0 R/a")
			r.wantText("output", got.stdout+got.stderr, "")
		}
		silent("LOAD\nrm -r $TIDEMARK_HOME/spool" + move)
		r.wantIn(r.Try("doctor").Stdout, "spool is missing")

		// The first bd makes the folder again.
		r.want(r.script("LOAD\nrm -r $TIDEMARK_HOME/spool; bd ls; cd $R/a; cd $R/b; bd; here"), "R/a")

		if _, err := os.Stat("/dev/full"); err == nil {
			got := r.script("LOAD\nln -sf /dev/full $__tidemark_spool; cd $R/b; cd $R/c" + move)
			r.want(got, "0 R/a")
			// Fish reports a failed write itself, once.
			r.wantText("output", got.stdout+got.stderr, map[string]string{"fish": "write: No space left on device\n"}[r.shell])
		}

		silent("rm -r $TIDEMARK_HOME/spool; touch $TIDEMARK_HOME/spool\nLOAD" + move)
		out := r.Try("doctor")
		r.wantIn(out.Stdout, "the hook cannot record", "not a directory")
		if out.Code != 1 {
			r.t.Errorf("doctor exits with %d", out.Code)
		}
	})
}

func TestDamagedDatabase(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	path := filepath.Join(r.Home, "tidemark.db")
	testkit.Check(t, os.WriteFile(path, bytes.Repeat([]byte("garbage!"), 1024), 0o600))
	got := r.script(`LOAD
		cd $R/a; cd $R/b; bd; say STATUS; here
		tidemark doctor; say STATUS
		mv $TIDEMARK_HOME/tidemark.db $R/aside; bd; here`)
	r.want(got, "1 R/b 1 R/a")
	r.wantIn(got.stderr, "move it aside")
	r.wantIn(got.stdout, "move it aside", "shells with the hook: 1; changes of directory in their spools: 3")
}

func TestLockedDatabase(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	shell := r.open()
	shell.do("cd $R/a; bd ls >/dev/null")
	db := r.db()
	_, err := db.Maintain(t.Context(), database.Stmt("BEGIN IMMEDIATE"))
	testkit.Check(t, err)
	shell.do(`cd $R/b; say STATUS; tidemark doctor >$R/report & bd 2>$R/error; say STATUS; wait`)
	_, err = db.Maintain(t.Context(), database.Stmt("ROLLBACK"))
	testkit.Check(t, err)
	shell.do("bd; here")
	r.want(result{said: shell.said()}, "0 1 R/a")
	for _, name := range []string{"report", "error"} {
		text, err := os.ReadFile(filepath.Join(r.Dir, name))
		testkit.Check(t, err)
		r.wantIn(string(text), "another program holds the file")
	}
}

func TestOnlyVisitsAreFlushed(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	testkit.Tool(t, "strace")
	shell := r.open()
	calls := func(line string) string {
		shell.do(line + `; TIDEMARK_SPOOL=$__tidemark_spool strace -f -o $R/trace -e trace=fsync,fdatasync,truncate tidemark bd >/dev/null; say STATUS`)
		trace := testkit.Must(os.ReadFile(filepath.Join(r.Dir, "trace")))
		return strings.Join(regexp.MustCompile(`sync\(|\btruncate\(`).FindAllString(string(trace), -1), "")
	}
	r.wantText("calls of a move", calls("cd $R/a; cd $R/b; bd"), "")

	// With another connection open, no command checkpoints as it ends.
	shell.do("export TIDEMARK_SESSION=named; cd $R/a; cd $R/b; cd $R/c; bd")
	testkit.Exec(t, r.db(), "INSERT INTO meta VALUES ('in use', 1)")
	r.wantText("calls of a move in a named session", calls(":"), "")
	r.wantIn(calls("cd $R/d"), "sync(truncate(")
	r.want(result{said: shell.said()}, "0 0 0")
}

func TestServerHistory(t *testing.T) {
	server := apptest.Start(t)
	var fault atomic.Value
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		switch fault.Load() {
		case "stall":
			_, _ = io.Copy(io.Discard, req.Body)
			<-req.Context().Done()
		case "lose the answer":
			server.Router.ServeHTTP(httptest.NewRecorder(), req)
			w.WriteHeader(http.StatusBadGateway)
		default:
			server.Router.ServeHTTP(w, req)
		}
	}))
	defer front.Close()
	r := newRig(t, "bash", "TIDEMARK_URL="+front.URL, "TIDEMARK_TOKEN="+server.Token)

	// A server alone changes nothing.
	r.want(r.script("LOAD\ncd $R/e; bd; here"), "R")
	r.wantText("events on the server", r.stored(server.DB), "")

	r.Env = append(r.Env, "TIDEMARK_HISTORY=server")
	shell := r.open()
	for _, step := range [][2]string{{"stall", "cd $R/a"}, {"lose the answer", "cd $R/b"}, {"lose the answer", "cd $R/c"}} {
		fault.Store(step[0])
		shell.do(step[1] + "; bd 2>>$R/errors; say STATUS")
	}
	text, err := os.ReadFile(filepath.Join(r.Dir, "errors"))
	if testkit.Check(t, err); strings.Count(string(text), "will be sent later") != 3 {
		t.Errorf("bd said:\n%s", text)
	}

	// Delivery does not lean on idempotency keys, which expire.
	testkit.Exec(t, server.DB, "DELETE FROM idempotency")
	fault.Store("")
	shell.do("cd $R/d; bd 2; here; bd c; here; bd to /a/; here")
	r.want(result{said: shell.said()}, "1 1 1 R/b R/d R/a")
	r.wantText("events on the server", r.stored(server.DB), "R R/a R/b R/c R/d")
}
