package shell_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"tidemark/internal/testkit"
)

func TestCompletion(t *testing.T) {
	eachShell(t, func(r *rig) {
		switch r.shell {
		case "fish":
			got := r.script("LOAD\ncd $R/a; cd $R/b; complete -C 'bd '")
			r.wantIn(got.stdout, "cancel\tundo", "1\tR/a\n", "2\tR\n")
		case "zsh":
			got := r.typed("autoload compinit; compinit -u -D; LOAD\ncd $R/a; cd $R/b\nbd canc<TAB>; say STATUS\nbd 2<TAB>; here")
			r.want(got, "1 R")
		default:
			r.want(r.typed("LOAD\ncd $R/a; bd\nbd canc<TAB>; here"), "R/a")
		}
	})
}

func TestCompletionOfAJump(t *testing.T) {
	eachShell(t, func(r *rig) {
		const odd = "Quite $(odd) 'name'"
		r.mkdir("work/zebra", "work/zebu", odd)
		r.Env = append(r.Env, "ODD="+odd)
		const visit = "LOAD\ncd $R/work/zebra; cd $R/work/zebu; cd \"$R/$ODD\"; cd $R; rmdir $R/work/zebu\n"
		if r.shell == "fish" {
			r.wantText("choices", r.script(visit+"complete -C 'bd to work ze'; complete -C 'bd to work/z'; complete -C 'bd to qui'").stdout,
				"zebra\nwork/zebra\n"+odd+"\n")
			return
		}
		setup := map[string]string{"zsh": "autoload compinit; compinit -u -D; "}[r.shell]
		// The function shows what the line became.
		got := r.typed(setup + visit + "bd() { say \"$*\"; }\nbd to work ze<TAB>\nbd to work/z<TAB>\nbd to qui<TAB>\nbd import auto<TAB>")
		r.wantText("lines", strings.Join(got.said, ","), "to work zebra,to work/zebra,to "+odd+",import autojump")
	})
}

func TestAnExactMatchWins(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	r.mkdir("app/src", "app-old")
	r.want(r.script("LOAD\ncd $R/app/src; cd $R/app\n"+strings.Repeat("cd $R/app-old; cd $R\n", 5)+
		"bd to app; here; bd to $R/app; here; cd $R; bd to ap; here"), "R/app R/app R/app-old")
}

func TestAJumpToWhereTheShellIsSaysSo(t *testing.T) {
	eachShell(t, func(r *rig) {
		r.mkdir("zebra")
		got := r.script("LOAD\ncd $R/zebra; bd to zebr; say STATUS; here")
		r.want(got, "0 R/zebra")
		r.wantText("stderr", got.stderr, "Only the current directory matches.\n")
	})
}

// answer runs a script at a terminal, and types keys once the screen shows a text.
func (r *rig) answer(script, shown, keys string) result {
	r.t.Helper()
	cmd, text, said := r.command(script)
	cmd.Args, cmd.Env = append(cmd.Args, "-c", text+"true"), append(cmd.Env, "TERM=xterm")
	terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 50, Cols: 400})
	testkit.Check(r.t, err)
	defer func() { _ = terminal.Close() }()
	var screen []byte
	for buffer := make([]byte, 4096); err == nil && !strings.Contains(string(screen), shown); {
		var n int
		n, err = terminal.Read(buffer)
		screen = append(screen, buffer[:n]...)
		// Fzf asks the terminal where the cursor is.
		if strings.Contains(string(buffer[:n]), "\x1b[6n") {
			_, _ = io.WriteString(terminal, "\x1b[1;1R")
		}
	}
	_, _ = io.WriteString(terminal, keys)
	rest, _ := io.ReadAll(terminal) // the end of a terminal is an error
	testkit.Check(r.t, cmd.Wait())
	return result{said: said(), stdout: r.short(string(screen) + string(rest))}
}

func TestPicker(t *testing.T) {
	eachShell(t, func(r *rig) {
		testkit.Tool(r.t, "fzf")
		r.mkdir("zebra", "zebra\nfoal")
		r.Env = append(r.Env, "FOAL=zebra\nfoal", "FZF_DEFAULT_OPTS=--print-query --multi --read0 --print0")
		r.script("LOAD\ncd \"$R/$FOAL\"; cd $R/zebra")
		const pick = "LOAD\nbd pick zebra; say STATUS; here"
		r.wantText("second in fzf", strings.Join(r.answer(pick, "foal", "\x0e\r").said, " "), "0 R/zebra\nfoal")
		r.want(r.answer(pick, "foal", "\x07"), "1 R")

		r.Env = append(r.Env, "PATH="+filepath.Dir(r.Binary))
		got := r.answer(pick, "Number: ", "1\n")
		r.want(got, "0 R/zebra")
		r.wantIn(got.stdout, ` 2  R/zebra\nfoal`)
		got = r.answer(pick, "Number: ", "3\n")
		r.want(got, "1 R")
		r.wantIn(got.stdout, "not a number from 1 to 2")
	})
}

func TestImportFromTheRealPrograms(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash", "TIDEMARK_EXCLUDE=hush")
	r.wantIn(r.Try("bd", "import").Stderr, "db.zo", "import PROGRAM FILE")
	r.mkdir("from zoxide", "from autojump", "from|z", "hush")
	for _, line := range [][]string{
		{"zoxide", "add", "from zoxide"}, {"zoxide", "add", "from zoxide"}, {"zoxide", "add", "hush"},
		{"autojump", "--add", "from autojump"}, {"autojump", "--add", "from autojump"}, {"autojump", "--add", "from autojump"},
	} {
		cmd := exec.CommandContext(t.Context(), testkit.Tool(t, line[0]), line[1], filepath.Join(r.Dir, line[2]))
		cmd.Env = append([]string{"AUTOJUMP_SOURCED=1"}, r.Env...)
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%q: %v\n%s", line, err, output)
		}
	}
	r.write("z-data", fmt.Sprintf("%s/from|z|4.6|%d\nrubbish\n", r.Dir, time.Now().AddDate(-2, 0, 0).Unix()))
	got := r.script(`LOAD
		_Z_DATA=$R/z-data
		bd import; say STATUS; bd import zoxide; say STATUS; bd import $R/z-data; say STATUS; bd import z $R/none; say STATUS
		tidemark cleanup --job history >/dev/null
		bd to zoxide; here; bd to autojump; here; bd to '|z'; here`)
	r.wantText("said", strings.Join(got.said, ","), "1,0,2,1,R/from zoxide,R/from autojump,R/from|z")
	r.wantIn(got.stdout, "Imported 1 directory from zoxide", "; 1 excluded.", "from z (R/z-data); 1 unreadable.")
	r.wantIn(got.stderr, `line 2: "rubbish" is not of the form PATH|RANK|TIME`, "R/none: no such file")
	// The first two have been jumped to, and that has been delivered.
	rows := testkit.Exec(t, r.db(), "SELECT group_concat(visits, ' ') FROM (SELECT visits FROM directories WHERE instr(folded, '/from') OR instr(folded, 'hush') ORDER BY path)")
	r.wantText("visits", rows.First().Text(0), "4 3 5")
}

func (r *rig) write(name, text string) {
	r.t.Helper()
	r.mkdir(filepath.Dir(name))
	testkit.Check(r.t, os.WriteFile(filepath.Join(r.Dir, name), []byte(text), 0o700))
}
