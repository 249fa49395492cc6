package shell_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/google/go-cmp/cmp"

	"tidemark/internal/testkit"
	"tidemark/shared/database"
	"tidemark/shared/database/sqlite"
)

// rig runs one kind of real shell for one user. Scripts start in $R, which holds
// the directories a to e. They report with `say WORD...`, and with `here`, which
// says $PWD.
type rig struct {
	*testkit.User
	t     *testing.T
	shell string
	// load is the line that installs the hook, and status the last exit code.
	load, status string
}

func newRig(t *testing.T, shell string, env ...string) *rig {
	t.Helper()
	testkit.Tool(t, shell)
	r := &rig{User: testkit.NewUser(t, env...), t: t, shell: shell, load: `eval "$(tidemark init ` + shell + `)"`, status: "$?"}
	if shell == "fish" {
		r.load, r.status = "tidemark init fish | source", "$status"
	}
	r.Env = append(r.Env, "R="+r.Dir, "PWD="+r.Dir, "TERM=dumb")
	r.mkdir("a", "b", "c", "d", "e")
	return r
}

func eachShell(t *testing.T, test func(*rig)) {
	t.Helper()
	t.Parallel()
	for _, shell := range []string{"bash", "zsh", "fish"} {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, shell))
		})
	}
}

func (r *rig) mkdir(names ...string) {
	r.t.Helper()
	for _, name := range names {
		testkit.Check(r.t, os.MkdirAll(filepath.Join(r.Dir, name), 0o755))
	}
}

// result is what a script said and printed, with $R written as R.
type result struct {
	said           []string
	stdout, stderr string
}

// command returns the shell without start-up files, the text to give it, and a
// function that reads what it has said.
func (r *rig) command(script string, args ...string) (*exec.Cmd, string, func() []string) {
	log := filepath.Join(r.t.TempDir(), "log")
	prelude := `say() { printf '%s\0' "$@" >>|"$LOG"; }; here() { say "$PWD"; }`
	switch r.shell {
	case "bash":
		prelude, args = strings.Replace(prelude, ">>|", ">>", 1), append([]string{"--norc", "--noprofile"}, args...)
	case "zsh":
		args = append([]string{"-f"}, args...)
	case "fish":
		prelude = `function say; printf '%s\0' $argv >>$LOG; end; function here; say $PWD; end`
		args = append([]string{"--no-config"}, args...)
	}
	ctx, cancel := context.WithTimeout(r.t.Context(), 3*time.Minute)
	r.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, testkit.Tool(r.t, r.shell), args...)
	cmd.Dir, cmd.Env = r.Dir, append(slices.Clone(r.Env), "LOG="+log)
	text := prelude + "\n" + strings.NewReplacer("LOAD", r.load, " STATUS", " "+r.status, "\t", "").Replace(script) + "\n"
	return cmd, text, func() []string {
		data, _ := os.ReadFile(log) // a script may say nothing
		words := strings.Split(r.short(string(data)), "\x00")
		return words[:len(words)-1]
	}
}

func (r *rig) short(text string) string { return strings.ReplaceAll(text, r.Dir, "R") }

// script runs text without a terminal. LOAD and STATUS stand for the shell's own forms.
func (r *rig) script(script string) result {
	r.t.Helper()
	cmd, text, said := r.command(script)
	var stdout, stderr bytes.Buffer
	cmd.Args, cmd.Stdout, cmd.Stderr = append(cmd.Args, "-c", text+"true"), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		r.t.Errorf("%s: %v\n%s", r.shell, err, &stderr)
	}
	return result{said(), r.short(stdout.String()), r.short(stderr.String())}
}

// typed enters the lines at an interactive shell's prompt. All that the terminal
// showed is in stdout.
func (r *rig) typed(script string) result {
	r.t.Helper()
	cmd, text, said := r.command(script, "-i")
	terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 50, Cols: 400})
	testkit.Check(r.t, err)
	defer func() { _ = terminal.Close() }()
	go func() { _, _ = io.WriteString(terminal, strings.ReplaceAll(text, "<TAB>", "\t")+"exit 0\n") }()
	screen, _ := io.ReadAll(terminal) // the end of a terminal is an error
	if err := cmd.Wait(); err != nil {
		r.t.Errorf("%s: %v\n%s", r.shell, err, screen)
	}
	return result{said: said(), stdout: r.short(string(screen))}
}

// live is a shell that stays open while a test does other things.
type live struct {
	r    *rig
	cmd  *exec.Cmd
	in   io.WriteCloser
	out  *bufio.Reader
	said func() []string
}

func (r *rig) open() *live {
	r.t.Helper()
	// Fish reads a script to its end before it runs any of it.
	loop := `while read -r line; do eval "$line"; echo; done`
	if r.shell == "fish" {
		loop = `while read -l line; eval $line; echo; end`
	}
	cmd, text, said := r.command("LOAD\n" + loop)
	cmd.Args, cmd.Stderr = append(cmd.Args, "-c", text), r.t.Output()
	in, err := cmd.StdinPipe()
	testkit.Check(r.t, err)
	out, err := cmd.StdoutPipe()
	testkit.Check(r.t, err)
	testkit.Check(r.t, cmd.Start())
	l := &live{r, cmd, in, bufio.NewReader(out), said}
	r.t.Cleanup(l.close)
	l.do("true")
	return l
}

// do runs a line that prints nothing, and waits for it.
func (l *live) do(line string) {
	l.r.t.Helper()
	_, err := fmt.Fprintln(l.in, strings.ReplaceAll(line, "STATUS", l.r.status))
	testkit.Check(l.r.t, err)
	_, err = l.out.ReadString('\n')
	testkit.Check(l.r.t, err)
}

func (l *live) close() {
	_ = l.in.Close()
	_ = l.cmd.Wait()
}

// want compares what a script said with words between spaces.
func (r *rig) want(got result, words string) {
	r.t.Helper()
	if diff := cmp.Diff(strings.Fields(words), got.said); diff != "" {
		r.t.Errorf("said (-want +got):\n%s\nstdout: %s\nstderr: %s", diff, got.stdout, got.stderr)
	}
}

func (r *rig) wantText(what, got, want string) {
	r.t.Helper()
	if got != want {
		r.t.Errorf("%s = %q, want %q", what, got, want)
	}
}

func (r *rig) wantIn(got string, parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			r.t.Errorf("%q is not in:\n%s", part, got)
		}
	}
}

func (r *rig) db() *sqlite.DB {
	r.t.Helper()
	db, err := sqlite.Open(sqlite.Config{Path: filepath.Join(r.Home, "tidemark.db"), MustExist: true})
	testkit.Check(r.t, err)
	r.t.Cleanup(func() { testkit.Check(r.t, db.Close()) })
	return db
}

// stored returns the paths of all events, oldest first, between spaces.
func (r *rig) stored(db database.DB) string {
	r.t.Helper()
	rows := testkit.Exec(r.t, db, "SELECT group_concat(path, ' ') FROM (SELECT path FROM events ORDER BY id)")
	return r.short(rows.First().Text(0))
}

func (r *rig) spools() []string {
	r.t.Helper()
	paths, err := filepath.Glob(filepath.Join(r.Home, "spool", "*"))
	testkit.Check(r.t, err)
	return paths
}
