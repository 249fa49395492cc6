package shell_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"tidemark/internal/testkit"
)

func TestHookStartsNoProcess(t *testing.T) {
	eachShell(t, func(r *rig) {
		strace := testkit.Tool(r.t, "strace")
		r.Env = append(r.Env, "TIDEMARK_EXCLUDE=node_modules:/nowhere/*")
		r.script("LOAD")
		forks := func(script string) int {
			trace := filepath.Join(r.t.TempDir(), "trace")
			cmd, text, _ := r.command("LOAD\n" + script)
			cmd.Path, cmd.Args = strace, append(append([]string{strace, "-o", trace, "-e", "trace=process"}, cmd.Args...), "-c", text+"true")
			testkit.Check(r.t, cmd.Run())
			data, err := os.ReadFile(trace)
			testkit.Check(r.t, err)
			calls := strings.Count(string(data), "\nclone") + strings.Count(string(data), "fork(")
			return calls - strings.Count(string(data), "CLONE_THREAD")
		}
		// Loading runs tidemark, which shows that the count sees processes.
		if idle, busy := forks(""), forks(strings.Repeat("cd $R/a; cd $R/b\n", 10)); idle == 0 || busy != idle {
			r.t.Errorf("%d processes with no cd, and %d with twenty", idle, busy)
		}
	})
}

func TestBashPromptCommands(t *testing.T) {
	const report = `say "$?,${PIPESTATUS[*]}"`
	for name, setup := range map[string]string{
		"string":    `PROMPT_COMMAND='` + report + `'; LOAD`,
		"semicolon": `PROMPT_COMMAND='` + report + `; '; LOAD`,
		"comment":   `PROMPT_COMMAND='` + report + ` # note'; LOAD`,
		"array":     `PROMPT_COMMAND=(: '` + report + `'); LOAD`,
		"exported":  `export PROMPT_COMMAND='` + report + `;'; LOAD; [[ $(printenv PROMPT_COMMAND) == say* ]] || exit 1`,
		"set later": `LOAD; PROMPT_COMMAND='` + report + `'`,
		"appended":  `LOAD; PROMPT_COMMAND+=('` + report + `')`,
		"twice":     `PROMPT_COMMAND='` + report + `'; LOAD; LOAD`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, "bash")
			// Only the prompt can see a builtin cd.
			got := r.typed("set -u -o noclobber; " + setup + `
				builtin cd $R/a; (exit 3) | (exit 4)
				say "typed:$?,${PIPESTATUS[*]}"; builtin cd $R/b
				bd; here`)
			r.wantText("said", strings.Join(got.said, " "), "0,0 4,3 4 typed:4,3 4 0,0 R/a 0,0")
			if strings.Contains(got.stdout, "bash: ") {
				t.Errorf("bash complained:\n%s", got.stdout)
			}
		})
	}
}

func TestStrictOptionsAndStatus(t *testing.T) {
	options := map[string]string{
		"bash": "set -euC -o pipefail; shopt -s expand_aliases failglob; IFS=/; alias printf=false bd=false",
		"zsh":  "setopt no_unset no_clobber err_return ksh_arrays sh_word_split glob_subst warn_create_global; alias printf=false bd=false",
		"fish": "set -g IFS /",
	}
	eachShell(t, func(r *rig) {
		r.mkdir("x *")
		got := r.typed(options[r.shell] + `
			LOAD
			cd "$R/x *"
			LOAD
			cd "$R/b" && false && true
			say STATUS
			bd; here
			bd; here`)
		r.wantText("said", strings.Join(got.said, ","), "1,R/x *,R")
		if strings.Contains(got.stdout, "__tidemark") {
			r.t.Errorf("the shell complained:\n%s", got.stdout)
		}
	})
}

func TestBesideZoxide(t *testing.T) {
	eachShell(t, func(r *rig) {
		testkit.Tool(r.t, "zoxide")
		r.Env = append(r.Env, "_ZO_DATA_DIR="+r.t.TempDir())
		r.mkdir("unmistakable")
		zoxide := strings.Replace(r.load, "tidemark", "zoxide", 1)
		for _, order := range []string{"LOAD\n" + zoxide, zoxide + "\nLOAD"} {
			r.want(r.typed(order+`
				cd $R/unmistakable
				cd $R/b
				z unmistakable
				here
				cd $R/c
				bd; here
				bd; here`), "R/unmistakable R/unmistakable R/b")
		}
	})
}

func TestSubshellsLeaveTheSessionAlone(t *testing.T) {
	for _, shell := range []string{"bash", "zsh"} {
		t.Run(shell, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, shell)
			r.want(r.script(`LOAD
				cd $R/a; pushd $R/b; (cd $R/e); popd; cd $R/c
				(bd 2; here); cd $R/d | cat
				bd; here; (bd c; here); bd; here`), "R/b R/a R/c R/b")
			r.wantText("events", r.stored(r.db()), "R R/a R/b R/a R/c")
		})
	}
}

func TestBashKeepsAnotherCd(t *testing.T) {
	t.Parallel()
	r := newRig(t, "bash")
	r.want(r.typed(`cd() { say mine; builtin cd "$@"; }; LOAD
		cd $R/a
		cd $R/b
		bd; here`), "mine mine R/a")
}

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

func TestFilesArePrivate(t *testing.T) {
	eachShell(t, func(r *rig) {
		home := filepath.Join(r.Home, `new 'home' \ $x`)
		r.Env = append(r.Env, "TIDEMARK_HOME="+home)
		r.want(r.script("umask 002\nLOAD\ncd $R/a; bd; here"), "R")
		r.wantText("umask", strings.TrimLeft(r.script("umask 002\nLOAD\ncd $R/a; umask").stdout, "0"), "2\n")
		seen := 0
		testkit.Check(r.t, filepath.Walk(home, func(path string, info fs.FileInfo, err error) error {
			if seen++; err == nil && info.Mode().Perm()&0o077 != 0 {
				r.t.Errorf("%s has mode %v", path, info.Mode())
			}
			return err
		}))
		if seen < 5 {
			r.t.Errorf("found %d files, want two folders, two spools and the database", seen)
		}
	})
}
